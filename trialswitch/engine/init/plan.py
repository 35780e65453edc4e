"""Write a commented plan. Values that the data do not show are left empty, so that `check` asks for them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from trialswitch.audit.folder import unwritable
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.parameter import read_parameter, select_records, time_unit
from trialswitch.derive.records import Records
from trialswitch.engine.init import proposals
from trialswitch.engine.init.datasets import FoundCohort, find_cohorts, parameters
from trialswitch.engine.init.proposals import Proposal, scalar
from trialswitch.errors import first_few, refusal

_NO_ARM = re.compile(r"scre?e?n.?fail|not.?(assigned|assgn|randomi|treated)", re.IGNORECASE)
_TRIAL_ANALYSES = """\
  - {id: censor, method: censor_switchers, role: sensitivity}
  - {id: rpsftm, method: rpsftm, role: sensitivity}"""
_FURTHER_ANALYSES = """\
  # IPCW and two-stage estimation need the variables that predict switching. `trialswitch methods` lists all methods.
  # - {id: ipcw, method: ipcw, denominator: [VARIABLE]}
  # - {id: tse, method: tse, confounders: [VARIABLE]}"""
_EXTERNAL_ANALYSES = "  - {id: tvw, method: tvw, role: sensitivity}"


def _line(key: str, value: str | None, comment: str = "", indent: int = 1) -> str:
    text = "  " * indent + f"{key}:" + ("" if value is None else f" {scalar(value)}")
    return f"{text:<28}  # {_one_line(comment)}" if comment else text


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _commented(lines: str) -> str:
    return re.sub(r"(?m)^( *)(?=\S)", r"\1# ", lines)


def _found(values: Iterable[str]) -> str:
    return first_few(values, 20)


def _proposed(key: str, comment: str, choices: Iterable[Proposal], indent: int = 1) -> list[str]:
    """Write an empty key, with commented values beneath it from which the user can choose one."""
    lines = [_line(key, None, comment, indent)]
    for choice in choices:
        lines += [_one_line(f"{'  ' * (indent + 1)}# {text}") for text in (choice.reason, choice.value) if text]
    return lines


def _knows_unit(cohort: FoundCohort, endpoint: str) -> bool:
    adtte, code = Records.whole(cohort.adtte[0], Log(), cohort.subject), endpoint.upper()
    try:
        rows = select_records(adtte, code, None, None)
        return time_unit(read_parameter(rows, code, rows.first_of(np.unique(rows.subjects))), None) is not None
    except Unusable:
        return False


def _others(names: Iterable[str]) -> str:
    return f"Also found: {_found(listed)}." if (listed := list(names)) else ""


def _records(cohort: FoundCohort, codes: list[str]) -> list[str]:
    """Propose `records` if a parameter has repeated records. `codes` begins with the endpoint's PARAMCD."""
    filters = ((code, proposals.record_filters(cohort.adtte[0], cohort.subject, code)) for code in codes)
    for code, found in filters:
        if found is None:
            continue
        comment = f"Some patients have several records of {code}. This condition must select one for each."
        # That is what ADaM's analysis flag is for.
        if code == codes[0] and found and found[0] == proposals.one_of("ANL01FL", "Y"):
            return [_line("records", found[0], f"{comment} {_others(found[1:])}".strip())]
        return _proposed("records", comment, [Proposal("", scalar(own)) for own in found[:6]])
    return []


def _longitudinal(cohort: FoundCohort) -> list[str]:
    measured = [
        dataset
        for dataset in cohort.others
        if "PARAMCD" in dataset and "AVAL" in dataset and ("ADY" in dataset or "ADT" in dataset)
        if not proposals.is_responses(dataset)
    ]
    if not measured:
        return []
    first, *rest = measured
    comment = f"Time-varying covariates: {_found(parameters(first))}. {_others(dataset.source for dataset in rest)}"
    return [_line("longitudinal", first.source, comment + " To use several, give a list." if rest else comment.strip())]


