"""Reporting on nuisance models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from trialswitch.plugin import (
    ALIASED,
    ESTIMATED,
    INFINITE,
    Caution,
    Diagnostic,
    DiagnosticTable,
    Floats,
    Ints,
    Measure,
    first_few,
    normal_p,
)

SPLINE = "Time spline"


def model_cautions(title: str, terms: Sequence[str], state: Ints) -> Iterator[Caution]:
    if separated := [term for term, s in zip(terms, state, strict=True) if s == INFINITE]:
        yield Caution(
            f"{title}: separation in {first_few(separated)}. A group has no events, so that coefficient is infinite; "
            "the fitted values converged and are used. Merge levels or remove the variable.",
            terms=separated,
        )
    if idle := [term for term, s in zip(terms, state, strict=True) if s == ALIASED]:
        yield Caution(
            f"{title}: left out {first_few(idle)}, being constant or following from the other terms.", terms=idle
        )


def model_diagnostics(
    name: str, title: str, arm: str, terms: Sequence[str], coefficients: Floats, se: Floats, state: Ints, ratio: str
) -> Iterator[Diagnostic]:
    """A table of coefficients; `ratio` says what their exponential is."""
    yield from model_cautions(f"{title}, {arm}" if arm else title, terms, state)
    # A spline's coefficients depend on its basis, and mean nothing one by one.
    listed = np.array([not term.startswith(SPLINE) for term in terms], dtype=bool)
    shown, se = np.where(state == ESTIMATED, coefficients, np.nan)[listed], se[listed]
    measures = [
        Measure("coefficient", "Coefficient", shown),
        Measure("se", "SE", se),
        Measure("ratio", ratio, np.exp(np.minimum(shown, 700)), "ratio"),
        Measure("p_value", "p-value", [normal_p(z) for z in shown / se], "p"),
    ]
    note = "Wald tests. SE: standard error." + " The model also has a spline of time." * (not listed.all())
    if listed.any():
        yield DiagnosticTable(name, title, "Term", list(compress(terms, listed)), measures, note, arm)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else np.nan
