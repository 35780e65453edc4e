"""Every rule of the data checks. Errors stop a run, warnings go into the report, and notes count subjects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import pandera.pandas as pa

RULES: dict[str, Rule] = {}
_SEVERITY: dict[str, Literal["error", "warning", "note"]] = {"E": "error", "W": "warning", "N": "note"}


@dataclass(frozen=True)
class Rule:
    id: str
    problem: str
    next_step: str = ""

    def __post_init__(self) -> None:
        RULES[self.id] = self

    @property
    def severity(self) -> Literal["error", "warning", "note"]:
        return _SEVERITY[self.id[0]]

    def holds(self, test: Callable[[Any], Any], variable: str = "") -> pa.Check:
        """A pandera check that is true for each row that keeps this rule."""
        return pa.Check(test, name=self.id, title=variable, description=self.problem, ignore_na=False)


MISSING_VARIABLE = Rule("E01", "A variable that the plan needs is not there.", "Correct the name or add the variable.")
MISSING_PARAMETER = Rule("E02", "A parameter that the plan needs has no records.", "Correct the PARAMCD in the plan.")
MISSING_VALUE = Rule("E03", "No subject has a value that the plan names.", "Correct the value in the plan.")
MISSING_SUBJECT = Rule("E04", "USUBJID is blank.", "Fill it in or remove the record.")
DUPLICATE_SUBJECT = Rule("E05", "USUBJID is repeated.", "Keep one record per subject.")
DUPLICATE_RECORD = Rule("E06", "USUBJID and PARAMCD are repeated.", "Keep one record per subject and parameter.")
UNKNOWN_SUBJECT = Rule("E07", "An endpoint record has no subject in ADSL.", "Use datasets from one data cut.")
NO_ENDPOINT = Rule("E08", "An analysed subject has no endpoint record.", "Add the record or narrow `population`.")
BAD_AVAL = Rule("E09", "AVAL is missing or negative.", "Derive it again.")
BAD_CNSR = Rule(
    "E10", "CNSR is missing, negative or fractional.", "Use 0 for an event and a positive integer for a censoring."
)
UNREADABLE = Rule("E11", "A value cannot be read.", "Correct the value or the plan.")
UNKNOWN_UNIT = Rule(
    "E12",
    "The time unit is needed, but unknown or mixed.",
    "Set `time_unit` to days, weeks, months or years, with all AVAL in it.",
)
BEFORE_START = Rule("E13", "A time is before the start.", "Check it against STARTDT.")
AFTER_FOLLOW_UP = Rule(
    "E14", "A switch or progression is after the end of follow-up.", "Check it against AVAL and the time unit."
)
PAST_CUTOFF = Rule("E15", "Follow-up goes past the cut-off.", "Censor at the cut-off, or correct `cutoff`.")
MISSING_CUTOFF = Rule("E16", "The cut-off is missing.", "Fill it in, or give one date as `cutoff`.")
CONFLICTING_VALUES = Rule("E17", "A parameter has different values on one day.", "Keep one value per day.")
UNDATED_VALUE = Rule("E18", "A longitudinal value has no day.", "Fill in ADY or ADT, or remove the record.")
IN_BOTH_COHORTS = Rule(
    "E19",
    "A subject is in both the trial and the external cohort.",
    "Remove them from one, or make identifiers unique.",
)
MISSING_COVARIATE = Rule(
    "E20",
    "A stratum or covariate is missing.",
    "Fill it in, or set `missing: exclude` to drop and list these subjects.",
)
UNCLEAR_TYPE = Rule(
    "E21",
    "It is unclear whether a variable is a number or a category.",
    "Store it as numbers, or list it under `categorical`.",
)
UNCLEAR_LEVELS = Rule("E22", "Values differ only in letter case.", "Spell each value in one way.")
UNCLEAR_SOURCE = Rule(
    "E23", "A name is both an ADSL variable and a longitudinal parameter, or is taken twice.", "Rename one of them."
)
SPONSOR_SCHEMA = Rule("E24", "The sponsor's schema is not met.", "Correct the data or the schema.")
TOO_MANY_LEVELS = Rule("E25", "A subgroup variable has over 20 values.", "Group them in ADSL.")

REQUIRED_VARIABLE = Rule("W01", "A variable that ADaM requires is not there.", "The analysis does not need it.")
BAD_FLAG = Rule("W02", "A flag is not Y, N or blank.", "Recode it.")
PARAM_MISMATCH = Rule("W03", "PARAM and PARAMCD do not match one to one.", "Give each parameter one name.")
DIFFERS_FROM_ADSL = Rule("W04", "A variable differs between ADSL and ADTTE.", "ADSL's value is used.")
AVAL_AGAINST_DATES = Rule(
    "W05", "AVAL disagrees with ADT − STARTDT + 1.", "AVAL is used; check its derivation and unit."
)
ZERO_AVAL = Rule("W06", "AVAL is zero.", "The subject stays in the analysis.")
NO_OVERLAP = Rule(
    "W07", "External values do not overlap the trial's.", "Check that both cohorts code the variable alike."
)
LIKE_A_FORMULA = Rule(
    "W08", "A spreadsheet would take a value for a formula.", "The CSV outputs keep it as it is; import them as text."
)
EXCLUDED = Rule(
    "W09",
    "Subjects with a missing value are left out of each analysis that needs it.",
    "Consider whether that biases the comparison.",
)
HOW_READ = Rule("W10", "The file needed an assumption.")
NA_AS_VALUE = Rule("W11", "The text NA is taken as a value.", "If it means missing, leave the field empty.")
NO_ARM = Rule("W12", "Subjects without an arm are left out.", "Fill in the arm or narrow `population`.")
UNIT_AGAINST_AVALU = Rule("W13", "`time_unit` differs from AVALU.", "`time_unit` is used; check which is right.")
NO_SOURCE_RECORD = Rule(
    "W14", "Subjects have no record of a parameter that gives a time.", "They count as not having had that event."
)
DAY_AGAINST_DATE = Rule("W15", "ADY disagrees with ADT − STARTDT + 1.", "ADT is used.")
FOLLOW_UP_AFTER_SWITCH = Rule(
    "W16",
    "External controls switched treatment.",
    "They are analysed as observed; censor or remove them if the switch matters.",
)
UNMATCHED_VALUE = Rule("W17", "No record has one of several values that the plan lists.", "Check its spelling.")
DISTANT_CUTOFF = Rule(
    "W18", "All follow-up ends over a year before the cut-off.", "Recensoring depends on `cutoff`; check it."
)
SWITCH_AT_START = Rule(
    "W19", "A switch is at time zero.", "It counts as a switch; if zero means none, leave the value empty."
)
NUMBERS_AS_LEVELS = Rule(
    "W20",
    "A covariate that looks numeric is taken as categories.",
    "Store it as numbers, or list it under `categorical`.",
)
EXPERIMENTAL_SWITCH = Rule(
    "W21",
    "Subjects of the experimental arm switched, and the plan ignores it.",
    "No adjustment removes the effect of those switches; add `arms: both` to `switch` to count them.",
)
OUT_OF_FIRST_STAGE = Rule(
    "W22",
    "Subjects who lack a confounder at progression are left out of the first stage.",
    "They stay in the outcome model; consider whether they differ from the others who progressed.",
)

OUTSIDE_POPULATION = Rule("N01", "Subjects outside the population are left out.")
OTHER_ARM = Rule("N02", "Subjects of other arms are left out.")
SWITCH_AS_PROGRESSION = Rule("N04", "A switch before or without a recorded progression counts as progression.")
LAST_DAY_SWITCH = Rule("N05", "A switch on the last day of follow-up changes nothing, and is not counted.")
AFTER_ENDPOINT = Rule("N06", "A switch or progression after this endpoint's follow-up is ignored.")
STILL_EXPOSED = Rule("N07", "Treated subjects without an end of exposure count as treated to the end of follow-up.")
EMPTY_MEASUREMENT = Rule("N08", "Longitudinal records without AVAL are skipped; the earlier value holds.")
DEATH_NOT_EVENT = Rule(
    "N09", "An event on the day of death is taken to be the death.", "`description` names the events that count."
)
