"""The audit log: one JSON event a line, each holding the hash of the line before."""

from __future__ import annotations

import datetime
import json
import os
import socket
import sys
from typing import Any

from trialswitch.files import sha256

FILE_NAME = "audit.jsonl"
_NO_LINE = "0" * 64


def _user() -> str:
    """Return the account name from the operating system. LOGNAME and USERNAME are not used, as anybody can set them."""
    if sys.platform == "win32":
        return os.getlogin()
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid {os.getuid()}"


def _encode(event: dict[str, Any]) -> bytes:
    return json.dumps(event).encode()


class AuditLog:
    """An audit log that continues from the `earlier` lines and never changes them."""

    def __init__(self, earlier: bytes = b"") -> None:
        self._lines = earlier.splitlines()
        self._who = {"user": _user(), "host": socket.gethostname()}

    def record(self, event: str, **details: Any) -> None:
        time = datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")
        entry = {"line": len(self._lines) + 1, "time": time, **self._who, "event": event, "details": details}
        entry["previous_hash"] = self.last_hash
        # A line's own hash shows which line was edited, the last one included.
        self._lines.append(_encode(entry | {"hash": sha256(_encode(entry))}))

    @property
    def last_hash(self) -> str:
        """The SHA-256 of the last line, without its line end."""
        return sha256(self._lines[-1]) if self._lines else _NO_LINE

    @property
    def content(self) -> bytes:
        return b"".join(line + b"\n" for line in self._lines)

    @property
    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._lines]


def broken_links(content: bytes) -> list[str]:
    """List the faults within the chain. Only the manifest can show that lines were removed from its end."""
    problems, previous = [], _NO_LINE
    for number, line in enumerate(content.splitlines(), 1):
        try:
            entry = json.loads(line)
            stated = entry.pop("hash")
            if stated != sha256(_encode(entry)) or line != _encode(entry | {"hash": stated}):
                problems.append(f"{FILE_NAME}, line {number}: edited.")
            elif entry["previous_hash"] != previous:
                problems.append(f"{FILE_NAME}, line {number}: the line before it was edited, moved or removed.")
        except (ValueError, KeyError, AttributeError, TypeError, RecursionError):
            problems.append(f"{FILE_NAME}, line {number}: not an audit event.")
        previous = sha256(line)
    return problems