def _endpoint_in_adtte(cohort: FoundCohort) -> list[str]:
    codes = cohort.parameters
    endpoint = codes[0] if len(codes) == 1 else "OS" if "OS" in codes else None
    lines = [
        _line("adtte", cohort.adtte[0].source, _others(dataset.source for dataset in cohort.adtte[1:])),
        _line("endpoint", endpoint, f"The PARAMCD to analyse. Found: {_found(codes)}."),
        *_records(cohort, sorted(codes, key=lambda code: code != endpoint)),
    ]
    if not (codes and _knows_unit(cohort, endpoint or codes[0])):
        lines.append(_line("time_unit", None, "The data do not state AVAL's unit. Give days, weeks, months or years."))
    return lines


def _endpoint_in_adsl(cohort: FoundCohort) -> list[str]:
    comment = "There is no ADTTE. Name the date or time of the event or censoring, and the condition for an event."
    choices = list(proposals.endpoint(cohort))
    lines = _proposed("endpoint", comment, choices)
    if len(choices) == 1 and "VARIABLE" not in choices[0].value:
        lines = [f"  endpoint: {choices[0].value}  # There is no ADTTE. Check that these variables hold the endpoint."]
    if not {"STARTDT", "STARTDTM", "RANDDT"} & {*cohort.dates} and cohort.dates:
        lines.append(_line("origin", None, "The date from which times count, usually that of randomisation."))
    if not cohort.dates or any(choice.value.startswith("{time") for choice in choices):
        lines.append(_line("time_unit", None, "The unit of the times: days, weeks, months or years."))
    return lines


def _datasets(cohort: FoundCohort) -> list[str]:
    alone = "  # There is no ADSL, so every variable is taken from the endpoint's row of ADTTE."
    lines = [_line("adsl", cohort.adsl.source, _others(cohort.copies)) if cohort.adsl else alone]
    if cohort.subject != "USUBJID":
        lines.append(_line("subject", cohort.subject, "This variable identifies the patients, in place of USUBJID."))
    lines += [*(_endpoint_in_adtte if cohort.adtte else _endpoint_in_adsl)(cohort), *_longitudinal(cohort)]
    if flags := [name for name in cohort.variables if re.fullmatch(r"(?!ANL\d)\w+FL", name)]:
        usual = [name for name in ("ITTFL", "FASFL", "RANDFL", "SAFFL") if name in flags][:1]
        comment = f"A condition for the analysis population, or empty for all patients. Flags found: {_found(flags)}."
        lines += _proposed("population", comment, [Proposal("", proposals.one_of(name, "Y")) for name in usual])
    return [
        *lines,
        "  # Give each time as {date: VARIABLE}, {time: VARIABLE}, {paramcd: CODE} or {dataset: FILE, date: VARIABLE}.",
        "  # A time must count from the same origin as the endpoint.",
        _one_line(f"  # Dates found: {_found(cohort.dates)}. Possible times: {_found(cohort.times)}."),
        *_proposed("progression", "The time of disease progression.", proposals.progression(cohort)),
    ]


def _arm_variable(cohort: FoundCohort) -> str | None:
    candidates = cohort.arm_variables
    return candidates[0] if cohort.is_randomised or len(candidates) == 1 else None


def _treatment(cohort: FoundCohort) -> list[str]:
    variable = _arm_variable(cohort)
    comment = "The time of the treatment switch. Add `arms: both` within the braces if both arms switch."
    lines = _proposed("switch", comment, proposals.switch(cohort, variable))
    if doses := list(proposals.exposure(cohort, variable)):
        lines += _proposed(
            "exposure", "The dosing periods. Only analyses with `exposure: on_treatment` need them.", doses
        )
    cutoffs = [Proposal("", f"{{date: {scalar(name)}}}") for name in cohort.dates if "CUT" in name]
    return lines + _proposed("cutoff", "The data cut-off, as a variable or as one date such as 2024-06-13.", cutoffs)


