"""The table of an analysis's missing values, by predictor and arm."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from trialswitch.estimator.diagnostics import DiagnosticTable, Measure
from trialswitch.trial.cohort import CONTROL, EXPERIMENTAL
from trialswitch.trial.missing import MissingValues


def missing_values(counts: Sequence[MissingValues], arm_names: Sequence[str]) -> Iterator[DiagnosticTable]:
    """Yield the table, unless the analysis uses no variable."""
    variables = list(dict.fromkeys(own.variable for own in counts))
    groups = {
        CONTROL: ("control", arm_names[CONTROL]),
        EXPERIMENTAL: ("experimental", arm_names[EXPERIMENTAL]),
        None: ("external", "External controls"),
    }
    measures = []
    for arm, (stem, label) in groups.items():
        if found := {own.variable: own for own in counts if own.arm == arm}:
            needed = [found[name].needed if name in found else 0 for name in variables]
            missing = [found[name].missing if name in found else 0 for name in variables]
            measures.append(Measure(f"{stem}_missing", f"{label}, missing", missing, "count"))
            measures.append(Measure(f"{stem}_needed", f"{label}, needed", needed, "count"))
    if variables:
        note = "“Needed” counts the patients for whom the analysis needs the variable, before any exclusion."
        yield DiagnosticTable(
            "missing_values", "Missing values", "Variable", variables, measures, note, supplementary=True
        )
