"""Fit the illness-death model to a plan's trial, and run the plan's analyses on it with one assumption broken."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from trialswitch import limits
from trialswitch.audit.folder import Draft
from trialswitch.engine.outputs import writers_for
from trialswitch.engine.prepare import PlanSource, Prepared, bind, load_document, prepare
from trialswitch.errors import EstimationError, InputError, first_few, raise_errors, refusal
from trialswitch.estimator.binding import Method
from trialswitch.files import sha256
from trialswitch.parallel import Progress, no_progress, require_jobs
from trialswitch.plan.model import StressPlan
from trialswitch.simulation.experiment import Experiment, Scenario
from trialswitch.simulation.study import StudyResult, conduct
from trialswitch.stress_test.estimands import Fitted, fit_estimand
from trialswitch.stress_test.likeness import CURVES, Likeness, likeness
from trialswitch.stress_test.parameters import parameters
from trialswitch.stress_test.report import CAVEAT, stress_report
from trialswitch.stress_test.scenarios import AS_FITTED, Stressed, breaches
from trialswitch.writers.formats import DEFAULT_FORMATS, split_list

_LEAST_EFFECT = 1.05


def _fit_all(prepared: Prepared, chosen: Collection[str]) -> tuple[list[Fitted], list[str]]:
    """The estimands that can be simulated, and why each other cannot. Raises InputError if none can."""
    document = prepared.document
    broken = [own for own in prepared.analyses if own.id in chosen and not isinstance(own.method, Method)]
    raise_errors([document.error(("analyses", own.position), str(own.method)) for own in broken])
    fitted, left_out = [], []
    for estimand in (own for own in prepared.estimands if set(own.analyses) & set(chosen)):
        try:
            fitted.append(fit_estimand(estimand, prepared, chosen))
        except EstimationError as error:
            left_out.append(f"Not simulated: {first_few(estimand.analyses)}. {error}")
    if not fitted:
        advice = "For such a trial, run a `study` with `design: illness_death` and parameters of your own."
        raise InputError([document.error(("trial",), f"{text} {advice}") for text in left_out])
    return fitted, left_out


def _cautions(fitted: Fitted, curves: Sequence[Likeness]) -> Iterator[str]:
    """What limits the reading of this estimand's results."""
    which, ratio = f"Estimand {fitted.name}: " * bool(fitted.name), fitted.model.conduct.time_ratio
    if unlike := [own for own in curves if own.is_unlike]:
        worst = max(unlike, key=lambda own: own.gap)
        yield (
            f"{which}The simulated trials are unlike the real one, so these results say little about it. The curves "
            f"differ by up to {worst.gap:.2f} ({CURVES[worst.curve].lower()}, {fitted.trial.arm_names[worst.arm]}): "
            "the model, with its one time ratio and random switching, may not suit this trial."
        )
    if fitted.model.cohort and not fitted.model.terms:
        yield f"{which}The plan names no baseline variable, so the cohort is like the trial. Fill in `report.baseline`."
    if not fitted.trial.switching_arms:
        yield f"{which}Nobody switches before the event, so no scenario of switching can show a bias."
    elif max(ratio, 1 / ratio) < _LEAST_EFFECT:
        yield f"{which}The time ratio is {ratio:.2f}, so the scenarios that change the drug's effect change little."


def stress(
    plan: PlanSource,
    out: str | Path,
    *,
    replicates: int = 100,
    jobs: int = 1,
    scheduler: str | None = None,
    only: str | Iterable[str] = (),
    formats: str | Iterable[str] = DEFAULT_FORMATS,
    data: Mapping[str, pd.DataFrame] | None = None,
    plugins: Iterable[object] = (),
    progress: Progress = no_progress,
) -> StudyResult:
    """Try a plan's analyses on simulated trials like its own. The same call resumes a run that was stopped.

    Raises InputError if the plan or its data cannot be used, or the trial is too small to fit.
    """
    require_jobs(jobs)
    if not 2 <= replicates <= limits.REPLICATES:
        raise refusal("ARGUMENT", "--replicates", f"{replicates} is out of range. Give 2 to {limits.REPLICATES:,}.")
    (document, frames), plugins = load_document(plan, data), list(plugins)
    bound = bind(document, frames, split_list(only), plugins)
    prepared = prepare(document, frames, (), plugins, also_times=("progression", "switch"))
    raise_errors(bound.findings)
    writers, seed = writers_for(document, prepared.plan.report, formats), prepared.plan.seed
    fitted, left_out = _fit_all(prepared, [analysis.id for analysis in bound.analyses])
    with_cohort = any("external" in method.needs for own in fitted for method in own.analyses.methods.values())
    scenarios = breaches(prepared.plan.stress or StressPlan(), with_cohort=with_cohort)
    curves = {
        own.name: list(likeness(own.trial, Stressed(own.name, own.model, scenarios[AS_FITTED]), seed)) for own in fitted
    }
    cautions = [*(text for own in fitted for text in _cautions(own, curves[own.name])), *left_out]
    table, inputs = parameters(fitted, prepared.presentation), {file.name: file.sha256 for file in prepared.inputs}
    experiment = Experiment(
        file_name="plan.yaml",
        source=document.content,
        seed=seed,
        replicates=replicates,
        scenarios=[
            Scenario(
                factors={"scenario": name},
                design=(design := Stressed(own.name, own.model, breach)),
                record={
                    "scenario": name,
                    "design": design.key(external=True),
                    "data": own.fingerprint,
                    "lowered": dict(own.analyses.lowered),
                },
                analyses=own.analyses,
            )
            for name, breach in scenarios.items()
            for own in fitted
        ],
        days_per_unit=prepared.presentation.days_per_unit,
    )

    def finish(draft: Draft, result: StudyResult, versions: Mapping[str, str]) -> None:
        table.to_csv(draft.path / "model.csv", index=False, lineterminator="\n")
        draft.manifest["inputs"] = inputs
        if writers.formats:
            report = stress_report(prepared, fitted, scenarios, curves, cautions, table, result, versions)
            writers.write(report, draft.path, "report", progress)

    changes = [f"{name}: {text}" for own in fitted for name, text in own.changes.items()]
    notes = [*dict.fromkeys(note for own in fitted for note in own.model.notes), *changes, *cautions]
    events: dict[str, dict[str, object]] = {
        "plan_read": {"name": document.source, "sha256": sha256(document.content)},
        "model_fitted": {"inputs": inputs, "notes": notes},
    }
    result = conduct(
        experiment, Path(out), "stress test", events, finish, jobs=jobs, scheduler=scheduler, progress=progress
    )
    warnings = [str(finding) for finding in prepared.findings if finding.severity == "warning"]
    return replace(result, notes=(*warnings, *notes, *result.notes, CAVEAT))
