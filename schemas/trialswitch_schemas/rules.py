"""The wording of every data check. Errors stop a run, warnings go into the report, and notes count patients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import pandera.pandas as pa

from trialswitch.messages import THE_PLAN, Either, Key, Medium, Message, Phrase, Var

RULES: dict[str, Rule] = {}
_SEVERITY: dict[str, Literal["error", "warning", "note"]] = {"E": "error", "W": "warning", "N": "note"}

# A call of `trialswitch.estimate` has plain tables in place of ADaM datasets.
ADSL = Either("ADSL", "the table of patients")
ORIGIN = Either("the time origin", "time zero")
ENDPOINT_TIME = Either("AVAL", Var("AVAL"))
_EACH_PARAMETER = Either("parameter", "variable")


def only_in_plan(*phrase: Phrase) -> Phrase:
    """Return words that a call of `trialswitch.estimate` leaves out."""
    return Either(phrase, "")


@dataclass(frozen=True)
class Rule:
    """A data check. The first letter of its id gives the severity."""

    id: str
    finding: Phrase
    consequence: Phrase = ""
    advice: Phrase = ""

    def __post_init__(self) -> None:
        if RULES.setdefault(self.id, self) != self:
            raise ValueError(f"Two rules have the id {self.id}.")

    @property
    def severity(self) -> Literal["error", "warning", "note"]:
        return _SEVERITY[self.id[0]]

    @property
    def problem(self) -> str:
        """The finding and its consequence, as the reference lists them."""
        return Medium().sentences(self.finding, self.consequence)

    @property
    def next_step(self) -> str:
        return Medium().write(self.advice)

    def message(self, detail: Phrase = "") -> Message:
        """Add the particulars of one case. If `detail` is a message with advice, that advice replaces the rule's."""
        own = detail if isinstance(detail, Message) else Message(detail)
        return Message(
            sentences(self.finding, own.finding),
            sentences(self.consequence, own.consequence),
            own.advice or self.advice,
        )

    def holds(self, test: Callable[[Any], Any], variable: str = "") -> pa.Check:
        """Make a pandera check from a test that is true for each row that keeps this rule."""
        return pa.Check(test, name=self.id, title=variable, description=self.problem, ignore_na=False)


def sentences(*phrases: Phrase) -> Phrase:
    """Join phrases with spaces. A phrase that is empty, in a plan or in a call, gets no space there."""
    joined: list[Phrase] = []
    for phrase in filter(None, phrases):
        if joined and isinstance(phrase, Either):
            joined.append(Either(*((" ", own) if own else "" for own in (phrase.in_plan, phrase.in_call))))
        else:
            joined += [" ", phrase] if joined else [phrase]
    return tuple(joined)


