"""The styles of a Word report: the built-in ones, behind those of a company's reference document."""

from __future__ import annotations

import copy
import zipfile
from importlib import resources
from pathlib import Path
from typing import Any

from docx.document import Document
from docx.opc.constants import RELATIONSHIP_TYPE as RELATION
from docx.oxml import parse_xml
from docx.oxml.ns import qn
from docx.package import Package
from lxml import etree

from trialswitch import limits
from trialswitch.errors import InputError, describe, refusal
from trialswitch.files import too_large
from trialswitch.messages import Key, Message

_VALUE, _ID = qn("w:val"), qn("w:styleId")


class Styles:
    """The style definitions, with the numbering and theme that they refer to.

    Nothing else is taken from a reference document, so none of its text, comments, links or macros reach a report.
    `ids` gives the id in the document of each built-in style, because ids depend on the language of Word.
    """

    def __init__(self, reference: Path | None = None) -> None:
        built_in = parse_xml(resources.files("trialswitch_templates").joinpath("word_styles.xml").read_bytes())
        self._parts = _read_reference(reference) if reference else {RELATION.STYLES: copy.deepcopy(built_in)}
        self.ids = _add_missing(self._parts[RELATION.STYLES], built_in)

    def apply(self, document: Document) -> None:
        """Put these styles in place of the document's own."""
        for relation, content in self._parts.items():
            part: Any = document.part.part_related_by(relation)
            if relation == RELATION.THEME:
                part._blob = etree.tostring(content, encoding="UTF-8", standalone=True)
            else:
                # The whole element, since its attributes declare the extensions that its children use.
                part._element = copy.deepcopy(content)


def _read_reference(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise too_large(path, limits.FILE_BYTES)
        # Unlike docx.Document, a package may also be a template (.dotx).
        main: Any = Package.open(str(path)).main_document_part
        parts = {
            own.reltype: parse_xml(own.target_part.blob)
            for own in main.rels.values()
            if own.reltype in (RELATION.STYLES, RELATION.NUMBERING, RELATION.THEME)
        }
        if RELATION.STYLES not in parts or parts[RELATION.STYLES].tag != qn("w:styles"):
            raise ValueError("it has no Word styles")
    except InputError:
        raise
    except Exception as error:
        # A damaged archive can fail in any way.
        finding = f"The file cannot be read as a Word document ({describe(error)})."
        advice = ("Save it from Word as .docx or .dotx without a password, or remove ", Key("reference_docx"), ".")
        raise refusal("FILE", path, Message(finding, advice=advice)) from None
    for content in parts.values():
        _drop_pictures(content)
    return parts


def _drop_pictures(content: Any) -> None:
    """Remove picture bullets and picture fills, whose image files are not copied."""
    for element in list(content.iter(qn("w:numPicBullet"), qn("w:lvlPicBulletId"))):
        element.getparent().remove(element)
    for fill in list(content.iter(qn("a:blipFill"))):
        fill.clear()
        fill.tag = qn("a:noFill")


def _add_missing(styles: Any, built_in: Any) -> dict[str, str]:
    """Add each built-in style that `styles` has under no name, and return the id that each one now has."""

    def identity(style: Any) -> tuple[str, str]:
        name = style.find(qn("w:name"))
        return style.get(qn("w:type"), "paragraph"), "" if name is None else name.get(_VALUE, "").casefold()

    present = {identity(style): style.get(_ID) for style in styles.iter(qn("w:style")) if style.get(_ID)}
    ids, added = {}, []
    for style in built_in.findall(qn("w:style")):
        name = own = style.get(_ID)
        if identity(style) not in present:
            while own in present.values():
                own += "_"
            style.set(_ID, own)
            added.append(style)
        ids[name] = present.setdefault(identity(style), own)
    for style in added:
        for link in style.iter(qn("w:basedOn"), qn("w:next")):
            link.set(_VALUE, ids[link.get(_VALUE)])
        styles.append(style)
    return ids
