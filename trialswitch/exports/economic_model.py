"""extrapolation.xlsx: the parametric fits as a health economist takes them into a model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from openpyxl import Workbook

from trialswitch.estimator.extrapolation import MOST_PARAMETERS
from trialswitch.exports.live_sheet import MOST_KNOTS, POPULATION_SHEET, Choice, with_live_sheets
from trialswitch.kernels.compiler import Matrix
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.kernels.extrapolation import STEPS_PER_YEAR
from trialswitch.plan.extrapolation import ExtrapolationPlan
from trialswitch.report.elements import Listing, report_time
from trialswitch.report.estimands import probability_of, scope
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.extrapolation import ArmFit, Extrapolation, Model
from trialswitch.results.extrapolation_rows import GENERAL_POPULATION
from trialswitch.results.run import Results
from trialswitch.results.stats import Stat
from trialswitch.writers.excel import write_listing

FILE_NAME = "extrapolation.xlsx"
_MOST_DRAWS = 500_000
_SIDES = ("control", "experimental")
_PLACES = range(1, MOST_PARAMETERS + 1)
_NO_MATRIX = ("NE", *[""] * (2 * MOST_PARAMETERS - 1))

Analyses = Sequence[tuple[AnalysisResult, Extrapolation]]
Line = Sequence[str | float]


def _padded(values: Sequence[float], size: int) -> list[float]:
    return [*values, *[math.nan] * (size - len(values))]


def _assumptions(plan: ExtrapolationPlan) -> Line:
    start, end = plan.waning.period if plan.waning else (None, None)
    values = start, end, "yes" if plan.life_table else "no", plan.cured_after, plan.discount
    return ["none" if value is None else value for value in values]


def _analyses(words: Wording, analyses: Analyses, kept: int) -> Listing:
    heads = ["Analysis", "Method", "Scope", "Control arm", "Experimental arm", "Horizon", "Cycle", "Uncertainty"]
    heads += ["Draws", "Warnings", "Models", "Waning from", "Waning to", "Life table", "Cured after", "Discount rate"]
    rows: list[Line] = [
        [
            result.id,
            words.analysis(result),
            scope(words, words.results.estimand_of(result)),
            *(arm.name for arm in fits.arms),
            fits.plan.horizon,
            fits.plan.cycle,
            fits.uncertainty,
            min(len(result.resamples.log_hr), kept) if result.resamples and fits.has_intervals else 0,
            " ".join(map(words.warning, result.all_warnings)) or "None.",
            "One model for both arms" if fits.plan.joint else "A separate model for each arm",
            *_assumptions(fits.plan),
        ]
        for result, fits in analyses
    ]
    return Listing("Analyses", heads, rows)


def _parameters(analyses: Analyses) -> Listing:
    heads = ["Key", "Analysis", "Distribution", "Arm", "Status", "Names", *(f"Parameter {place}" for place in _PLACES)]
    heads += [*(f"Knot {place} (log time)" for place in range(MOST_KNOTS)), "Mean"]
    rows: list[Line] = []
    for result, fits in analyses:
        for model in fits.models:
            for side, arm, own in zip(_SIDES, fits.arms, model.arms, strict=True):
                status = "Fitted" if isinstance(own, ArmFit) else f"NE: {own}"
                names = ", ".join(DISTRIBUTIONS[model.name].parameters)
                row: list[str | float] = [
                    f"{result.id}|{model.name}|{side}",
                    result.id,
                    model.name,
                    arm.name,
                    status,
                    names,
                ]
                if isinstance(own, ArmFit):
                    row += _padded(own.fit.distribution.natural(own.fit.theta).tolist(), MOST_PARAMETERS)
                    row += [*_padded(own.fit.distribution.knots, MOST_KNOTS), own.mean[0]]
                rows.append([*row, *[math.nan] * (len(heads) - len(row))])
    return Listing("Parameters", heads, rows)


def _estimated(fits: Extrapolation, model: Model) -> list[tuple[str, str, float]]:
    """Return the arm, the name and the estimate of each parameter in a model's covariance."""
    distribution = DISTRIBUTIONS[model.name]
    names = [f"log({name})" if name in distribution.positive else name for name in distribution.parameters]
    labels = [(fits.arms[arm].name, name) for arm in model.fitted for name in names]
    if labels and fits.plan.joint:
        control, experimental = (arm.name for arm in fits.arms)
        labels = [(control if place == distribution.location else "Both arms", own) for place, own in enumerate(names)]
        labels.append((experimental, f"arm effect on {names[distribution.location]}"))
    return [(*label, value) for label, value in zip(labels, model.theta.tolist(), strict=True)]