MISSING_VARIABLE = Rule(
    "E01",
    ("A variable that ", THE_PLAN, " needs was not found."),
    advice="Correct the name, or add the variable to the data.",
)
MISSING_PARAMETER = Rule(
    "E02",
    ("A parameter that ", THE_PLAN, " needs has no records."),
    advice=("Correct the name of the parameter in ", THE_PLAN, "."),
)
MISSING_VALUE = Rule(
    "E03",
    ("A selection in ", THE_PLAN, " leaves no patients or records."),
    advice=("Correct the value in ", THE_PLAN, "."),
)
MISSING_SUBJECT = Rule(
    "E04", "The subject identifier is blank on some records.", advice="Fill it in, or remove these records."
)
DUPLICATE_SUBJECT = Rule(
    "E05",
    "The same subject identifier occurs on more than one record.",
    advice=Either(
        ("Keep one record per patient, or set ", Key("subject"), " to an identifier that is unique in the study."),
        ("Give one row per patient, and pass repeated measurements as ", Key("longitudinal"), "."),
    ),
)
DUPLICATE_RECORD = Rule(
    "E06",
    "Some patients have more than one record of the same parameter.",
    advice=("Choose one record per patient with a condition in ", Key("records"), "."),
)
UNKNOWN_SUBJECT = Rule(
    "E07",
    ("Some endpoint records belong to patients who are not in ", ADSL, "."),
    advice="Use datasets from the same data cut, and check that both spell the subject identifier alike.",
)
NO_ENDPOINT = Rule(
    "E08",
    "Some patients in the analysis population have no record of the endpoint.",
    advice=("Add their records, or leave these patients out with ", Key("population"), "."),
)
BAD_AVAL = Rule(
    "E09",
    "The time to the event or to censoring is missing or negative.",
    advice="Give every patient a time of zero or more, including censored patients.",
)
BAD_CNSR = Rule(
    "E10",
    "The censoring indicator is missing, negative or not a whole number.",
    advice="Use 0 for an event and a positive whole number for a censored time.",
)
UNREADABLE = Rule(
    "E11", "Some values cannot be read.", advice=("Correct the values, or name another variable in ", THE_PLAN, ".")
)
UNKNOWN_UNIT = Rule(
    "E12",
    "The time unit of the endpoint is needed, but the data give no unit or more than one.",
    advice=("Give all times in one unit, and set ", Key("time_unit"), " to days, weeks, months or years."),
)
BEFORE_START = Rule(
    "E13",
    ("Some times lie before ", ORIGIN, "."),
    advice="Correct these times. Leave the value empty if the event did not happen.",
)
AFTER_FOLLOW_UP = Rule(
    "E14",
    "A switch or progression is recorded after the end of the patient's follow-up.",
    advice="Check these times and their unit against the endpoint. Leave the value empty if the event did not happen.",
)
PAST_CUTOFF = Rule(
    "E15",
    "Follow-up continues after the data cut-off.",
    advice=("Censor follow-up at the cut-off, or correct ", Key("cutoff"), "."),
)
MISSING_CUTOFF = Rule(
    "E16",
    "The data cut-off is missing for some patients.",
    advice=("Fill it in, or give one ", Either("date", "time"), " for all patients as ", Key("cutoff"), "."),
)
CONFLICTING_VALUES = Rule(
    "E17",
    (
        "Some patients have different values of a longitudinal ",
        _EACH_PARAMETER,
        " ",
        Either("on one day.", "at one time."),
    ),
    advice=("Set ", Key("same_day"), " to last, mean, min or max, or keep only one of the values."),
)
UNDATED_VALUE = Rule(
    "E18",
    "Some longitudinal values have no time of measurement.",
    advice=("Fill in ", Either("ADY or ADT", "the time of the visit"), ", or remove these records."),
)
IN_BOTH_COHORTS = Rule(
    "E19",
    "The same subject identifier occurs in the trial and in the external cohort.",
    advice="If these are the same patients, remove them from the external cohort. "
    "Otherwise add a prefix to the external identifiers.",
)
MISSING_COVARIATE = Rule(
    "E20",
    "A stratification variable or covariate is missing for some patients.",
    advice=("Fill in the values, or set ", Key("missing", "exclude"), " to leave out and list these patients."),
)
UNCLEAR_TYPE = Rule(
    "E21",
    "It is unclear whether the variable is numeric or categorical.",
    advice=("Store it as numbers only, or list it under ", Key("categorical"), "."),
)
UNCLEAR_LEVELS = Rule(
    "E22", "Some values of a categorical variable differ only in letter case.", advice="Spell each value in one way."
)
UNCLEAR_SOURCE = Rule(
    "E23",
    "One name stands for two variables, such as a baseline variable and a longitudinal one.",
    advice="Rename one of the two.",
)
SPONSOR_SCHEMA = Rule("E24", "The data do not meet the sponsor's schema.", advice="Correct the data or the schema.")
TOO_MANY_LEVELS = Rule(
    "E25",
    "A subgroup variable has more than 20 different values.",
    advice=("Group the values into fewer categories", only_in_plan(" with ", Key("derive")), "."),
)
MISMATCHED_TYPES = Rule(
    "E26",
    "A condition compares values of different types.",
    advice="Put text in quotes, write numbers without quotes, and write dates as YYYY-MM-DD.",
)
NO_ORIGIN = Rule(
    "E27",
    (
        "Dates must be counted from a start date, but the data have none",
        only_in_plan(" in STARTDT, STARTDTM or RANDDT"),
        ".",
    ),
    advice=Either(("Name the variable with the start date as ", Key("origin"), "."), "Give times in place of dates."),
)
NO_COMMON_SUBJECT = Rule(
    "E28",
    ("The subject identifiers of this dataset do not match those of ", ADSL, "."),
    advice="Spell the identifiers alike in both, including any prefix and leading zeros.",
)
MISREAD_DATES = Rule("E29", "The dates of this variable lie far outside the patients' follow-up.")
WHOLE_ARM_SWITCHES = Rule(
    "E30",
    "Nearly all patients of the experimental arm have a switch time at the start of follow-up.",
    "This marks the start of their randomised treatment, or stands for no switch. "
    "If it counted as a switch, these patients would be analysed as untreated.",
    "Leave the switch time empty for patients who did not switch.",
)

