"""Describe the installed estimators and the plan, from their metadata."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
from pydantic import BaseModel

from trialswitch.errors import refusal, suggestion
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.registry import Registry
from trialswitch.messages import Medium
from trialswitch.plan.model import AnalysisPlan, Plan


def methods(plugins: Iterable[object] = ()) -> pd.DataFrame:
    """List the installed methods, one in each row. The column `problem` says why a method cannot be loaded."""
    rows = [
        (name, found.version, found.title, found.strategy, bool(found.reference_cases), "")
        if isinstance(found, Estimator)
        else (name, "", "", "", False, str(found))
        for name, found in Registry(plugins).load_all().items()
    ]
    return pd.DataFrame(rows, columns=["name", "version", "title", "strategy", "has_reference_cases", "problem"])


def settings_of(model: type[BaseModel]) -> Iterator[tuple[str, str, str]]:
    """Yield each key with its default and its meaning."""
    properties = model.model_json_schema()["properties"]
    for name, field in model.model_fields.items():
        default = field.get_default(call_default_factory=True)
        is_empty = default is None or isinstance(default, BaseModel) or default in ((), {})
        shown = "required" if field.is_required() else "none" if is_empty else json.dumps(default).replace('"', "")
        choices = [
            choice for part in properties[name].get("anyOf", [properties[name]]) for choice in part.get("enum", ())
        ]
        yield name, shown, (field.description or "") + (f" One of {', '.join(choices)}." if choices else "")


def assumptions_of(estimator: Estimator) -> list[str]:
    """State a method's assumptions under its default options, with those of its example for the required ones."""
    if estimator.describe is None:
        return list(estimator.assumptions)
    fields = estimator.options.model_fields
    example = {name: value for name, value in estimator.example.items() if fields[name].is_required()}
    described = estimator.describe(estimator.options.model_validate(example))
    return [Medium().write((f"{own.name}: ", own.statement)) for own in described.assumptions]


def describe_method(name: str) -> str:
    registry = Registry()
    if name not in registry.names:
        raise refusal(
            "ARGUMENT", "methods", f"No installed method is named '{name}'. {suggestion(name, registry.names)}"
        )
    estimator = registry.load(name)
    evidence = f"{len(estimator.reference_cases)} reference cases" if estimator.reference_cases else "none"
    lists = {
        "Assumptions": assumptions_of(estimator),
        "Options": [f"{key} ({default}): {meaning}" for key, default, meaning in settings_of(estimator.options)],
        "References": estimator.references,
    }
    return "\n".join(
        [
            f"{estimator.name} {estimator.version}: {estimator.title} (from {registry.origin(name)})",
            f"Strategy: {estimator.strategy}",
            f"Needs: {', '.join(estimator.needs) or 'the endpoint and the arms only'}",
            f"Reference evidence: {evidence}",
            *(line for title, items in lists.items() for line in ("", f"{title}:", *(f"  {item}" for item in items))),
        ]
    )


def plan_schema() -> dict[str, Any]:
    """Return a JSON Schema of the plan for editors, with the options of each installed estimator."""
    schema, common = Plan.model_json_schema(), AnalysisPlan.model_json_schema()["properties"]
    definitions, rules, defaults = schema["$defs"], [], dict[str, Any]()
    for name, found in Registry().load_all().items():
        if isinstance(found, Estimator):
            own = found.options.model_json_schema()
            definitions |= own.get("$defs", {})
            own["properties"]["extrapolate"].get("anyOf", []).append({"type": "string"})
            defaults |= dict.fromkeys(own["properties"], True)
            allowed = {"properties": dict.fromkeys(common, True) | own["properties"], "additionalProperties": False}
            rules.append({"if": {"properties": {"method": {"const": name}}, "required": ["method"]}, "then": allowed})
    definitions["AnalysisPlan"]["allOf"] = rules
    schema["properties"]["defaults"] |= {"properties": defaults, "additionalProperties": False}
    text = {"type": "string"}
    for keys in (definitions[name]["properties"] for name in ("TrialPlan", "ExternalPlan")):
        keys["cutoff"]["anyOf"].append(text)
        keys["endpoint"]["anyOf"] = [{"$ref": keys["endpoint"].pop("$ref")}, text]
        one = [keys["longitudinal"].pop("items"), text]
        keys["longitudinal"]["anyOf"] = [*one, {"type": ["array", "null"], "items": {"anyOf": one}}]
        del keys["longitudinal"]["type"]
    for name, key in definitions["ExtrapolationPlan"]["properties"].items():
        if name in ("life_table", "waning", "discount", "cured_after"):
            key["anyOf"].append(text)
    estimand = definitions["EstimandPlan"]
    replacing = {"properties": definitions["ExternalPlan"]["properties"], "additionalProperties": False}
    estimand["properties"]["external"] |= replacing
    estimand["properties"] |= definitions["TrialPlan"]["properties"]
    estimand["additionalProperties"] = False
    for name in ("numbering", "decimals"):
        key = definitions["ReportPlan"]["properties"][name]
        key["anyOf"] = [{"$ref": key.pop("$ref")}, {"type": "string"}]
    outputs = definitions["ReportPlan"]["properties"]["outputs"]
    outputs["items"] = {"anyOf": [outputs["items"], text]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_as_typed(schema)}


def _as_typed(node: Any) -> Any:
    """Allow what the plan reader allows: a number where text is meant, and one value or none for a list or block."""
    if isinstance(node, list):
        return [_as_typed(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _as_typed(value) for key, value in node.items() if not (key == "title" and isinstance(value, str))}
    if node.get("type") == "array":
        # pydantic words a list's limits as a text's, and they would then bind a single value that stands for a list.
        node = {key.replace("Length", "Items"): value for key, value in node.items()}
    if node.get("type") == "string" and "enum" not in node:
        node["type"] = ["string", "number", "boolean"]
    elif node.get("type") == "object" and "required" not in node:
        node["type"] = ["object", "null"]
    elif node.get("type") == "array" and "type" in node.get("items", {}):
        item = node["items"]["type"]
        node["type"] = ["array", "null", *(item if isinstance(item, list) else [item])]
    return node
