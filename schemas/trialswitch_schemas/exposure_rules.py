"""The rules for the dosing records of `trial.exposure`."""

from __future__ import annotations

from trialswitch.messages import Key
from trialswitch_schemas.rules import Rule

_WHERE = Key("trial.exposure.where")

END_BEFORE_START = Rule(
    "E44",
    "A dosing period ends before it starts.",
    "",
    ("Correct the dates, or leave the record out with ", _WHERE, "."),
)
CONTROL_TREATMENT = Rule(
    "E45",
    "Most control patients have a dose at the start of the trial, although they had not switched.",
    "The dosing records probably include the control treatment.",
    ("Select only the records of the experimental drug with ", _WHERE, "."),
)
NO_DOSES = Rule(
    "E46",
    "Most patients in the experimental arm have no dose during their follow-up.",
    "",
    ("Check ", _WHERE, ", and check that the start and the end of a period are dates and not study days."),
)

UNDATED_DOSE = Rule(
    "W61",
    "Some dosing records have no start date and are skipped.",
    "Their days count as time off the experimental drug.",
    ("Impute the dates, or leave the records out with ", _WHERE, "."),
)
OPEN_END = Rule(
    "W62",
    "Some dosing records have no end date, although a later record follows or follow-up ended with the event.",
    "Each such period is taken to last until the patient's next period starts, or else until the end of follow-up.",
    "Fill in the end dates if dosing stopped earlier.",
)
UNDOSED_SWITCHER = Rule(
    "W63",
    "Some switchers have no dose of the experimental drug during their follow-up.",
    "An on-treatment analysis counts them as never exposed, and removes no effect of their switch.",
    ("Check that the dataset and ", _WHERE, " include the doses after the switch."),
)
DOSE_WITHOUT_SWITCH = Rule(
    "W64",
    "Some control patients have doses of the experimental drug before their switch, or without a switch.",
    "An on-treatment analysis counts these days as time on the drug, and other analyses do not.",
    ("Check ", Key("trial.switch"), " and ", _WHERE, " against each other."),
)
DOSE_BEFORE_ORIGIN = Rule(
    "W65",
    "Some dosing periods start before the time origin.",
    "Only their days from the time origin onwards are counted.",
    ("Check the dates, or leave the records out with ", _WHERE, "."),
)
MANY_UNDOSED = Rule(
    "W66",
    "More than 10% of the patients in the experimental arm have no dose during their follow-up.",
    "An on-treatment analysis counts them as never exposed.",
    ("Check that the dataset and ", _WHERE, " include all doses."),
)

ONGOING = Rule("N31", "A censored patient's last dosing period has no end date, and lasts until the end of follow-up.")
UNDOSED = Rule("N32", "Patients in the experimental arm who have no dose count as never exposed.")