REQUIRED_VARIABLE = Rule(
    "W01",
    "A variable that ADaM requires is absent.",
    "The analysis does not need it.",
    "Add the variable if the dataset will be submitted.",
)
BAD_FLAG = Rule(
    "W02",
    "A flag variable has values other than Y, N and blank.",
    "A condition that tests for Y does not select these patients.",
    "Recode the flag.",
)
PARAM_MISMATCH = Rule(
    "W03",
    "The names and codes of the parameters do not match one to one.",
    "Records are selected by their code, so records of different endpoints may be mixed.",
    ("Give each ", Var("PARAMCD"), " one ", Var("PARAM"), " of its own."),
)
DIFFERS_FROM_ADSL = Rule(
    "W04",
    ("A variable has different values in ", ADSL, " and on the endpoint's record."),
    ("The value in ", ADSL, " is used."),
    "Check that both datasets come from the same data cut.",
)
AVAL_AGAINST_DATES = Rule(
    "W05",
    ("The time in ", ENDPOINT_TIME, " disagrees with its dates", only_in_plan(" (ADT − STARTDT + 1)"), "."),
    (ENDPOINT_TIME, " is used, so the results are wrong if the dates are right."),
    ("Check the derivation and the unit of ", ENDPOINT_TIME, "."),
)
ZERO_AVAL = Rule(
    "W06",
    "The time to the event or to censoring is zero for some patients.",
    "These patients stay in the analysis, with no follow-up.",
    "Check that zero does not stand for a missing time.",
)
NO_OVERLAP = Rule(
    "W07",
    "The values of a variable in the external cohort do not overlap with those in the trial.",
    "The two cohorts cannot be balanced where they do not overlap.",
    "Check that both cohorts use the same coding and unit.",
)
LIKE_A_FORMULA = Rule(
    "W08",
    "Some values begin with a character that spreadsheet programs take as the start of a formula.",
    "The CSV outputs keep these values unchanged.",
    "When you open the CSV outputs in a spreadsheet, import these columns as text.",
)
EXCLUDED = Rule(
    "W09",
    "Patients with a missing value are left out of each analysis that needs this variable.",
    "The comparison may be biased if these patients differ from the others.",
    "Compare the results with an analysis that does not need this variable, or impute the values.",
)
HOW_READ = Rule("W10", "Reading the file needed an assumption.")
NA_AS_VALUE = Rule(
    "W11",
    "A categorical variable contains the text NA.",
    "NA is analysed as a category of its own, and not as a missing value.",
    "If NA means missing, leave the field empty.",
)
NO_ARM = Rule(
    "W12",
    "Some patients have no treatment arm.",
    "These patients are left out of every analysis.",
    ("Fill in the arm, or leave these patients out", only_in_plan(" with ", Key("population")), "."),
)
UNITS_DISAGREE = Rule(
    "W13",
    "The data name a different time unit from the one that is used.",
    "If the data are right, the times are on the wrong scale.",
    "Check which unit is right, and correct the other.",
)
NO_SOURCE_RECORD = Rule(
    "W14",
    "Some patients have no record of a parameter from which a time is taken.",
    "These patients count as not having had that event.",
    "Add their records if the event was assessed.",
)
DAY_AGAINST_DATE = Rule(
    "W15",
    ("The study day of some longitudinal records disagrees with their date", only_in_plan(" (ADT − STARTDT + 1)"), "."),
    "The date is used.",
    "No change is needed if the study day counts from the first dose. Otherwise check the dates.",
)
FOLLOW_UP_AFTER_SWITCH = Rule(
    "W16",
    "Some external controls switched treatment.",
    "Their follow-up is analysed as observed, so it includes any effect of the later treatment.",
    "If that treatment affects the endpoint, censor or remove these patients in the external data.",
)
UNMATCHED_VALUE = Rule(
    "W17",
    ("A value that ", THE_PLAN, " names does not occur in the data."),
    "If the value is misspelt, the wrong patients or records are selected.",
    "Check its spelling.",
)
DISTANT_CUTOFF = Rule(
    "W18",
    "The data cut-off lies long after the end of all follow-up in the trial.",
    "Recensoring uses the cut-off as the longest possible follow-up, so a placeholder biases recensored analyses.",
    ("Give these patients the real data cut-off in ", Key("cutoff"), "."),
)
SWITCH_AT_START = Rule(
    "W19",
    "Some patients have a switch time at the start of follow-up, as when 0 is filled in for non-switchers.",
    "These patients count as having switched at once, so every adjustment for switching is wrong if they did not.",
    "Leave the switch time empty for patients who did not switch.",
)
NUMBERS_AS_LEVELS = Rule(
    "W20",
    "A covariate looks numeric, but is stored as text.",
    "Each of its values is analysed as a category.",
    ("Store it as numbers, or list it under ", Key("categorical"), " to confirm that it is categorical."),
)
EXPERIMENTAL_SWITCH = Rule(
    "W21",
    "Some patients of the experimental arm switched, but only switches in the control arm are counted.",
    "No adjustment removes the effect of the switches in the experimental arm.",
    (
        "To adjust for these switches too, ",
        Either(
            ("add ", Key("arms", "both"), " to ", Key("switch")),
            ("give ", Key("switch", {"time": "COLUMN", "arms": "both"})),
        ),
        ".",
    ),
)
OUT_OF_FIRST_STAGE = Rule(
    "W22",
    "Patients with a missing confounder at progression are left out of the first-stage model.",
    "They stay in the outcome model. The adjustment may be biased if they differ from other patients who progressed.",
    "Impute the confounder, or compare the results with an analysis that does not use it.",
)
CNSR_AGAINST_DESCRIPTION = Rule(
    "W23",
    "The censoring indicator contradicts the description of the event or the reason for censoring.",
    "The censoring indicator is used, with 0 as an event. If it is reversed, all results are wrong.",
    ("Check the derivation of ", Var("CNSR"), "."),
)
AGAINST_DEATH = Rule(
    "W24",
    ("The endpoint contradicts the record of death in ", ADSL, "."),
    "The endpoint is used as it stands, so deaths may be missed or misdated.",
    "Check that events and censored times are not reversed, and that all data come from the same data cut.",
)
DEATH_AS_PROGRESSION = Rule(
    "W25",
    "An event that is described as a death does not fall on the day of the patient's death in the endpoint.",
    "The event therefore counts as a progression or switch.",
    ("Correct the dates, or list the events that count under ", Key("description"), "."),
)
DOUBTFUL_UNIT = Rule(
    "W26",
    "A time variable may have a different unit from the endpoint.",
    "With the wrong unit, every analysis that uses this time is wrong.",
    Either(
        ("State the unit with ", Key("unit"), " beside ", Key("time"), "."),
        ("Give all times in ", Key("time_unit"), "."),
    ),
)
UNUSED_TIME = Rule(
    "W27",
    "A time that no analysis needs could not be derived.",
    "Its counts in the descriptive tables are not estimable.",
    "Correct it before you add an analysis that needs it.",
)
NEAR_MISS = Rule(
    "W28",
    "Two values are spelt almost alike.",
    "They are treated as different values, which is wrong if one is a typing error.",
    "If they mean the same, correct the data or name both spellings.",
)
ARMS_DISAGREE = Rule(
    "W29",
    "Two variables disagree on the treatment arm of some patients.",
    "The first variable is used. The comparison is randomised only if it holds the randomised arm.",
    "Check which variable holds the randomised arm.",
)
TIMES_DISAGREE = Rule(
    "W30",
    "Two variables that describe the same event disagree.",
    "The first variable is used, so the event is missed or misdated if the second is right.",
    "Check which variable is right.",
)
MIXED_UNITS = Rule(
    "W31",
    "A covariate is recorded in more than one unit.",
    "Its values are used without conversion, so they are not comparable between patients.",
    "Convert the values to one unit.",
)
TEXT_AND_NUMBER = Rule(
    "W32",
    "A condition compares text with a number.",
    "It may select other records than were intended.",
    "Check what it selects. Put text in quotes, and write numbers without quotes.",
)
UNDATED_RECORD = Rule(
    "W33",
    "Some records from which a time would be taken have no date.",
    "These records are skipped, so an event may be missed or dated too late.",
    ("Impute the dates, or leave these records out with ", Key("where"), "."),
)
NOTHING_SELECTED = Rule(
    "W34",
    "No record of an analysed patient meets the condition that defines a time.",
    "No patient has that event from this source.",
    ("Check the condition in ", Key("where"), "."),
)
APPROXIMATE_CUT = Rule(
    "W35",
    "An earlier data cut is applied to an endpoint that may be assessed only at visits.",
    "Follow-up is censored on the date of the cut, and not at the last assessment before it. "
    "The results are therefore approximate.",
    "For exact results, derive the endpoint again as of that date.",
)
IDLE_CUT = Rule(
    "W36",
    "No follow-up continues after the date of the earlier data cut.",
    "The cut removes no data, but its date still serves as the cut-off for recensoring.",
    ("Check the date in ", Key("cut_at"), "."),
)
STRANGER = Rule(
    "W37",
    ("Some records belong to patients who are not in ", ADSL, "."),
    "These records are ignored.",
    "Use data from the same data cut, and check that the subject identifiers are spelt alike.",
)
MOVED_ORIGIN = Rule(
    "W38",
    "The chosen time origin differs from the start date of the endpoint.",
    ("The endpoint is counted again from the chosen origin, so its times differ from ", ENDPOINT_TIME, "."),
    ("To use the endpoint's times as they are, remove ", Key("origin"), "."),
)
NEVER_AT_RISK = Rule(
    "W39",
    "Some external controls entered the database at or after the end of their follow-up.",
    "These patients were never at risk, and are left out.",
    ("Check ", Key("entry"), " and its unit."),
)
NO_ENTRY = Rule(
    "W40",
    "Some external controls have no time of entry into the database.",
    "They count as at risk from the start, which overestimates their survival if they entered later.",
    "Fill in the time of entry if they entered later.",
)
LATE_BASELINE = Rule(
    "W41",
    "A value that is flagged as the baseline was measured more than four weeks after the start of follow-up.",
    "The value applies from the start, although treatment may already have affected it.",
    ("If it is the baseline of a later period, leave it out with ", Key("where"), "."),
)
WORD_AMONG_NUMBERS = Rule(
    "W42",
    ("Some records of a numeric longitudinal ", _EACH_PARAMETER, " hold text in place of a number."),
    "These records are skipped, and the previous value is carried forward.",
    ("If the text is a result, list the ", _EACH_PARAMETER, " under ", Key("categorical"), "."),
)
UNKNOWN_EVENT = Rule(
    "W43",
    "A missing value leaves it open whether some patients had an event.",
    "These patients are censored, so events may be missed.",
    "Fill in the value.",
)
UNUSED_SCHEMA = Rule(
    "W44",
    "A sponsor's schema is given for a dataset that the analysis does not have.",
    "The schema checks nothing.",
    "Add the dataset, or remove the schema.",
)
EXPOSURE_BEFORE_SWITCH = Rule(
    "W45",
    "For some control patients, exposure ends before their switch.",
    "These switchers count as having had no time on the experimental treatment.",
    (Key("exposure_end"), " must be the end of the experimental treatment, and not of the control treatment."),
)
EVENTS_DISCARDED = Rule(
    "W46",
    "Some recorded events are not counted.",
    "If these events happened during follow-up, the counts and every analysis that uses them are wrong.",
    "Check the dates of these patients' records.",
)
IMPUTED_OUTSIDE = Rule(
    "W47",
    "Some imputed dates lie outside the patient's follow-up, although the true date may lie within it.",
    "These records are not counted, so a switch or progression may be missed or dated too late.",
    "Impute a date within follow-up if the event happened during the study. "
    "Otherwise leave these records out with a condition.",
)
START_OF_TREATMENT = Rule(
    "W48",
    "Some patients of the experimental arm have a switch time at the start of follow-up, as when 0 is filled in for "
    "non-switchers or the first dose is recorded.",
    "These times are not taken as switches, and they change no result.",
    "Leave the switch time empty for patients who did not switch.",
)
MISDATED_VISITS = Rule(
    "W49",
    "The dates of the longitudinal records lie outside the patients' follow-up.",
    "Time-varying covariates from these records would not change during follow-up.",
)

