"""The keys of a company's report shell, which sets the page headers and footers and selects the outputs."""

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
            raise ValueError(f"{{{name}}} is not a placeholder. {suggestion(name, PLACEHOLDERS).rstrip('.')}")
    return line


def _file_name(name: str) -> str:
    """Refuse a file name that could leave its folder, or that some system does not allow."""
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
    """Up to four lines at the left, which
    may hold {sponsor}, {study}, {title}, {status}, {cutoff}, {page}, {pages}, {plan},
    {inputs}, {produced} and {fingerprint}."""
    center: MarginLines = ()
    """Up to four lines in the middle, with the same placeholders."""
    right: MarginLines = ()
    """Up to four lines at the right, with the same placeholders."""


def _one_row(value: Any) -> Any:
    if isinstance(value, Mapping) and len(value) != 1:
        raise ValueError("give a row's name, or one name with its label, as in {median: Median (months)}")
    return value if isinstance(value, Mapping) else {value if isinstance(value, str) else str(value): None}


RowChoice = Annotated[dict[Text, Text | None], BeforeValidator(_one_row, json_schema_input_type=str | dict[str, str])]


class OutputPlan(Section):
    name: Text
    """The output's name. The command `trialswitch outputs` lists the names."""
    number: Text | None = None
    """The number of the table or figure."""
    file: Annotated[Text, AfterValidator(_file_name)] | None = None
    """A file name under which the output is also written alone, in each of the formats RTF, PDF and Word."""
    titles: Lines = ()
    """Lines that replace the output's title. The line that states the population and endpoint stays."""
    footnotes: Lines = ()
    """Footnotes to add below the output's own."""
    rows: Annotated[tuple[RowChoice, ...], BeforeValidator(as_list)] = ()
    """The rows to show, in order: each a name, or a name with a label."""

    @property
    def row_labels(self) -> dict[str, str | None]:
        return {name: label for row in self.rows for name, label in row.items()}
