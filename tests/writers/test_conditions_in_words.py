"""Conditions in an assessor's words."""

import pytest

from trialswitch.plan.conditions import parse_condition
from trialswitch.report.conditions import in_words

LABELS = {"AGE": "Age", "DRUG": "Drug", "SAFFL": "Safety Population Flag", "SURGFL": "Prior surgery flag"}


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        (
            'ITTFL = "Y" & SAFFL = "Y" & SURGFL = "Y" & XFL = "Y"',
            "Intent-to-treat and Safety and Prior surgery and XFL is Y",
        ),
        ('DRUG ne "A"', "Drug is not A"),
        ('DRUG not in ("A", "B")', "Drug is neither A nor B"),
        ("50 <= AGE < 70 or AGE = .", "(Age ≥ 50 and Age < 70) or Age is missing"),
        ("AGE not between 50 and 70", "Age < 50 or Age > 70"),
        ("not (AGE > 1 or not (X ne AGE and missing(DRUG)))", "Age ≤ 1 and X differs from Age and Drug is missing"),
        ("ADT <= '30JUN2020'd", "ADT is on or before 2020-06-30"),
        ("upcase(DRUG) like '%MAB'", 'Drug ends with "MAB"'),
        ("DRUG not like '%5#%%' escape '#'", 'Drug does not contain "5%"'),
        ("DRUG ^=: 'P'", 'Drug does not begin with "P"'),
        ("DRUG like 'A_B'", 'Drug matches the pattern "A_B" (% stands for any text and _ for one character)'),
    ],
)
def test_a_condition_in_words(condition, words):
    assert in_words(parse_condition(condition), lambda name: LABELS.get(name, name)) == words
