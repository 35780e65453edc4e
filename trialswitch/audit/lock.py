"""Keep two runs out of one folder."""

from __future__ import annotations

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from trialswitch.audit.integrity import LOCK, SOFT_LOCK
from trialswitch.errors import refusal
from trialswitch.messages import Message

# What a drive answers when it lacks a feature.
UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and lock it. The folders that this creates are removed again if they stay empty."""
    with ExitStack() as held:
        for new in [path for path in (*reversed(folder.parents), folder) if not os.path.lexists(path)]:
            held.callback(_remove, new)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            # Another machine may lack the locks that this one has.
            if not _system_lock(folder / LOCK, held) or (folder / SOFT_LOCK).exists():
                # The wait gives filelock a second try, after it has cleared the lock of a dead process.
                held.enter_context(filelock.SoftFileLock(folder / SOFT_LOCK, timeout=0.3))
        except filelock.Timeout as error:
            advice = (
                "Wait for it to finish, or choose another --out. "
                f"If you are sure that no other run is active, delete {error.lock_file}."
            )
            raise refusal("FOLDER", folder, Message("Another run is using this folder.", advice=advice)) from None
        yield


def _system_lock(path: Path, held: ExitStack) -> bool:
    """Take the operating system's lock, which ends with the process. Return False if the drive has no such locks."""
    lock = filelock.FileLock(path, timeout=0)
    try:
        with warnings.catch_warnings(action="ignore"):
            held.enter_context(lock)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
    held.callback(_remove, path)
    # The fallback of filelock 3 removes the file of whoever holds the lock, and so keeps nobody out.
    return lock.is_locked and not isinstance(lock, filelock.SoftFileLock)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