def _matrices(analyses: Analyses) -> Iterator[Listing]:
    """List both arms' parameters in one matrix, since an adjustment ties the arms together."""
    heads = ["Analysis", "Distribution", "Row", "Arm", "Parameter", "Estimate"]
    heads += [f"Column {place}" for place in range(1, 2 * MOST_PARAMETERS + 1)]
    sheets: dict[str, list[Line]] = {"Covariance": [], "Cholesky": []}
    for result, fits in analyses:
        for model in fits.models:
            labels = _estimated(fits, model)
            matrices: dict[str, Matrix] = {name: np.empty((len(labels), 0)) for name in sheets}
            # Too few resamples give a singular matrix, which has no factor.
            with suppress(np.linalg.LinAlgError):
                if model.covariance is not None:
                    matrices["Covariance"] = model.covariance
                    matrices["Cholesky"] = np.linalg.cholesky(model.covariance).astype(np.float64)
            for name, matrix in matrices.items():
                for place, (label, values) in enumerate(zip(labels, matrix.tolist(), strict=True), 1):
                    cells: Line = _padded(values, 2 * MOST_PARAMETERS) if values else _NO_MATRIX
                    sheets[name].append([result.id, model.name, place, *label, *cells])
    return (Listing(name, heads, rows) for name, rows in sheets.items())


def _draws(analyses: Analyses, kept: int) -> Listing:
    """List each resample's parameters and means. Within an analysis, a draw's number identifies the resample."""
    heads = ["Key", "Analysis", "Distribution", "Draw"]
    heads += [
        f"{side.capitalize()} {name}" for side in _SIDES for name in (*(f"parameter {n}" for n in _PLACES), "mean")
    ]
    heads += ["Difference in means", *(f"{side.capitalize()} discounted mean" for side in _SIDES)]
    rows: list[Line] = []
    for result, fits in analyses:
        if result.resamples is None or not fits.has_intervals:
            continue
        for model in fits.models:
            values = np.full((len(result.resamples.log_hr), 2, MOST_PARAMETERS + 2), np.nan)
            for arm, own in model.fitted.items():
                assert own.draws is not None
                values[:, arm, : len(own.fit.theta)] = own.fit.distribution.natural(own.draws[:, :-2])
                values[:, arm, -2:] = own.draws[:, -2:] * (1, math.nan if fits.plan.discount is None else 1)
            gaps, key = values[:, 1, -2:] - values[:, 0, -2:], f"{result.id}|{model.name}"
            table = np.column_stack((values[:, 0, :-1], values[:, 1, :-1], gaps[:, 0], values[:, :, -1], gaps[:, 1]))
            rows += [
                [key, result.id, model.name, draw, *cells, f"{key}|{draw}"]
                for draw, cells in enumerate(table[:kept].tolist(), 1)
            ]
    return Listing("Draws", [*heads, "Difference in discounted means", "Draw key"], rows)


def _steps(analyses: Analyses, days_per_unit: float) -> Listing:
    """List the Kaplan-Meier curves from time zero to the last observation."""
    rows: list[Line] = []
    for result, fits in analyses:
        for side, arm in zip(_SIDES, fits.arms, strict=True):
            times, survival = [0.0, *(arm.curve.time / days_per_unit).tolist()], [1.0, *arm.curve.survival.tolist()]
            steps, key = zip([*times, arm.last_time], [*survival, survival[-1]], strict=True), f"{result.id}|{side}"
            rows += [[key, result.id, arm.name, *step, f"{key}|{place}"] for place, step in enumerate(steps)]
    return Listing("Kaplan-Meier", ["Key", "Analysis", "Arm", "Time", "Survival", "Step key"], rows)


def _populations(analyses: Analyses) -> Iterator[Listing]:
    """List the general population's survival, with a column for each analysis that has a life table."""
    curves = {result.id: own.survival for result, fits in analyses if (own := fits.projection.population)}
    if curves:
        step = analyses[0][1].projection.year / STEPS_PER_YEAR
        count = math.ceil(max(fits.plan.horizon for _, fits in analyses) / step) + 2
        table = np.column_stack(list(curves.values()))[:count].tolist()
        rows = [[place, place * step, *cells] for place, cells in enumerate(table)]
        yield Listing(POPULATION_SHEET, ["Step", "Time", *curves], rows)


def write_economic_model(folder: Path, results: Results, fingerprint: str) -> None:
    analyses = [(result, result.extrapolation) for result in results.analyses if result.extrapolation]
    words, workbook = Wording(results, technical=False), Workbook()
    workbook.properties.creator, workbook.properties.created = "trialswitch", report_time().replace(tzinfo=None)
    kept = _MOST_DRAWS // sum(len(fits.models) for _, fits in analyses)
    variables = "extrapolation:", GENERAL_POPULATION
    stats = [row for result, _ in analyses for row in result.sheet.rows if row.variable.startswith(variables)]
    listings = [
        _analyses(words, analyses, kept),
        _parameters(analyses),
        *_matrices(analyses),
        _draws(analyses, kept),
        _steps(analyses, results.presentation.days_per_unit),
        *_populations(analyses),
        Listing("Results", Stat._fields, stats),
    ]
    for listing in listings:
        write_listing(workbook.create_sheet(listing.name), listing, listing.rows)
    study, (result, fits) = results.plan.study, analyses[0]
    names = {probability_of(results.estimand_of(own)) for own, _ in analyses}
    axis = names.pop() if len(names) == 1 else "Survival probability"
    content = with_live_sheets(
        workbook,
        {listing.name: listing for listing in listings},
        Choice(result.id, fits, max(fits.models, key=lambda model: len(model.fitted)), axis),
        f"{study.id}: {study.title} · {study.status.upper()} · Fingerprint {fingerprint}",
        words.unit,
    )
    (folder / FILE_NAME).write_bytes(content)
