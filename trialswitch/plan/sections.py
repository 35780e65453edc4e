"""Read part of a document into a model, and word the errors for the person who typed it."""

from __future__ import annotations

import re
import typing
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from trialswitch.errors import Finding, suggestion
from trialswitch.plan.document import Document, Location

Model = TypeVar("Model", bound=BaseModel)


def read_section(
    model: type[Model],
    data: Mapping[str, Any],
    document: Document,
    findings: list[Finding],
    locate: Callable[[Location], Location] = lambda location: location,
    other_keys: tuple[str, ...] = (),
) -> Model | None:
    """The model, or None with every error added to `findings`. `locate` maps a place in `data` to the document."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
    for error in errors:
        location = tuple(part for part in error["loc"] if part != "[key]")
        # A list whose items are all wrong is also reported as too short, which would only confuse.
        if error["type"] == "too_short" and any(
            e is not error and e["loc"][: len(location)] == location for e in errors
        ):
            continue
        block = _model_at(model, location[:-1])
        fields = block.model_fields if block else {}
        known = fields.get(str(location[-1])) if location else None
        if error["type"] == "extra_forbidden":
            message = f"Unknown key. {suggestion(str(location[-1]), [*fields, *other_keys])}"
        elif error["type"] == "missing" or (error["input"] in (None, []) and error["type"] != "value_error"):
            message = "A value is needed; fill it in." + (
                f" {known.description}" if known and known.description else ""
            )
        elif error["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", str(error.get("ctx", {}).get("expected")))
            message = f"'{error['input']}' is not valid here. {suggestion(str(error['input']), choices)}"
        elif error["type"] == "value_error":
            reason = error["msg"].removeprefix("Value error, ")
            message = reason[0].upper() + reason[1:].removesuffix(".") + "."
        elif error["type"] in ("model_type", "dict_type"):
            message = f"Expected a block of `key: value`, not {str(error['input'])[:60]!r}. Check the indentation."
        else:
            message = f"{error['msg'].replace('Input', 'The value')}, not {str(error['input'])[:60]!r}."
            message += f" {known.description}" if known and known.description else ""
        findings.append(document.error(locate(location), message))
    return None


def _model_at(model: type[BaseModel] | None, location: Location) -> type[BaseModel] | None:
    for part in location:
        if isinstance(part, str) and model is not None:
            model = _model_in(model.model_fields[part].annotation) if part in model.model_fields else None
    return model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)


def require_version(document: Document, key: str, latest: int = 1) -> list[Finding]:
    """A later format may differ in anything, so its version is refused before all else."""
    version, known = document.data.get(key), [str(own) for own in range(1, latest + 1)]
    if version is None or str(version).removesuffix(".0") in known:
        return []
    return [
        document.error((key,), f"This release reads {key} {' or '.join(known)}, not {version}. Upgrade trialswitch.")
    ]
