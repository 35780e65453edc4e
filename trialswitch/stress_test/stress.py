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
from trialswitch.messages import Key, Message
from trialswitch.parallel import Progress, no_progress, require_jobs
from trialswitch.plan.model import StressPlan
from trialswitch.simulation.experiment import Experiment, Scenario
from trialswitch.simulation.study import StudyResult, conduct
from trialswitch.stress_test.estimands import Fitted, fit_estimand
from trialswitch.stress_test.likeness import CURVES, Likeness, likeness
from trialswitch.stress_test.parameters import parameters
from trialswitch.stress_test.report import CAVEAT, Evidence, earlier_model, stress_report
from trialswitch.stress_test.scenarios import AS_FITTED, Stressed, breaches
from trialswitch.version import __version__
from trialswitch.writers.formats import DEFAULT_FORMATS, split_list

_LEAST_EFFECT = 1.05
_MODEL = "model.csv"


def _fit_all(prepared: Prepared, chosen: Collection[str]) -> tuple[list[Fitted], list[Message]]:
    """Fit each estimand that can be simulated, and say why the others cannot. Raises InputError if none can."""
    document = prepared.document
    broken = [own for own in prepared.analyses if own.id in chosen and not isinstance(own.method, Method)]
    raise_errors([document.error(("analyses", own.position), str(own.method)) for own in broken])
    fitted, left_out = [], []
    for estimand in (own for own in prepared.estimands if set(own.analyses) & set(chosen)):
        try:
            fitted.append(fit_estimand(estimand, prepared, chosen))
        except EstimationError as error:
            names = first_few(name for name in estimand.analyses if name in chosen)
            left_out.append(error.message.after(f"These analyses could not be simulated: {names}. "))
    if not fitted:
        advice = "You can instead run a study with ", Key("design", "illness_death"), " and parameters of your own."
        raise InputError([document.error(("trial",), Message(reason, advice=advice)) for reason in left_out])
    return fitted, left_out


def _cautions(fitted: Fitted, curves: Sequence[Likeness]) -> Iterator[Message]:
    """Warn of what limits the interpretation of this estimand's results."""
    which, ratio = f"Estimand {fitted.name}: " * bool(fitted.name), fitted.model.conduct.time_ratio
    if unlike := [own for own in curves if own.is_unlike]:
        worst = max(unlike, key=lambda own: own.gap)
        yield Message(
            f"{which}The simulated trials are unlike the real one. In the {fitted.trial.arm_names[worst.arm]} arm, the "
            f"Kaplan-Meier curves of {CURVES[worst.curve]} differ by up to {worst.gap:.2f}.",
            "The model may not suit this trial, so these results say little about it.",
        )
    if not fitted.model.terms:
        yield Message(
            f"{which}The plan names no baseline variable.",
            "The simulated trials therefore cannot show confounding by any measured characteristic.",
            ("List the prognostic variables under ", Key("report.baseline"), "."),
        )
    if not fitted.trial.switching_arms:
        yield Message(f"{which}No patient switched before the event.", "No scenario can show a bias from switching.")
    elif max(ratio, 1 / ratio) < _LEAST_EFFECT:
        yield Message(
            f"{which}The fitted time ratio is {ratio:.2f}, which is close to no effect.",
            "The scenarios that change the treatment effect therefore differ little from the fitted one.",
        )


def _keep_stored_model(folder: Path, draft: Draft) -> None:
    """Carry over the model.csv that goes with another release's batches, unless it has changed since."""
    stored = folder / _MODEL
    if stored.is_file() and sha256(content := stored.read_bytes()) == draft.previous.get("outputs", {}).get(_MODEL):
        (draft.path / _MODEL).write_bytes(content)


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
    """Run a plan's analyses on simulated trials like its own. The same call resumes a stress test that was stopped.

    Parameters
    ----------
    plan : str, Path or mapping
        The plan file, or its content.
    out : str or Path
        The output folder.
    replicates : int, default 100
        The number of simulated trials in each scenario.
    jobs, scheduler
        As in `study`.
    only, formats, data, plugins, progress
        As in `run`.

    Returns
    -------
    StudyResult

    Raises
    ------
    InputError
        If the plan or its data cannot be used, or the trial is too small to fit the model.
    """
    require_jobs(jobs)
    if not 2 <= replicates <= limits.REPLICATES:
        message = Message(f"{replicates} is out of range.", advice=f"Give a number from 2 to {limits.REPLICATES:,}.")
        raise refusal("ARGUMENT", "--replicates", message)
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
        model=[own.basis for own in fitted],
    )

    changes = [text.after(f"{name}: ") for own in fitted for name, text in own.changes.items()]
    notes = [*dict.fromkeys(note for own in fitted for note in own.model.notes), *changes, *cautions]
    events: dict[str, dict[str, object]] = {
        "plan_read": {"name": document.source, "sha256": sha256(document.content)},
        "model_fitted": {"inputs": inputs, "notes": notes.copy()},
    }

    def finish(draft: Draft, result: StudyResult, versions: Mapping[str, str]) -> None:
        draft.manifest["inputs"], evidence = inputs, None
        if versions["trialswitch"] == __version__:
            table.to_csv(draft.path / _MODEL, index=False, lineterminator="\n")
            evidence = Evidence(curves, cautions, table)
        else:
            # The stored batches come from that release's model, which today's fit does not describe.
            _keep_stored_model(Path(out), draft)
            notes[:] = [*changes, *left_out, earlier_model(versions["trialswitch"])]
        if writers.formats:
            report = stress_report(prepared, fitted, scenarios, evidence, result, versions)
            writers.write(report, draft.path, "report", progress)

    result = conduct(
        experiment, Path(out), "stress test", events, finish, jobs=jobs, scheduler=scheduler, progress=progress
    )
    warnings = [str(finding) for finding in prepared.findings if finding.severity == "warning"]
    return replace(result, notes=(*warnings, *notes, *result.notes, CAVEAT))
