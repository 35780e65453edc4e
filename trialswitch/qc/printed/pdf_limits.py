"""Refuse a PDF that would take too much time or memory, before it is handed to the renderer."""

from __future__ import annotations

import io
import re
import zlib
from typing import Any

from trialswitch import limits
from trialswitch.files import too_large
from trialswitch.qc.printed.lines import damaged, over_limit

_CALL = re.compile(rb"/([^\s/<>\[\]()]{1,127})\s+Do\b")
_CHUNK = limits.MEGABYTE


def check_pdf(content: bytes, source: str) -> None:
    import pikepdf

    # The streams that hold the file's own structure are decompressed as soon as it is opened.
    spare = limits.PDF_BYTES
    for match in re.finditer(rb"/(?:ObjStm|XRef)\b[^\0]{0,1000}?stream\r?\n", content):
        spare -= len(_inflated(memoryview(content)[match.end() :], spare + 1)) + 1_000
        if spare < 0:
            raise too_large(source, limits.PDF_BYTES)
    with pikepdf.open(io.BytesIO(content)) as file:
        if len(file.pages) > limits.PDF_PAGES:
            raise over_limit(source, f"more than {limits.PDF_PAGES:,} pages")
        streams = _Streams(source)
        for own in file.objects:
            if isinstance(own, pikepdf.Stream):
                streams.measure(own)
        total = 0
        for page in file.pages:
            parts = page.obj.get("/Contents", pikepdf.Array())
            own_streams = list(parts) if isinstance(parts, pikepdf.Array) else [parts]
            size = sum(streams.cost(part, page.obj.get("/Resources"), 0) for part in own_streams)
            if size > limits.PDF_PAGE_BYTES:
                raise over_limit(
                    source, f"a page of more than {limits.PDF_PAGE_BYTES // limits.MEGABYTE} MB of drawing"
                )
            if (total := total + size) > limits.PDF_BYTES:
                raise too_large(source, limits.PDF_BYTES)


def _inflated(data: bytes | memoryview, most: int) -> bytes:
    inflater, parts = zlib.decompressobj(), list[bytes]()
    try:
        for start in range(0, len(data), 4096):
            parts.append(inflater.decompress(data[start : start + 4096]))
            if inflater.eof or (most := most - len(parts[-1])) <= 0:
                break
    except zlib.error:
        pass
    return b"".join(parts)


class _Streams:
    def __init__(self, source: str) -> None:
        self._source, self._spare = source, limits.PDF_BYTES
        self._measured: dict[tuple[int, int], tuple[int, list[bytes]]] = {}
        self._costs: dict[tuple[int, int], int] = {}

    def measure(self, stream: Any) -> None:
        """Record a stream's size once decompressed, and the forms that it draws."""
        if stream.get("/Subtype") == "/Image":
            if int(stream.get("/Width", 0)) * int(stream.get("/Height", 0)) > limits.PICTURE_PIXELS:
                raise over_limit(self._source, f"a picture of more than {limits.PICTURE_PIXELS:,} pixels")
            return
        filters, data = re.findall(r"/(\w+)", repr(stream.get("/Filter"))), stream.read_raw_bytes()
        for name in filters:
            if name in ("FlateDecode", "Fl"):
                data = _inflated(data, self._spare + 1)
            elif name in ("ASCII85Decode", "A85"):
                import base64

                data = base64.a85decode(data.strip().removeprefix(b"<~").removesuffix(b"~>"))
            elif len(filters) == 1 and len(data) < _CHUNK // 16:
                data = stream.read_bytes()
            else:
                raise damaged(self._source, "a PDF", f"its compression, {name}, is not supported")
        if (spare := self._spare - len(data)) < 0:
            raise too_large(self._source, limits.PDF_BYTES)
        self._spare, self._measured[stream.objgen] = spare, (len(data), _CALL.findall(data) if b"Do" in data else [])

    def cost(self, stream: Any, resources: Any, depth: int) -> int:
        """Return the size of a stream's drawing instructions with every form expanded."""
        if depth > limits.NESTING:
            raise over_limit(self._source, f"forms that are nested over {limits.NESTING} deep")
        if (key := getattr(stream, "objgen", None)) not in self._measured:
            return 0
        if key not in self._costs:
            size, calls = self._measured[key]
            resources = stream.get("/Resources", resources)
            forms = resources.get("/XObject", {}) if calls and resources is not None else {}
            costs = {
                name: self.cost(forms.get("/" + name.decode("latin-1")), resources, depth + 1) for name in set(calls)
            }
            self._costs[key] = size + sum(costs[name] for name in calls)
        return self._costs[key]
