"""The rules for model terms and covariates."""

from __future__ import annotations

from trialswitch.messages import Key
from trialswitch_schemas.rules import Rule

NOT_YET_KNOWN = Rule(
    "E40",
    "A model term uses progression where it is not yet known.",
    "The model would be given information from a patient's future.",
    "Remove the term.",
)
NO_PROGRESSION = Rule(
    "E41",
    "A model term uses progression, but no time of progression is available.",
    "",
    ("Say where it comes from with ", Key("progression"), ", or remove the term."),
)
NOT_POSITIVE = Rule(
    "E42",
    "A model term takes the logarithm of a value that is zero or negative.",
    "",
    "Correct the values, or use a spline in place of the logarithm.",
)
UNFIT_TERM = Rule(
    "E43",
    "A logarithm or a spline cannot be computed for a variable.",
    "",
    "Enter the variable without it.",
)

MANY_LEVELS = Rule(
    "W60",
    "A categorical variable has too many levels for the number of events.",
    "A model with so few events per level gives unstable estimates.",
    ("Combine levels with ", Key("derive"), ", or store the variable as a number if it is a measurement."),
)

DATE_AS_DAYS = Rule("N30", "A variable that holds dates is analysed as the number of days since 1 January 1960.")
