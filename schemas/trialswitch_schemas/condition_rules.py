"""The rules that say where a condition may not select what its author meant."""

from trialswitch_schemas.rules import Rule

BLANK_EVENT = Rule(
    "W70",
    "The condition for an event holds for patients whose text is blank.",
    "These patients count as having had the event.",
    "If a blank means that there was no event, add 'and not missing(VARIABLE)' to the condition.",
)
OTHER_CASE = Rule(
    "W71",
    "A text pattern matches some values only because letter case is ignored.",
    "SAS would not match these values, so it may select different patients.",
    "If the values are meant, put the variable in upcase() and write the pattern in capitals. Otherwise exclude them.",
)
BLANK_SELECTED = Rule(
    "N40",
    "A condition holds for patients whose text is blank.",
    "As in SAS, blank text is unequal to any other text and sorts before it.",
    "To leave these patients out, add 'and not missing(VARIABLE)' to the condition.",
)
