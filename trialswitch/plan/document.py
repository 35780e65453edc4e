"""Read YAML as people type it. Every value stays the text that was typed, and keeps its line number."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from trialswitch import limits
from trialswitch.errors import Finding, InputError, refusal
from trialswitch.files import decode, read_bytes
from trialswitch.messages import Key, Message

Location = tuple[str | int, ...]

_PLAIN_TAGS = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|timestamp|map|seq|merge|value)")
# SAS's operators =:, eq:, ne: and in: look like the end of a key to YAML when a space follows them.
_COLON_OPERATOR = re.compile(r"""(?:(?<==)|(?<= (?:eq|ne|in)))(:) +(?=["'(])""", re.IGNORECASE)


@dataclass(frozen=True)
class Document:
    """A YAML file that was read. `findings` are faults that did not stop the reading, such as a repeated key."""

    source: str
    folder: Path
    content: bytes
    data: dict[str, Any]
    lines: dict[Location, int] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()

    def error(self, location: Location, message: str) -> Finding:
        """Make an error at the line of `location`, or of the nearest block around it."""
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
        return Finding("PLAN", "error", self.source, message, path.lstrip("."), line=self.line(location))

    def line(self, location: Location) -> int | None:
        return next((self.lines[location[:n]] for n in range(len(location), 0, -1) if location[:n] in self.lines), None)


def read_document(source: str | Path | Mapping[str, Any]) -> Document:
    """Read a YAML file, or take a mapping whose paths are relative to the working directory."""
    if not isinstance(source, Mapping):
        path = Path(source)
        return parse_document(read_bytes(path, limits.PLAN_BYTES), str(path), path.absolute().parent)
    content = yaml.safe_dump(_plain(source), sort_keys=False, allow_unicode=True).encode()
    return parse_document(content, "the plan", Path.cwd())


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or type(value) in (str, int, float, bool) else str(value)


def parse_document(content: bytes, source: str, folder: Path) -> Document:
    text = re.sub(r"\r\n?", "\n", decode(content, source)[0])
    # Word processors and web pages put no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)^[ \t\u00a0-]+", lambda match: match[0].replace("\u00a0", " "), text)
    text = re.sub(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|(?<=[^\s])([ \t]+)|(?<=:)(\u00a0+)""", _untab, text)
    tabbed = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text)
    readings, errors = [], []
    for width in (2, 4, 8) if tabbed else (2,):
        reader = _Reader(source)
        try:
            data = reader.read(re.sub(r"(?m)^[ \t]+", lambda match, w=width: match[0].expandtabs(w), text))  # type: ignore[misc]
            readings.append(Document(source, folder, content, data, reader.lines, tuple(reader.findings)))
        except InputError as error:
            errors.append(error)
    if tabbed and (not readings or any(other.data != readings[0].data for other in readings)):
        line = text.count("\n", 0, tabbed.start()) + 1
        tabs = refusal(
            "PLAN", source, "The line is indented with a tab, so its level is unclear. Indent with spaces only.", line
        )
        raise InputError([*tabs.findings, *(errors[0].findings if errors else ())])
    if not readings:
        raise errors[0]
    return readings[0]


def _untab(match: re.Match[str]) -> str:
    return match[1] or re.sub("[\t\u00a0]", " ", match[0])


class _Reader:
    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[Location, int] = {}
        self.findings: list[Finding] = []
        self._values = 0

    def read(self, text: str) -> dict[str, Any]:
        try:
            root = self._compose(text)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            context = f" ({error.context}, line {error.context_mark.line + 1})" if error.context_mark else ""
            message = (
                f"This is not valid YAML: {error.problem}{context}. "
                "Check the indentation. Put a whole value in quotes if it begins with a quote or contains : # * or ?."
            )
            raise refusal("PLAN", self.source, message, mark.line + 1 if mark else None) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise refusal(
                "PLAN", self.source, "The line contains an invisible control character. Delete it.", line
            ) from None
        except (ValueError, OverflowError) as error:
            raise refusal(
                "PLAN", self.source, f"This is not valid YAML: {error}. Check the backslashes within double quotes."
            ) from None
        data = None if root is None else self._convert(root, ())
        if not isinstance(data, dict):
            finding = ("The file must consist of lines such as ", Key("key", "value"), ".")
            raise refusal("PLAN", self.source, Message(finding, advice="Run 'trialswitch init' to get an example."))
        return data

    def _compose(self, text: str) -> Any:
        try:
            self._refuse_deep_nesting(text)
        except yaml.MarkedYAMLError as error:
            if not (error.problem_mark and _COLON_OPERATOR.match(text, error.problem_mark.index)):
                raise
            return self._compose(_COLON_OPERATOR.sub(r"\1", text))
        return yaml.compose(text, yaml.SafeLoader)

    def _refuse_deep_nesting(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.PLAN_DEPTH:
                raise self._too_big(event.start_mark.line + 1 if event.start_mark else 1)

    def _too_big(self, line: int) -> InputError:
        message = (
            f"The file has over {limits.PLAN_VALUES:,} values or {limits.PLAN_DEPTH} levels, counting those that its "
            "YAML aliases repeat. Remove nested aliases."
        )
        return refusal("LIMIT", self.source, message, line)

    def _convert(self, node: yaml.Node, location: Location, depth: int = 0) -> Any:
        line = node.start_mark.line + 1
        self.lines.setdefault(location, line)
        self._values += 1
        if self._values > limits.PLAN_VALUES or depth > limits.PLAN_DEPTH:
            raise self._too_big(line)
        if not _PLAIN_TAGS.fullmatch(node.tag):
            raise refusal(
                "PLAN",
                self.source,
                f"The YAML tag {node.tag} is not allowed. Put a value that starts with ! in quotes.",
                line,
            )
        if isinstance(node, yaml.ScalarNode):
            if re.search("[\ud800-\udfff]", node.value):
                raise refusal(
                    "PLAN", self.source, "A \\u escape gives only half of a character. Type the character itself.", line
                )
            return None if node.style is None and node.value in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*location, index), depth + 1) for index, item in enumerate(node.value)]
        return self._mapping(node, location, depth)

    def _mapping(self, node: yaml.Node, location: Location, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise refusal(
                    "PLAN", self.source, "A key must be a word. Put text that contains { or [ in quotes.", line
                )
            if key.tag.endswith(":merge"):
                for block in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(block, yaml.MappingNode):
                        raise refusal(
                            "PLAN", self.source, "The merge key << must be followed by the alias of a block.", line
                        )
                    merged = self._convert(block, location, depth + 1) | merged
            elif key.value in own:
                message = f"The key is repeated from line {self.lines[*location, key.value]}. Keep only one of the two."
                self.findings.append(Finding("PLAN", "error", self.source, message, key.value, line=line))
            else:
                self.lines[*location, key.value] = line
                own[key.value] = self._convert(value, (*location, key.value), depth + 1)
        return merged | own
