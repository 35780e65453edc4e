"""The keys of a company's shell: what stands on every page, and which outputs there are."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from trialswitch.errors import suggestion
from trialswitch.plan.fields import Section, Text, as_list

PLACEHOLDER = re.compile(r"\{(\w+)\}")
PLACEHOLDERS = (
    "sponsor",
    "study",
    "title",
    "status",
    "cutoff",
    "page",
    "pages",
    "plan",
    "inputs",
    "produced",
    "fingerprint",
)


def _known_placeholders(line: str) -> str:
    for name in PLACEHOLDER.findall(line):
        if name not in PLACEHOLDERS:
            raise ValueError(f"nothing fills in {{{name}}}. {suggestion(name, PLACEHOLDERS).rstrip('.')}")
    return line


def _file_name(name: str) -> str:
    """It must stay in its folder, on any system."""
    reserved = re.match(r"(?i)(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)", name)
    if reserved or not re.fullmatch(r"\w([\w .,()+&=-]*[\w)])?", name) or len(name.encode()) > 120:
        raise ValueError(
            "give a file's name without a folder or an ending: up to 120 letters, digits, spaces and "
            "_ . , ( ) + & = -, starting with a letter or digit, and no name that Windows reserves"
        )
    return name


def _lines(value: Any) -> Any:
    return ["" if line is None else line for line in as_list(value)]


Line = Annotated[str, Field(max_length=2000, coerce_numbers_to_str=True)]
Lines = Annotated[tuple[Line, ...], BeforeValidator(_lines), Field(max_length=20)]
MarginLines = Annotated[
    tuple[Annotated[Line, AfterValidator(_known_placeholders)], ...], BeforeValidator(_lines), Field(max_length=4)
]


class MarginPlan(Section):
    left: MarginLines = ()
    """Up to four lines, which may hold {sponsor}, {study}, {title}, {status}, {cutoff}, {page}, {pages}, {plan},
    {inputs}, {produced} and {fingerprint}."""
    center: MarginLines = ()
    """The same, in the middle."""
    right: MarginLines = ()
    """The same, at the right."""


def _one_row(value: Any) -> Any:
    if isinstance(value, Mapping) and len(value) != 1:
        raise ValueError("give a row's name, or one name with its label, as in {median: Median (months)}")
    return value if isinstance(value, Mapping) else {value if isinstance(value, str) else str(value): None}


RowChoice = Annotated[dict[Text, Text | None], BeforeValidator(_one_row, json_schema_input_type=str | dict[str, str])]


class OutputPlan(Section):
    name: Text
    """One of those that `trialswitch outputs` lists."""
    number: Text | None = None
    """Its number."""
    file: Annotated[Text, AfterValidator(_file_name)] | None = None
    """Also write it alone, as rtf/FILE.rtf and pdf/FILE.pdf."""
    titles: Lines = ()
    """Lines that replace its title. The line that states the population and endpoint stays."""
    footnotes: Lines = ()
    """Added below ours."""
    rows: Annotated[tuple[RowChoice, ...], BeforeValidator(as_list)] = ()
    """The rows to show, in order: each a name, or a name with a label."""

    @property
    def row_labels(self) -> dict[str, str | None]:
        return {name: label for row in self.rows for name, label in row.items()}