OUTSIDE_POPULATION = Rule("N01", "Patients outside the analysis population are left out.")
OTHER_ARM = Rule("N02", "Patients of other treatment arms are left out.")
SWITCH_AS_PROGRESSION = Rule(
    "N04", "Some patients switched before progression or without one.", "The switch counts as their progression."
)
LAST_DAY_SWITCH = Rule(
    "N05", "A switch at the very end of follow-up cannot affect the endpoint, and is not counted as a switch."
)
AFTER_ENDPOINT = Rule("N06", "A switch or progression after the end of follow-up for this endpoint is not counted.")
STILL_EXPOSED = Rule("N07", "Treated patients without an end of exposure count as treated until the end of follow-up.")
EMPTY_MEASUREMENT = Rule(
    "N08", "Longitudinal records without a value are skipped, and the previous value is carried forward."
)
DEATH_NOT_EVENT = Rule(
    "N09",
    "An event on the day of death is taken to be the death, and not a progression or switch.",
    advice=("To count such events, list their descriptions under ", Key("description"), "."),
)
MISSING_IN_CONDITION = Rule(
    "N10",
    "A condition does not select patients or records for which a number or date in it is missing.",
    advice="SAS would take a missing number as the smallest value. "
    "To select them, add 'or missing(VARIABLE)' to the condition.",
)
ORIGIN_AT_RANDOMISATION = Rule(
    "N11",
    "The endpoint has no start date, so dates are counted from the date of randomisation.",
    advice=only_in_plan("If the endpoint counts from another date, name that date as ", Key("origin"), "."),
)
ENTERED_AFTER_CUT = Rule("N12", "Patients who entered the study after the earlier data cut are left out.")
BEFORE_ORIGIN = Rule("N13", ("Records from before ", ORIGIN, " are taken as history, and are not counted."))
