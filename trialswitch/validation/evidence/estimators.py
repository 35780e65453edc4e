"""Test any installed estimator against its reference cases and the conformance checks."""

from __future__ import annotations

import math
from collections.abc import Iterator

from trialswitch.datasets.store import read_table
from trialswitch.engine.run import run as run_plan
from trialswitch.estimator.contract import Estimator, ReferenceCase
from trialswitch.plan.document import read_document
from trialswitch.qc.keys import RESULT_KEYS
from trialswitch.results.stats import KEY
from trialswitch.testing import conformance_problems
from trialswitch.validation.observation import Observation

_CONFORMANCE = {
    "metadata": "the estimator and its options are described",
    "a complete result": "the result has a hazard ratio, a valid confidence interval and survival curves",
    "determinism": "the same seed gives the same result",
    "row order": "the result does not depend on the order of the subjects",
    "inputs untouched": "the trial's data and the options are left unchanged",
    "failure on degenerate data": "a trial with no events on the experimental treatment is refused",
    "resampling": "a bootstrap resample with repeated subjects can be fitted",
}


def reference_values(estimator: Estimator) -> Iterator[Observation]:
    for case in estimator.reference_cases:
        yield from case_values(case, estimator.name)


def case_values(case: ReferenceCase, method: str = "") -> Iterator[Observation]:
    """Run a reference case, and compare each of its reference values with the result.

    If `method` is given, only the analyses that use that method are run.
    """
    title = f"{case.plan.parent.name}/{case.plan.stem}"
    ids = [
        analysis["id"] for analysis in read_document(case.plan).data["analyses"] if method in ("", analysis["method"])
    ]
    if not ids:
        yield Observation(f"The reference case {title} has an analysis with the method {method}", True, False)
        return
    run = run_plan(case.plan, only=ids)
    observed = dict(
        zip(zip(*(run.results[name] for name in KEY), strict=True), run.results["stat"].tolist(), strict=True)
    )
    table = read_table(case.expected)[0]
    stats, tolerances = table.numbers("STAT"), table.numbers("TOLERANCE").values
    keys = list(zip(*(table.text(name) for name in RESULT_KEYS), strict=True))
    for analysis in ids:
        if analysis in run.failures or not any(key[0] == analysis for key in keys):
            yield Observation(
                f"{title}: {analysis}",
                "an estimate and its reference values",
                run.failures.get(analysis, "no reference values"),
            )
    for row, key in enumerate(keys):
        if key[0] in ids:
            source, name = table.text("SOURCE")[row], f"{title}: {'/'.join(filter(None, key))}"
            if stats.problems[row] or math.isnan(tolerances[row]) or not source:
                yield Observation(name, "a number, its tolerance and its source", "one of these is missing")
            else:
                yield Observation(
                    name, float(stats.values[row]), observed.get(key, "no such result"), source, float(tolerances[row])
                )


def conformance(estimator: Estimator) -> Iterator[Observation]:
    for name, problem in conformance_problems(estimator):
        yield Observation(
            f"Conformance: {_CONFORMANCE[name]}",
            "no problem",
            problem or "no problem",
            "the conformance checks in trialswitch.testing",
        )
