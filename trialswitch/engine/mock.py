"""A plan's own analyses on made-up subjects, printed as xx.x: all that a shell needs, and nothing of the trial."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialswitch.engine.estimands import uses_external
from trialswitch.engine.variations import declared_variations
from trialswitch.estimator.apply import Application
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.kernels.extrapolation import GeneralPopulation
from trialswitch.plan.cohort import TrialPlan
from trialswitch.plan.estimands import Estimand
from trialswitch.plan.fields import Use
from trialswitch.plan.model import Plan
from trialswitch.plan.terms import COURSE
from trialswitch.results.analysis import AnalysisResult, failed_analysis, run_analysis
from trialswitch.results.descriptive import describe_subjects, record_derivations
from trialswitch.results.exposure import record_exposure
from trialswitch.results.missing_values import missing_values
from trialswitch.results.run import DescribedEstimand, Results
from trialswitch.results.sensitivity import record_sensitivity
from trialswitch.results.stats import EXTERNAL, TOTAL, Presentation, Sheet
from trialswitch.trial.cohort import CONTROL, EXPERIMENTAL, Cohort, Trial
from trialswitch.trial.covariates import Covariates, Variable
from trialswitch.trial.missing import MissingValues
from trialswitch.trial.periods import Periods

_SIZE = 400
_POPULATION = GeneralPopulation.of([(np.array([0.02]), np.zeros(1))])
_DESCRIPTIONS = np.array(["Reason for censoring", "Kind of event"])


def from_the_plan_alone(estimands: Sequence[Estimand], analyses: Sequence[Analysis]) -> list[DescribedEstimand]:
    """Describe the estimands of a plan whose datasets do not exist yet."""
    return [
        DescribedEstimand(
            name=own.name,
            label=own.label,
            trial=own.trial.plan,
            external=own.external.plan
            if own.external and any(uses_external(one) for one in analyses if one.estimand == own.name)
            else None,
            endpoint=own.trial.plan.endpoint.label or own.trial.plan.endpoint.name,
            cutoff="",
            analyses=tuple(analysis.id for analysis in analyses if analysis.estimand == own.name),
            derivations={},
            description=None,
        )
        for own in estimands
    ]


def _variables(
    plan: Plan, estimand: DescribedEstimand, analyses: Sequence[Analysis], rng: np.random.Generator
) -> dict[str, Variable]:
    """Make variables with the real names, labels and levels, and random values."""
    uses = [Use(name, "") for name in plan.report.baseline]
    for analysis in analyses:
        uses += analysis.method.options.variables() if isinstance(analysis.method, Method) else []
        uses += [Use(name, "", factor=True) for name in analysis.plan.subgroups]
    known = {own.name: own.levels for own in estimand.description.variables} if estimand.description else {}
    variables = {}
    for name in dict.fromkeys([*known, *(use.name for use in uses if use.name.lower() not in COURSE)]):
        levels = known.get(name) or plan.report.levels.get(name) or tuple(estimand.trial.derive.get(name, ())) or None
        if levels is None and any(use.factor or name in estimand.trial.categorical for use in uses if use.name == name):
            levels = ("Level 1", "Level 2")
        values = (
            rng.normal(50, 10, 2 * _SIZE) if levels is None else rng.permutation(np.arange(2.0 * _SIZE) % len(levels))
        )
        variables[name] = Variable(name, estimand.labels.get(name, ""), values, levels)
    return variables


def _trial(keys: TrialPlan, variables: dict[str, Variable], follow_up: float, rng: np.random.Generator) -> Trial:
    onset, later, wait = np.ceil(rng.exponential(follow_up * np.array([[0.15], [0.3], [0.02]]), (3, 2 * _SIZE)))
    cutoff = np.ceil(follow_up * rng.uniform(0.7, 1, 2 * _SIZE))
    time, event = np.minimum(onset + later, cutoff), onset + later <= cutoff
    progression = np.where((onset < time) & bool(keys.progression), onset, np.nan)
    covariates, ours, theirs = (
        Covariates([f"xx{row}" for row in range(2 * _SIZE)], variables),
        slice(_SIZE),
        slice(_SIZE, None),
    )
    arm = np.arange(_SIZE) % 2 if keys.arms.control else np.ones(_SIZE, np.int64)
    may_switch = bool(keys.switch) & ((arm == 0) | bool(keys.switch and keys.switch.arms == "both"))
    switches = may_switch & (rng.random(_SIZE) < 0.5) & (onset + wait < time)[ours]
    everyone = Cohort(
        time=time,
        event=event,
        progression=progression,
        row=np.arange(2 * _SIZE),
        covariates=covariates,
        from_progression=False,
    )
    return Trial(
        **vars(everyone.select(everyone.row[ours])),
        arm=arm,
        switch=np.where(switches, (onset + wait)[ours], np.nan),
        cutoff=cutoff[ours],
        exposure_end=time[ours],
        exposure=Periods(np.arange(_SIZE), np.zeros(_SIZE), time[ours] / 2, time[ours]) if keys.exposure else None,
        arm_names=keys.arms.names,
        external=everyone.select(everyone.row[theirs]),
    )


def _analysis(analysis: Analysis, trial: Trial, presentation: Presentation, landmarks: Sequence[str]) -> AnalysisResult:
    if not isinstance(method := analysis.method, Method):
        return failed_analysis(analysis, presentation, trial.arm_names, str(method))
    # A few resamples and imputations show the same outputs as many.
    fewer = {"bootstrap": min(method.options.bootstrap, 4)} | (
        {"imputations": 2} if hasattr(method.options, "imputations") else {}
    )
    trial = trial if uses_external(analysis) else replace(trial, external=None)
    application = Application(
        method.estimator, trial, method.options.model_copy(update=fewer), (1,), population=_POPULATION
    )
    names = dict.fromkeys(use.name for use in method.options.variables() if use.name in trial.covariates.variables)
    counts = [MissingValues(name, arm, _SIZE, 0) for name in names for arm in (CONTROL, EXPERIMENTAL)]
    missing = list(missing_values(counts, trial.arm_names))
    result = run_analysis(analysis, application, presentation, landmarks, _DESCRIPTIONS[trial.event * 1], missing)
    result.warnings, result.notes, result.evidence_against = [], [], {}
    result.extrapolation = result.extrapolation and replace(result.extrapolation, warnings=[], uncertainty="")
    result.effect = result.effect and replace(result.effect, variance=result.effect.variance.partition(",")[0])
    # Every number prints as xx.x, so the parent's own results can stand for those of its variations.
    variations = analysis.variations or declared_variations(analysis, trial)
    if variations and not result.failure:
        result.variations = [replace(result.as_variation(), analysis=own) for own in variations]
        record_sensitivity(result.sheet, result.as_variation(), result.variations)
    return result


def mock_results(
    plan: Plan, analyses: Sequence[Analysis], estimands: Sequence[DescribedEstimand], presentation: Presentation
) -> Results:
    presentation, results, described = (
        replace(presentation, mock=True),
        dict[str, AnalysisResult](),
        list[DescribedEstimand](),
    )
    landmarks, days = plan.report.landmarks, presentation.days_per_unit
    follow_up = max([1100.0, *(1.5 * float(time) * days for time in landmarks)])
    for estimand in estimands:
        rng, family = np.random.default_rng(1), [own for own in analyses if own.estimand == estimand.name]
        first = next(own for own in estimands if own.name == estimand.name)
        trial = _trial(estimand.trial, _variables(plan, first, family, rng), follow_up, rng)
        for analysis in (own for own in family if own.id in estimand.analyses):
            results[analysis.id] = _analysis(analysis, trial, presentation, landmarks)
            if estimand is not first:
                record_derivations(results[analysis.id].sheet, estimand.derivations)
        sheet = Sheet(presentation, estimand.name)
        for group in (TOTAL, EXTERNAL) if estimand.external else (TOTAL,):
            for name in ("in_dataset", "outside_population", "other_arms", "analysed"):
                sheet.add("analysis_set", name, _SIZE, "count", group)
        record_derivations(sheet, estimand.derivations)
        description = describe_subjects(
            sheet, trial if estimand.external else replace(trial, external=None), {}, plan.defaults
        )
        record_exposure(sheet, trial)
        cutoff = estimand.trial.cut_at or "xxxx-xx-xx"
        described.append(replace(estimand, cutoff=str(cutoff), description=description if estimand is first else None))
    return Results(
        plan=plan,
        presentation=presentation,
        estimands=tuple(described),
        analyses=tuple(results[analysis.id] for analysis in analyses),
        findings=(),
        excluded={},
    )
