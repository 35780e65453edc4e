"""The rules that say where a condition may not select what its author meant."""

from trialswitch_schemas.rules import Rule

BLANK_EVENT = Rule(
    "W70",
    "The condition for an event holds for subjects whose text is blank, so they count as having had the event.",
    "If a blank means that there was no event, add 'and not missing(VARIABLE)' to the condition.",
)
OTHER_CASE = Rule(
    "W71",
    "A text pattern matches some values only because letter case is ignored.",
    "If these values are meant, put the variable in upcase() and the pattern in capitals. Otherwise exclude them.",
)
BLANK_SELECTED = Rule(
    "N40",
    "A condition holds for subjects whose text is blank.",
    "To leave these subjects out, add 'and not missing(VARIABLE)' to the condition.",
)
