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
DUPLICATE_RECORD = Rule("E06", "USUBJID and PARAMCD are repeated.", "Choose one for each subject with `records`.")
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
BEFORE_START = Rule("E13", "A time is before the start.", "Check it against the origin.")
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
TOO_MANY_LEVELS = Rule("E25", "A subgroup variable has over 20 values.", "Group them with `derive`.")
MISMATCHED_TYPES = Rule(
    "E26",
    "A condition compares values of different types.",
    "Quote text but not numbers, and write dates as YYYY-MM-DD.",
)
NO_ORIGIN = Rule(
    "E27",
    "Dates must be counted from a start, but there is no STARTDT, STARTDTM or RANDDT.",
    "Name the variable as `origin`.",
)
NO_COMMON_SUBJECT = Rule("E28", "No subject of a dataset is in ADSL.", "Check that both spell USUBJID alike.")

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
UNITS_DISAGREE = Rule("W13", "The data names another unit than the one in use.", "Check which is right.")
NO_SOURCE_RECORD = Rule(
    "W14", "Subjects have no record of a parameter that gives a time.", "They count as not having had that event."
)
DAY_AGAINST_DATE = Rule("W15", "ADY disagrees with ADT − STARTDT + 1.", "ADT is used.")
FOLLOW_UP_AFTER_SWITCH = Rule(
    "W16",
    "External controls switched treatment.",
    "They are analysed as observed; censor or remove them if the switch matters.",
)
UNMATCHED_VALUE = Rule("W17", "No record has a value that the plan names.", "Check its spelling.")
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
CNSR_AGAINST_DESCRIPTION = Rule(
    "W23", "CNSR contradicts EVNTDESC or CNSDTDSC.", "CNSR is used: 0 is an event. Check that it is not reversed."
)
AGAINST_DEATH = Rule(
    "W24", "The endpoint contradicts ADSL's record of death.", "The endpoint is used; check CNSR, and the data cut."
)
DEATH_AS_PROGRESSION = Rule(
    "W25",
    "An event that is described as a death counts as a progression or switch, since it is not the endpoint's death.",
    "Correct the dates, or list the events that count under `description`.",
)
DOUBTFUL_UNIT = Rule("W26", "A time may be in another unit than the endpoint.", "Say which, with `unit` beside `time`.")
UNUSED_TIME = Rule(
    "W27",
    "A time that no analysis needs cannot be derived, and is left out of the tables.",
    "Correct it before adding an analysis that needs it.",
)
NEAR_MISS = Rule(
    "W28", "A value nearly matches another, and is taken as different.", "Correct it, or name both spellings."
)
ARMS_DISAGREE = Rule("W29", "Two variables disagree on the arm.", "The plan's is used; check that it is as randomised.")
TIMES_DISAGREE = Rule("W30", "Two variables disagree on one time.", "The first is used; check which is right.")
MIXED_UNITS = Rule("W31", "A covariate has more than one unit.", "Its values are used as they are; convert them.")
TEXT_AND_NUMBER = Rule(
    "W32", "A condition compares text with a number.", "Check what it selects; quote text, but not numbers."
)
UNDATED_RECORD = Rule(
    "W33",
    "A record that would give a time has no date, and is skipped.",
    "Impute the date, or leave it out in `where`.",
)
NOTHING_SELECTED = Rule("W34", "No record of an analysed subject meets a condition.", "Nobody has that time.")
APPROXIMATE_CUT = Rule(
    "W35",
    "An earlier cut is only approximate for an endpoint that is assessed at visits.",
    "Follow-up is censored on the date of the cut, not at the last assessment before it.",
)
IDLE_CUT = Rule("W36", "No follow-up goes past `cut_at`.", "It still counts as the cut-off; check the date.")
STRANGER = Rule("W37", "Records of subjects who are not in ADSL are ignored.", "Use datasets from one data cut.")
MOVED_ORIGIN = Rule(
    "W38", "`origin` differs from STARTDT, so AVAL is counted again from it.", "Remove `origin` to use AVAL as it is."
)
NEVER_AT_RISK = Rule(
    "W39", "Subjects who entered at or after the end of their follow-up are left out.", "Check `entry` and its unit."
)
NO_ENTRY = Rule("W40", "Subjects without a time of entry are at risk from the start.", "Fill it in if they were not.")
LATE_BASELINE = Rule(
    "W41",
    "A record with ABLFL = Y applies from the start, but was measured over four weeks after it.",
    "If it is a later period's baseline, leave it out in `where`.",
)
WORD_AMONG_NUMBERS = Rule(
    "W42",
    "Longitudinal records without AVAL have words in AVALC, and are skipped; the earlier value holds.",
    "List the parameter under `categorical` if they are results.",
)
UNKNOWN_EVENT = Rule(
    "W43", "A missing value leaves open whether there was an event.", "These subjects are censored; fill it in."
)
UNUSED_SCHEMA = Rule(
    "W44", "A sponsor's schema checks nothing, since the plan has no such dataset.", "Add or remove one."
)
EXPOSURE_BEFORE_SWITCH = Rule(
    "W45",
    "A control's exposure ends before their switch.",
    "`exposure_end` must be the end of the experimental drug, not of the first treatment.",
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
MISSING_IN_CONDITION = Rule(
    "N10",
    "A condition does not hold for subjects whose value is missing.",
    "SAS would take it as the smallest value; add `or VARIABLE is missing` to include them.",
)
ORIGIN_AT_RANDOMISATION = Rule(
    "N11", "There is no STARTDT, so dates are counted from RANDDT.", "If AVAL counts from another date, set `origin`."
)
ENTERED_AFTER_CUT = Rule("N12", "Subjects who entered after `cut_at` are left out.")
BEFORE_ORIGIN = Rule("N13", "A record from before the origin gives no time.")
