"""Read part of a document into a model, and word the errors for the person who typed it."""

from __future__ import annotations

import re
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from trialswitch.errors import Finding, suggestion
from trialswitch.messages import Either, Key, Message, Phrase, listing
from trialswitch.plan.document import Document, Location

Model = TypeVar("Model", bound=BaseModel)

_BLOCK = Either(("a block of lines such as ", Key("key", "value")), "a dict")
# What each of pydantic's errors asks for. Its own texts speak of Python's types.
_WANTED: dict[str, Phrase] = {
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "a whole number"),
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), "a number"),
    **dict.fromkeys(("bool_parsing", "bool_type"), Either("true or false", "True or False")),
    **dict.fromkeys(("model_type", "dict_type", "model_attributes_type"), _BLOCK),
    **dict.fromkeys(("tuple_type", "list_type"), "a list, such as [A, B]"),
    "string_type": "a single piece of text",
}


def read_section(
    model: type[Model],
    data: Mapping[str, Any],
    document: Document,
    findings: list[Finding],
    locate: Callable[[Location], Location] = lambda location: location,
    other_keys: tuple[str, ...] = (),
) -> Model | None:
    """Validate `data` as a model. If that fails, add every error to `findings` and return None.

    `locate` maps a place in `data` to the document. `other_keys` may stand beside the model's own keys.
    """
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
        blocks = _blocks_around(model, location)
        if error["type"] == "extra_forbidden":
            message = _unknown_key(str(location[-1]), blocks, other_keys)
        else:
            field = blocks[-1].model_fields.get(str(location[-1])) if location else None
            message = _wrong_value(error, (field and field.description) or "")
        findings.append(document.error(locate(location), message))
    return None


def _unknown_key(key: str, blocks: Sequence[type[BaseModel]], other_keys: tuple[str, ...]) -> Message:
    """Say where the key belongs if a neighbouring block has it, and otherwise offer the keys of its own block."""
    *outer, own = [[*block.model_fields, *other_keys * (depth == 0)] for depth, block in enumerate(blocks)]
    inner = [
        Key(name)
        for name, field in blocks[-1].model_fields.items()
        if (block := _model_in(field.annotation)) and key in block.model_fields
    ]
    advice: Phrase = suggestion(key, own)
    if any(key in keys for keys in outer):
        advice = (Key(key), " belongs outside this block. Move it out", Either(", or check the indentation.", "."))
    elif inner:
        advice = (Key(key), " belongs within ", listing(inner, "or"), ". Move it there.")
    return Message(("Unknown ", Either("key", "argument"), "."), advice=advice)


def _wrong_value(error: Mapping[str, Any], description: str) -> Message:
    kind, context, given = error["type"], error.get("ctx", {}), repr(str(error["input"])[:60])
    if kind == "value_error":
        reason = next(iter(getattr(context.get("error"), "args", ())), "")
        if isinstance(reason, Message):
            return reason
        reason = error["msg"].removeprefix("Value error, ")
        return Message(reason[:1].upper() + reason[1:] + "." * (not reason.endswith((".", "?"))))
    if kind == "missing" or error["input"] in (None, []):
        return Message(("A value is needed. ", Either("Fill it in.", "Give one.")), advice=description)
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", str(context.get("expected")))
        return Message(f"The value {given} is not valid here.", advice=suggestion(str(error["input"]), choices))
    if kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        return Message(f"The number of items must be {limit}.", advice=description)
    if kind in _WANTED:
        advice = Either("Check the indentation.", description) if _WANTED[kind] is _BLOCK else description
        return Message(("The value must be ", _WANTED[kind], f", not {given}."), advice=advice)
    subject, _, rest = error["msg"].partition(" should ")
    return Message(f"The value must {rest}, not {given}." if rest else f"{subject}: {given}.", advice=description)


def _blocks_around(model: type[BaseModel], location: Location) -> list[type[BaseModel]]:
    """List the models that enclose a place, outermost first. List positions and users' own names are skipped."""
    blocks, is_users_name = [model], False
    for part in location[:-1]:
        field = None if is_users_name else blocks[-1].model_fields.get(str(part))
        is_users_name = field is not None and typing.get_origin(field.annotation) is dict
        if field and (inner := _model_in(field.annotation)):
            blocks.append(inner)
    return blocks


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)


def require_version(document: Document, key: str, latest: int = 1) -> list[Finding]:
    """Refuse a later version of a format. It may differ in anything, so this comes before all other checks."""
    version, known = document.data.get(key), [str(own) for own in range(1, latest + 1)]
    if version is None or str(version).removesuffix(".0") in known:
        return []
    return [
        document.error((key,), f"This release reads {key} {' or '.join(known)}, not {version}. Upgrade trialswitch.")
    ]
