"""A Word file as a package: its settings, its properties and its bytes."""

from __future__ import annotations

import io
import zipfile

import docx
from docx.document import Document
from docx.opc.constants import RELATIONSHIP_TYPE as RELATION
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from trialswitch.report.elements import Report
from trialswitch.writers.text import printable
from trialswitch.writers.word.styles import Styles

# These parts of python-docx's blank document describe that document, or repeat its styles.
_UNWANTED = ("thumbnail", "extended-properties", "stylesWithEffects", "customXml")


def new_document(report: Report, styles: Styles, *, update_fields: bool) -> Document:
    """Return an empty document. With `update_fields`, Word offers to compute the page numbers when it opens."""
    document = docx.Document()
    for relations in (document.part.package.rels, document.part.rels):
        for name in [name for name, own in relations.items() if own.reltype.endswith(_UNWANTED)]:
            del relations[name]
    styles.apply(document)
    settings = (
        "<w:updateFields/>"
        * update_fields
        + '<w:compat><w:compatSetting w:name="compatibilityMode" w:uri="http://schemas.microsoft.com/office/word" '
        'w:val="15"/></w:compat><w:doNotAutoCompressPictures/>'
    )
    document.settings.element[:] = parse_xml(f"<w:settings {nsdecls('w')}>{settings}</w:settings>")
    properties = document.core_properties
    properties.title, properties.comments = printable(report.title)[:255], ""
    properties.author = properties.last_modified_by = "trialswitch"
    properties.created = properties.modified = report.created
    return document


def add_image(document: Document, png: bytes) -> tuple[str, float, float]:
    """Add an image to the package. Return the id of its relationship, and its width and height in inches."""
    part = document.part.package.get_or_add_image_part(io.BytesIO(png))
    return document.part.relate_to(part, RELATION.IMAGE), part.image.width.inches, part.image.height.inches


def to_bytes(document: Document) -> bytes:
    """Return the file without the archive's time stamps, so that the same report gives the same bytes."""
    saved, stable = io.BytesIO(), io.BytesIO()
    document.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(stable, "w") as target:
        for name in source.namelist():
            method = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name), source.read(name), method)
    return stable.getvalue()
