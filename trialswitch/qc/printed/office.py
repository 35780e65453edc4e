"""What Word files and workbooks share: a zip archive of XML parts, and the drawings in it."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from trialswitch import limits
from trialswitch.errors import InputError, describe
from trialswitch.files import too_large
from trialswitch.qc.printed.lines import damaged, over_limit
from trialswitch.qc.printed.pictures import image
from trialswitch.qc.printed.text import digest, picture

Element = Any
Part = Any

_RELATIONSHIP = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}"
# Attributes that a program renumbers whenever it saves.
_BOOKKEEPING = re.compile(r"(?i)(?:^|\})(?:id|name|descr|title|rsid\w*|anchorId|editId|spid|paraId|textId|gfxdata)$")


def is_word(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return any(name.startswith("word/") for name in archive.namelist())
    except Exception:  # zipfile raises many types. The reader that follows reports the damage.
        return False


@contextmanager
def main_part(content: bytes, source: str, kind: str, most_bytes: int) -> Iterator[Part]:
    """Open a package within the limits. Any failure to read it becomes a refusal."""
    from docx.opc.package import OpcPackage

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
        if len(members) > limits.PACKAGE_PARTS:
            raise over_limit(source, f"more than {limits.PACKAGE_PARTS:,} parts")
        if sum(member.file_size for member in members) > most_bytes:
            raise too_large(source, most_bytes)
        yield OpcPackage.open(io.BytesIO(content)).main_document_part
    except InputError:
        raise
    except Exception as error:  # zipfile, lxml, python-docx and openpyxl each raise their own types.
        raise damaged(source, kind, describe(error)) from error


def root_of(part: Part) -> Element:
    from docx.oxml.parser import parse_xml

    return part.element if hasattr(part, "element") else parse_xml(part.blob)


def name_of(element: Element) -> str:
    """Return an element's tag without its namespace. A comment has no name."""
    return element.tag.rpartition("}")[2] if isinstance(element.tag, str) else ""


def related(part: Part, kind: str) -> list[Part]:
    """Return the parts that a part refers to with a relationship such as "styles"."""
    return [own.target_part for own in part.rels.values() if own.reltype.endswith(f"/{kind}") and not own.is_external]


def target(part: Part, element: Element, attribute: str = "id") -> Part | None:
    own = part.rels.get(element.get(_RELATIONSHIP + attribute))
    return None if own is None or own.is_external else own.target_part


def content_digest(element: Element, part: Part) -> str:
    """Return a digest of an element and of the parts that it refers to."""
    facts: list[object] = []
    for own in element.iter():
        facts += [name_of(own), (own.text or "").strip()]
        for key, value in sorted(own.attrib.items()):
            if key.startswith(_RELATIONSHIP) and (link := part.rels.get(value)) is not None:
                facts.append(link.target_ref if link.is_external else part_digest(link.target_part))
            elif not _BOOKKEEPING.search(key):
                facts += [key, value]
    return digest(*facts)


def part_digest(part: Part) -> str:
    if not hasattr(part, "_digest"):
        inner = [
            own.target_part.blob for own in part.rels.values() if own.reltype.endswith("/image") and not own.is_external
        ]
        part._digest = digest(part.blob, *inner)
    return str(part._digest)


def drawing(element: Element, part: Part) -> str:
    """Return placeholders for the pictures, charts and shapes in a drawing. A text box has none: its text is read."""
    found = []
    for own in element.iter("{*}blip", "{*}imagedata"):
        if (file := target(part, own, "embed" if name_of(own) == "blip" else "id")) is None:
            found.append(picture("linked picture", content_digest(own, part)))
            continue
        changes = [
            f"{key}{value}"
            for change in (own, *element.iter("{*}srcRect", "{*}xfrm"))
            for key, value in sorted(change.attrib.items())
            if re.fullmatch("[ltrb]|rot|flip[HV]|crop.*", key) and value not in ("0", "false")
        ]
        found.append(image(file.blob, *changes))
    shapes = [own for own in element.iter("{*}wsp", "{*}sp", "{*}cxnSp") if not _has_text(own)]
    if any(True for _ in element.iter("{*}chart")):
        found += [picture("chart", content_digest(own, part)) for own in element.iter("{*}chart")]
    elif shapes or not (found or _has_text(element)):
        found.append(picture("drawing", content_digest(element, part)))
    return "".join(found)


def _has_text(element: Element) -> bool:
    return any((own.text or own.get("string") or "").strip() for own in element.iter("{*}t", "{*}textpath"))
