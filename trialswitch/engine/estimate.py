"""One method on a plain DataFrame: a thin layer that writes a plan and runs it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from trialswitch.audit.chain import AuditLog
from trialswitch.datasets.dataset import variable_name
from trialswitch.engine.call import Call, Source, Table, Visits, as_list_if_array
from trialswitch.engine.execute import execute
from trialswitch.engine.fit import Fit
from trialswitch.engine.prepare import load_document, prepare
from trialswitch.errors import EstimationError, Finding, InputError, TrialswitchWarning, refusal
from trialswitch.estimator.registry import PluginError, Registry
from trialswitch.parallel import no_progress
from trialswitch.results.run import Results
from trialswitch.units import DAYS_PER, parse_unit

_COHORT_KEYS = ("missing", "categorical", "same_day")


def estimate(
    patients: pd.DataFrame,
    method: str,
    *,
    time: str,
    event: str,
    arm: str,
    control: object = None,
    experimental: object = None,
    switch: Source = None,
    progression: Source = None,
    cutoff: Source | float = None,
    exposure_end: Source = None,
    subject: str | None = None,
    longitudinal: pd.DataFrame | None = None,
    visit_time: str | None = None,
    external: pd.DataFrame | None = None,
    entry: Source = None,
    time_unit: str = "days",
    **options: Any,
) -> Fit:
    """Estimate the effect of treatment with one method, from a table with one row for each patient.

    All times count from randomisation, in `time_unit`. A time is missing (NaN), and not 0, for a patient in whom the
    event was not observed.

    Parameters
    ----------
    patients : pandas.DataFrame
        One row for each randomised patient. It is not changed.
    method : str
        The method. `trialswitch.methods()` also lists those of any plugins.

        - No adjustment: ``"itt"`` (intention to treat).
        - Simple adjustments: ``"censor_switchers"``, ``"exclude_switchers"`` and ``"time_varying_treatment"``.
        - With a common treatment effect: ``"rpsftm"`` (rank-preserving structural failure time model) and ``"ipe"``
          (iterative parameter estimation).
        - Two-stage estimation: ``"tse"``, and ``"tse_gest"`` with g-estimation.
        - Weighting: ``"ipcw"`` (inverse probability of censoring weighting) and ``"msm"`` (marginal structural model).
        - Imputation from non-switchers: ``"rsi"`` (risk sets) and ``"kmi"`` (Kaplan-Meier curves).
        - External controls in place of switchers: ``"tvw"``, ``"wrsi"``, ``"wkmi"`` and ``"ec_switchers"``.
        - External controls in place of the control arm: ``"ec_treated"`` and ``"ec_unweighted"``.
    time, event : str
        The columns with the time to the event or to censoring, and with 1 for an event and 0 for a censoring.
    arm : str
        The column with the randomised arm.
    control, experimental : optional
        The values of `arm` in each arm; a list pools several. `experimental` is needed only if there are over two arms.
    switch : str or dict, optional
        The column with the time of the switch. Only switches in the control arm count, unless this is
        ``{"time": column, "arms": "both"}``.
    progression : str, optional
        The column with the time of disease progression.
    cutoff : str or float, optional
        The column with the time from randomisation to the data cut-off, or one time for all. Recensoring needs it.
    exposure_end : str, optional
        The column with the time of the last dose of the experimental treatment, for ``exposure="on_treatment"``.
    subject : str, optional
        The column that identifies the patients. ``id=`` is accepted too. By default the index identifies them.
    longitudinal : pandas.DataFrame, optional
        Time-varying covariates: one row for each visit, with the `subject` column, the `visit_time` column, and one
        column for each variable. A value holds until the next one. It may include the visits of external controls.
    visit_time : str, optional
        The column of `longitudinal` with the time of the visit. Values up to day 1 are the baseline.
    external : pandas.DataFrame, optional
        External controls, with the same column names as `patients`.
    entry : str, optional
        The column of `external` with the time at which a patient entered the database.
    time_unit : {"days", "weeks", "months", "years"}, default "days"
        The unit of all times, in the tables and in the results.
    **options
        The method's options, such as `strata`, `covariates`, `denominator`, `recensor`, `bootstrap` and `extrapolate`;
        the command ``trialswitch methods NAME`` lists them. `vary`, `subgroups`, `seed`, `missing`, `categorical` and
        `same_day` are as in a plan.

    Returns
    -------
    Fit
        The hazard ratio, the adjusted data, the curves and the diagnostics.

    Raises
    ------
    InputError
        If a table or an argument cannot be used.
    EstimationError
        If the method gives no hazard ratio for these data.

    Warns
    -----
    TrialswitchWarning
        For each doubt about the data or about an assumption of the method.

    Examples
    --------
    The drug lengthens survival by half, and 60% of the control patients who reach day 200 switch to it.

    >>> import numpy as np, pandas as pd, trialswitch
    >>> rng = np.random.default_rng(1)
    >>> drug = np.arange(4000) % 2 == 1
    >>> days = rng.exponential(np.where(drug, 600, 400))
    >>> switch = np.where(~drug & (days > 200) & (rng.random(4000) < 0.6), 200, np.nan)
    >>> days = np.where(switch > 0, 200 + (days - 200) * 1.5, days)
    >>> patients = pd.DataFrame({"drug": drug * 1, "days": days.clip(max=1500), "died": days < 1500, "switch": switch})
    >>> fit = trialswitch.estimate(
    ...     patients, "rpsftm", time="days", event="died", arm="drug", control=0, switch="switch", cutoff=1500
    ... )
    >>> bool(fit.hr_lower < 1 / 1.5 < fit.hr_upper)
    True
    >>> fit.summary().columns.tolist()
    ['estimate', 'lower', 'upper', 'p_value']
    """
    options = {key: as_list_if_array(value) for key, value in options.items()}
    later = {"subject": subject, "longitudinal": longitudinal, "visit_time": visit_time}
    # A plugin may have had an option of one of these names before it became an argument.
    options |= {name: value for name in _option_names(method) & set(later) if (value := later.pop(name)) is not None}
    if later.get("subject") is None and _is_column(options.get("id"), patients):
        later["subject"] = options.pop("id")
    times = {"progression": progression, "switch": switch, "cutoff": cutoff, "exposure_end": exposure_end}
    shared = {"time_unit": time_unit} | {key: options.pop(key) for key in _COHORT_KEYS if key in options}
    identifier: Any = later.get("subject")
    mentioned = _mentioned([time, event, arm, entry, identifier, times, options])
    ours, theirs = Table(patients, "patients", mentioned, identifier), None
    trial = ours.keys(time, event, times) | shared | {"arms": ours.arms(arm, control, experimental, external)}
    plan: dict[str, Any] = {
        "plan_version": 1,
        "study": {"id": "estimate", "title": f"{method} on {len(patients)} patients"},
        "trial": trial,
        "analyses": [{"id": method, "method": method, **options}],
    }
    names = ours.names | {"AVAL": str(time), "CNSR": str(event)}
    if external is not None:
        theirs = Table(external, "external", mentioned, identifier if _is_column(identifier, external) else None)
        own = {key: times[key] for key in ("progression", "switch") if theirs.has(times[key])}
        plan["external"], names = theirs.keys(time, event, own | {"entry": entry}) | shared, theirs.names | names
    elif entry is not None:
        raise refusal("ARGUMENT", "entry", "`entry` names a column of `external`. Give that table too.")
    if longitudinal is not None and "longitudinal" in later:
        visits = Visits(longitudinal, ours, visit_time, DAYS_PER[parse_unit(time_unit) or "days"], _mentioned(options))
        trial |= visits.of(ours, theirs)
        plan.get("external", {}).update(visits.of(theirs, ours) if theirs else {})
        names = visits.names | names
    elif later.get("visit_time") is not None:
        raise refusal("ARGUMENT", "visit_time", "`visit_time` names a column of `longitudinal`. Give that table too.")
    plan["report"] = {
        "labels": {own: names[own] for own in sorted(map(variable_name, mentioned)) if own in names and own}
    }
    results, said = _run(plan, call := Call({variable_name(word): word for word in sorted(mentioned)} | names))
    return Fit(results, plan, said, ours, theirs, call)


def _run(plan: dict[str, Any], call: Call) -> tuple[Results, list[str]]:
    """Run the plan, and raise its warnings in Python even if it then fails, since they often say why."""
    named, frames = dict(plan), {}
    for cohort, table in (("trial", "patients"), ("external", "external")):
        for key, name in (("adsl", table), ("longitudinal", "longitudinal" + " (external)" * (cohort == "external"))):
            if key in plan.get(cohort, ()):
                frames[name], named[cohort] = plan[cohort][key], named[cohort] | {key: name}
    try:
        results = execute(prepare(*load_document(named, frames)), AuditLog(), 1, False, no_progress)
    except InputError as error:
        _warn(_warnings(findings := call.findings(error.findings)))
        raise InputError(findings) from None
    (result,) = results.analyses
    _warn(said := [*_warnings(call.findings(results.findings)), *map(call.write, result.all_warnings)])
    if result.failure:
        raise EstimationError(call.write(result.failure))
    return results, said


def _warnings(findings: Iterable[Finding]) -> list[str]:
    return [str(finding) for finding in findings if finding.severity == "warning"]


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, TrialswitchWarning, stacklevel=4)


def _option_names(method: str) -> set[str]:
    with suppress(PluginError, KeyError, TypeError):
        return set(Registry().load(method).options.model_fields)
    return set()


def _is_column(name: object, frame: object) -> bool:
    if name is None or not isinstance(frame, pd.DataFrame):
        return False
    return variable_name(name) in map(variable_name, [*frame.columns, *filter(None, [frame.index.name])])


def _mentioned(value: object) -> set[str]:
    """Return every word of the arguments that could name a column, including those within model terms."""
    if isinstance(value, Mapping | list | tuple):
        parts = [*value, *value.values()] if isinstance(value, Mapping) else value
        return {text for part in parts for text in _mentioned(part)}
    return {str(value), *re.split(r"\s*[*(),]\s*", str(value).strip())}