def _arms(cohort: FoundCohort) -> list[str]:
    variable = _arm_variable(cohort)
    values = cohort.values(variable) if variable else []
    found = f"Found: {_found(values)}." if variable else "The value of `variable` for the control arm."
    found += " Delete this line for a single-arm trial with external controls." * (len(values) == 1)
    pooled = []
    if len(arms := [value for value in values if not _NO_ARM.search(value)]) > 2:
        others = [arm for arm in arms if arm != (proposals.likely_control(arms) or arms[0])]
        pooled = [
            Proposal(
                f"There are {len(arms)} arms. A list pools several into one:", f"[{', '.join(map(scalar, others))}]"
            )
        ]
    return [
        "  arms:",
        _line("variable", variable, f"Candidates: {_found(cohort.arm_variables)}.", 2),
        _line("control", None, found, 2),
        *_proposed("experimental", "Patients of any other arm are left out and counted.", pooled, 2),
        *["    # labels: {experimental: Pooled}"] * bool(pooled),
    ]


def _strata(cohort: FoundCohort) -> list[str]:
    found = [Proposal("", f"[{', '.join(map(scalar, names))}]") for names in [proposals.strata(cohort)] if names]
    return _proposed("strata", "The stratification factors, if any, as in [SEX, REGION].", found)


def starter_plan(folder: Path) -> str:
    (trial, *rest), unused = find_cohorts(folder)
    # A stray table with a row for each patient is no external cohort unless its name says so.
    others = [cohort for cohort in rest if cohort.adtte or cohort.is_external]
    unused += [
        f"{own.source} is not used, because it shares no subject with {trial.source}."
        for own in rest
        if not (own.adtte or own.is_external)
    ]
    studies = trial.values("STUDYID") if "STUDYID" in trial.variables else []
    can_adjust = bool(trial.dates or trial.times or trial.others or len(trial.parameters) > 1)
    lines = [
        "# Fill in the empty values, then run `trialswitch check` on this file. Paths are relative to this file.",
        "# Where a value is proposed beneath its key, you can use it by removing the # before it.",
        *(_one_line(f"# {reason}") for reason in unused),
        "plan_version: 2",
        "study:",
        _line("id", studies[0] if len(studies) == 1 else None),
        _line("title", None, "The study's title."),
        "trial:",
        *_datasets(trial),
        *_treatment(trial),
        *_arms(trial),
        *(["external:", *_datasets(others[0])] if others else []),
        *(_one_line(f"# Another cohort is in {cohort.source}.") for cohort in others[1:]),
        "# An estimand changes some keys of `trial` for the analyses that name it as their `estimand`.",
        "# estimands: {interim: {label: Interim analysis, cut_at: 2023-05-31}}",
        "defaults:",
        _line(
            "variant", "refined", "`refined` removes known biases but is unpublished. `published` follows the papers."
        ),
        *_strata(trial),
        *(
            [_line("balance", None, "The variables on which external controls are matched to switchers.")]
            if others
            else []
        ),
        "# report: {time_unit: months, landmarks: [12, 24]}",
        "analyses:",
        "  - {id: itt, method: itt, role: main}",
        _TRIAL_ANALYSES if can_adjust else _commented(_TRIAL_ANALYSES),
        _FURTHER_ANALYSES,
        "  # With external controls:",
        _EXTERNAL_ANALYSES if others else _commented(_EXTERNAL_ANALYSES),
    ]
    return "\n".join(lines) + "\n"


def init(folder: str | Path) -> Path:
    """Write a commented plan.yaml for the datasets in a folder, and return its path."""
    path = Path(folder, "plan.yaml")
    if path.exists():
        raise refusal("FOLDER", path, "There is already a plan in this folder. Move or rename it to get a new one.")
    try:
        path.write_bytes(starter_plan(path.parent).encode())
    except OSError as error:
        raise unwritable(path.parent, error) from error
    return path
