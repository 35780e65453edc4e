"""Read an analysis's `vary`: the changes to its options, each of which makes a sensitivity analysis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from trialswitch.errors import Finding, suggestion
from trialswitch.estimator.options import Options, extrapolation_of, typed_settings, with_changes
from trialswitch.messages import Key, Message, as_yaml
from trialswitch.plan.document import Document, Location
from trialswitch.plan.extrapolation import ExtrapolationPlan
from trialswitch.plan.fields import as_list
from trialswitch.plan.sections import read_section

STANDARD = "standard"
MOST_VARIATIONS = 100


@dataclass(frozen=True)
class Change:
    """New values for options, as typed. A dotted name, such as extrapolate.discount, changes one key of a block."""

    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        """The variation's `level` in results.csv."""
        return ", ".join(f"{option}: {value}" for option, value in self.typed)

    @property
    def typed(self) -> list[tuple[str, str]]:
        """Each option with its new value, as a plan would have them."""
        return [(option, as_yaml(value)) for option, value in self.values.items()]

    def settings(self, options: Options) -> dict[str, Any]:
        """Return each changed option's whole new value."""
        typed, changed = typed_settings(options), dict[str, Any]()
        for path, value in self.values.items():
            option, *keys = path.split(".")
            block = changed.get(option, typed.get(option))
            # A block that lacks a required key cannot be meant to stand alone, so it amends the parent's block.
            if not keys and isinstance(value, Mapping) and _is_incomplete(value, getattr(options, option, None)):
                value = {**(block or {}), **value}
            changed[option] = _with_key(block, keys, value)
        return changed

    def applied_to(self, options: Options) -> Options:
        """Return the changed options. Raises pydantic's ValidationError if a plan could not have them."""
        return with_changes(options, self.settings(options))


def _is_incomplete(block: Mapping[str, Any], parent: object) -> bool:
    fields = type(parent).model_fields if isinstance(parent, BaseModel) else {}
    return any(field.is_required() and name not in block for name, field in fields.items())


def _with_key(block: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    block = block if isinstance(block, Mapping) else {}
    return {**block, keys[0]: _with_key(block.get(keys[0]), keys[1:], value)}


def _listed(vary: Mapping[str, Any], here: Location, prefix: str = "") -> Iterator[tuple[str, Any, Location]]:
    """Yield each option's dotted name, its values and its place in the plan."""
    for key, values in vary.items():
        # {waning: {from: 36, to: 60}} is one value, whereas {extrapolate: {discount: [0, 0.05]}} lists some.
        if isinstance(values, Mapping) and values and all(isinstance(own, list | Mapping) for own in values.values()):
            yield from _listed(values, (*here, key), f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", values, (*here, key)


def read_changes(
    vary: Any, options: Options, document: Document, here: Location, findings: list[Finding]
) -> list[Change]:
    """Return the changes that `vary` lists. Each one that a plan could not have adds an error to `findings`."""
    if not isinstance(vary, Mapping):
        example = Key("vary", {"recensor": [False]})
        advice = ("Write ", Key("vary", STANDARD), ", or list values for options, as in ", example, ".")
        findings.append(document.error(here, Message(f"'{as_yaml(vary)}' is not valid here.", advice=advice)))
        return []
    changes, known = dict[str, Change](), type(options).model_fields
    for path, values, place in _listed(vary, here):
        option = path.partition(".")[0]
        if option not in known and option in ExtrapolationPlan.model_fields and extrapolation_of(options):
            path = f"extrapolate.{path}"
        elif option not in known:
            message = Message(f"The method has no option '{option}' to vary.", advice=suggestion(option, known))
            findings.append(document.error(place, message))
            continue
        if not as_list(values):
            message = Message(
                "No value is given.", advice="List at least one. The value [[]] stands for an empty list."
            )
            findings.append(document.error(place, message))
        for value in as_list(values):
            change = Change({path: value})
            settings = typed_settings(options) | change.settings(options)
            if read_section(type(options), settings, document, findings, lambda _, place=place: place):  # type: ignore[misc]
                changes[change.name] = change
    return list(changes.values())
