"""Run a batch of replicates. Scenarios that differ only in their external cohort share each trial."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from trialswitch.errors import describe
from trialswitch.estimator.apply import Application, stream
from trialswitch.estimator.binding import Method
from trialswitch.estimator.curves import Grid
from trialswitch.estimator.diagnostics import Caution
from trialswitch.estimator.outcome import fit_outcome
from trialswitch.estimator.rows import Rows
from trialswitch.files import sha256
from trialswitch.kernels.compiler import Floats
from trialswitch.messages import Key, Message
from trialswitch.simulation.observed import Design, as_trial
from trialswitch.trial.cohort import CONTROL, Trial
from trialswitch.version import __version__

# A batch of the first release has the first six.
FIELDS = ("log_hr", "se", "lower", "upper", "p", "unswitched_log_hr", "warned", "tau", "rmst", "unswitched_rmst")


@dataclass(frozen=True, kw_only=True)
class Analyses:
    """The analyses to run on each replicate. Without `warnings`, their diagnostics are not run.

    `lowered` has, by id, the options that were turned down for speed. `all_named` is as in `as_trial`.
    """

    methods: Mapping[str, Method]
    warnings: bool = True
    lowered: Mapping[str, Sequence[str]] = field(default_factory=dict)
    all_named: bool = False


@dataclass(frozen=True)
class Batch:
    seed: int
    designs: tuple[Design, ...]
    replicates: range
    analyses: Analyses

    @property
    def name(self) -> str:
        return f"{sha256(self.designs[0].key(external=False).encode())[:12]}-{self.replicates.start:07d}"


@dataclass(frozen=True)
class Outcome:
    """A batch's results: `values` by design, analysis, replicate and FIELDS, or NaN; and `failures` by reason."""

    name: str
    values: Floats
    failures: dict[str, int]


def run_batch(batch: Batch) -> Outcome:
    values = np.full((len(batch.designs), len(batch.analyses.methods), len(batch.replicates), len(FIELDS)), np.nan)
    failures = Counter[str]()
    with np.errstate(all="ignore"):
        for position, replicate in enumerate(batch.replicates):
            _run_replicate(batch, replicate, values[:, :, position], failures)
    return Outcome(batch.name, values, dict(failures))


def _counts(warning: str, lowered: Sequence[str]) -> bool:
    """Say whether a warning is about the trial, and not about settings that a simulation turns down on purpose."""
    match Message.of(warning).advice:
        case ("Set ", Key(name=option), *_) if option in lowered:
            return False
    # A plugin's plain string names the option in backticks.
    is_about_option = not isinstance(warning, Message) and any(f"`{option}`" in warning for option in lowered)
    return not is_about_option and "Monte Carlo" not in warning


def _is_warned(application: Application, lowered: Sequence[str]) -> bool:
    """Run the diagnostics up to the first warning. Diagnostics that fail count as one, since they would fail a run."""
    try:
        return any(_counts(item.text, lowered) for item in application.diagnostics() if isinstance(item, Caution))
    except Exception:
        return True


def _run_replicate(batch: Batch, replicate: int, out: Floats, failures: Counter[str]) -> None:
    observed, as_without = batch.designs[0].trial(batch.seed, replicate)
    unswitched, analyses = as_trial(as_without), batch.analyses
    # Half of the longest follow-up is within a recensored arm's too, unless the drug more than doubles time.
    grid = Grid(np.empty(0), np.array([observed.cutoff.max() / 2]))
    true_mean = grid.read([Rows.of(unswitched)])[CONTROL, 0]

    def analyse(trial: Trial, key: str, external: bool, target: Floats) -> None:
        for index, (name, method) in enumerate(analyses.methods.items()):
            if ("external" in method.needs) != external:
                continue
            options = method.options
            application = Application(
                method.estimator, trial, options, stream(batch.seed, key, replicate, name), brief=True
            )
            try:
                effect, rows = application.effect, application.estimate.rows
                truth = unswitched.remember(
                    (options.covariates, options.strata, options.ties),
                    lambda options=options: fit_outcome(unswitched, Rows.of(unswitched), options).log_hr,  # type: ignore[misc]
                )
                mean = grid.read([own.validated() for own in rows])[CONTROL, 0] if rows else math.nan
            except Exception as error:
                failures[f"{name}: {describe(error)}"] += 1
                continue
            p = effect.p_value if effect.p_score is None else effect.p_score
            warned = _is_warned(application, analyses.lowered.get(name, ())) if analyses.warnings else math.nan
            ratio = effect.log_hr, effect.se, effect.lower, effect.upper, p, truth
            target[..., index, :] = *ratio, warned, grid.taus[0], mean, true_mean

    analyse(as_trial(observed, all_named=analyses.all_named), batch.designs[0].key(external=False), False, out)
    if any("external" in method.needs for method in analyses.methods.values()):
        for design, target in zip(batch.designs, out, strict=True):
            trial = as_trial(observed, design.cohort(batch.seed, replicate, observed), all_named=analyses.all_named)
            analyse(trial, design.key(external=True), True, target)


def result_versions(methods: Mapping[str, Method]) -> dict[str, str]:
    """Return the versions of the software that decides a batch's numbers. They must not change within a study."""
    estimators = {method.estimator.name: method.estimator.version for method in methods.values()}
    return {"trialswitch": __version__, "numpy": np.__version__} | {
        f"estimator {name}": v for name, v in estimators.items()
    }
