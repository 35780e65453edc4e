"""Test that a report says what was done: its options, its sensitivity analyses, its models and its shell."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from trialswitch.audit.manifest import software_versions
from trialswitch.engine.run import run
from trialswitch.estimator.binding import Method
from trialswitch.estimator.contract import Estimator, ReferenceCase
from trialswitch.estimator.options import Options
from trialswitch.estimator.registry import Registry
from trialswitch.plan.document import read_document
from trialswitch.report.build import build_report
from trialswitch.report.catalogue import Provenance
from trialswitch.report.elements import Table, text_of
from trialswitch.report.specification import specification
from trialswitch.report.wording import Wording
from trialswitch.results.stats import KEY
from trialswitch.validation.evidence.estimators import case_values
from trialswitch.validation.evidence.runs import pairs_plan
from trialswitch.validation.observation import CASES, Observation

_MODELS = CASES / "crossover" / "models.yaml"
_VALUES = (0.02, 0.3, 1, 2, 7, 250, ["AGE"], [0.1, 0.7], [-1, 1], {"SLDBL": 2}, {"horizon": 100})
# Some options are valid only together with another.
_COMPANIONS: dict[str, dict[str, object]] = {
    "firth": {"model": "logistic"},
    "replace": {"variant": "refined"},
    "lag": {"exposure": "on_treatment"},
    "importance": {"balance": ["SLDBL"]},
    "dropout_gap": {"dropout": True},
}


def _crossover_plan(*analyses: dict[str, Any]) -> dict[str, Any]:
    plan = read_document(_MODELS).data
    plan["trial"] |= {name: _MODELS.parent / f"{name}.csv" for name in ("adsl", "adtte")}
    return plan | {"analyses": list(analyses)}


def _cells(table: Table) -> list[list[str]]:
    return [[text_of(cell) for cell in row.cells] for row in table.rows if not row.heading]


def _tables(plan: dict[str, Any], outputs: list[Any]) -> list[Table]:
    """Run a plan, and return the tables that a shell with these outputs prints."""
    results = run(plan | {"report": {"outputs": outputs}})._results
    report = build_report(results, Provenance("", {}, {}, software_versions(), {}, []))
    return [output for output in report.outputs if isinstance(output, Table)]


def stated_options(scratch: Path) -> Iterator[Observation]:
    plan = _crossover_plan({"id": "a", "method": "rpsftm", "ties": "breslow", "psi_range": [-1.5, 1]})
    (table,) = _tables(plan, ["a.specification"])
    stated = {row[0]: row[1] for row in _cells(table)}
    for item, words, origin in (
        ("Search interval for psi", "-1.5 to 1", "set in the analysis"),
        ("Tied event times", "Breslow", "set in the analysis"),
        ("Stratification factors", "SEX", "set for the whole plan"),
        ("Significance level", "0.05", "left at its default"),
    ):
        yield Observation(f"The row “{item}”, which is {origin}, states {words}", True, words in stated.get(item, ""))


def _changes(estimator: Estimator, name: str) -> Iterator[tuple[Options, Options]]:
    """Yield pairs of valid options that differ in the named option."""
    model = estimator.options
    given = {**estimator.example, **{k: v for k, v in _COMPANIONS.get(name, {}).items() if k in model.model_fields}}
    before, kind = model.model_validate(given), model.model_fields[name].annotation
    for value in get_args(kind) if get_origin(kind) is Literal else (True, False) if kind is bool else _VALUES:
        with suppress(ValidationError):
            after = model.model_validate(given | {name: value})
            if getattr(after, name) != getattr(before, name):
                yield before, after


def every_option(scratch: Path) -> Iterator[Observation]:
    """Change each option of each built-in method in turn. The table needs no fit, so one run serves as its frame."""
    results, registry = run(pairs_plan({"id": "itt", "method": "itt"}))._results, Registry()
    words, (frame,) = Wording(results, technical=False), results.analyses

    def table(estimator: Estimator, options: Options) -> list[list[str]]:
        analysis = replace(frame.analysis, method=Method(estimator, options))
        return _cells(specification(words, replace(frame, analysis=analysis, effect=None))[0])

    def is_shown(estimator: Estimator, name: str) -> bool:
        changed = [table(estimator, before) != table(estimator, after) for before, after in _changes(estimator, name)]
        return bool(changed) and all(changed)

    for method in registry.names:
        if registry.origin(method).startswith("trialswitch "):
            estimator = registry.load(method)
            names = estimator.options.model_fields
            yield Observation(
                f"Options that do not change the specification table, among the {len(names)} of {method}",
                [],
                [name for name in names if not is_shown(estimator, name)],
            )


def variations(scratch: Path) -> Iterator[Observation]:
    """Vary a bootstrapped analysis and a weighted one, whose other defaults depend on the varied option."""
    changes: list[tuple[dict[str, Any], str, object, str]] = [
        ({"id": "tse", "method": "tse", "confounders": ["SLDBL"], "bootstrap": 20}, "recensor", False, "false"),
        ({"id": "ipcw", "method": "ipcw", "denominator": ["SLDBL"]}, "variant", "refined", "refined"),
    ]
    for parent, option, value, as_typed in changes:
        name, level = parent["id"], f"{option}: {as_typed}"
        written_out = parent | {"id": "full", option: value, "seed": name}
        results = run(_crossover_plan(parent | {"vary": {option: [value]}}, written_out)).results
        stats = dict(zip(results[list(KEY)].itertuples(index=False, name=None), results["stat"].tolist(), strict=True))
        title = f"{name.upper()} varied to “{level}”"
        for stat, words in (
            ("hr", "hazard ratio"),
            ("hr_lower", "lower confidence limit"),
            ("hr_upper", "upper confidence limit"),
            ("p_value", "p-value"),
        ):
            yield Observation(
                f"{title}: {words}",
                stats["full", "", "effect", "", stat],
                stats[name, "", "sensitivity", level, stat],
                "the same analysis written out in full, with the same random numbers",
                1e-10,
            )
        moved = abs(stats[name, "", "sensitivity", level, "hr"] - stats[name, "", "effect", "", "hr"]) > 1e-6
        yield Observation(f"{title}: the hazard ratio differs from that of the unvaried analysis", True, moved)


def models(scratch: Path) -> Iterator[Observation]:
    return case_values(ReferenceCase(_MODELS, _MODELS.with_suffix(".expected.csv")))


def shell(scratch: Path) -> Iterator[Observation]:
    """In the matched pairs, the hazard ratio is 4/5 as randomised and 1/4 with the switchers censored."""
    methods = {"itt": "itt", "exclude": "exclude_switchers", "censor": "censor_switchers"}
    plan = pairs_plan(*({"id": name, "method": method} for name, method in methods.items()))
    outputs = [
        {"name": "itt.specification", "rows": [{"ties": "Ties"}, "strata"]},
        {"name": "overview", "rows": [{"censor": "Censored"}, {"itt": "As randomised"}]},
    ]
    tables = _tables(plan, outputs)
    yield Observation("Outputs that the shell prints", [own["name"] for own in outputs], [own.key for own in tables])
    options, overview = map(_cells, tables)
    yield Observation(
        "Rows of the specification table", ["Ties", "Stratification factors"], [row[0] for row in options]
    )
    yield Observation(
        "Rows of the overview, each with its hazard ratio",
        ["Censored 0.250", "As randomised 0.800"],
        [f"{row[0].removesuffix('†').strip()} {row[1].split()[0]}" for row in overview],
        "algebra: the ratio of the numbers of pairs in which each arm's patient dies first",
    )
