"""What a condition selects and finds."""

import pytest

from trialswitch.datasets.reader import parse_dataset
from trialswitch.derive.conditions import Outcome
from trialswitch.derive.log import Log, Unusable
from trialswitch.derive.records import Records
from trialswitch.plan.conditions import parse_condition


def judged(condition, text):
    """The subjects selected from a CSV file, or None if it is refused, and each finding's subjects."""
    records = Records.whole(parse_dataset(text.encode(), "a.csv"), log := Log())
    try:
        outcome = Outcome(records, parse_condition(condition), ("population",))
        outcome.report(records.found, must_select=True)
        selected = "".join(records.subjects[outcome.true])
    except Unusable:
        selected = None
    return selected, {finding.rule: "".join(finding.subjects) for finding in log.findings}


PEOPLE = """USUBJID,AGE,SEX,FLAG,SITE,CODE,RANDDT,EXDT,RESULT,DRUG
a,40,F,Y,101,01,01MAR2021:23:00:00,22340,3,Drug
b,70,M,,102,02,02MAR2021,22341,PD,Drug.
c,NA,F,N,101,10,MAR2021,,9,Other
"""


@pytest.mark.parametrize(
    ("condition", "selected", "findings"),
    [
        ("AGE < 65", "a", {"N10": "c"}),
        ("AGE < 65 or SEX = 'f'", "ac", {}),
        ("FLAG = 'Y'", "a", {}),
        ("FLAG != 'Y'", "bc", {"N40": "b"}),
        ("FLAG != 'Y' or SEX = 'M'", "bc", {}),
        ("FLAG < 'Y'", "bc", {"N40": "b"}),
        ("AGE ne 40", "b", {"N10": "c"}),
        (". < AGE < 65", "a", {}),
        ("DRUG like 'Dr%'", "ab", {}),
        ("upcase(DRUG) contains 'RUG'", "ab", {}),
        ("DRUG =: 'dr'", "ab", {"W71": "ab"}),
        ("DRUG =: 'Drug '", "a", {}),
        ("DRUG contains 'zz'", None, {"E03": ""}),
        ("SITE =: '10'", "abc", {}),
        ("SITE = '101'", "ac", {}),
        ("CODE = '01'", "a", {}),
        ("CODE = 1", "a", {"W32": ""}),
        ("SEX = 1", None, {"E26": ""}),
        ("AGE = 'old'", None, {"E26": ""}),
        ("AGE < '65'", None, {"E26": ""}),
        ("AGE < 2021-01-01", None, {"E26": ""}),
        ("RANDDT < '02MAR2021'", None, {"E26": ""}),
        ("RANDDT < 2021", None, {"E26": ""}),
        ("AGE < SEX", None, {"E26": ""}),
        ("SEX = F", None, {"E01": ""}),
        ("SEX = 'X'", None, {"E03": ""}),
        ("SEX in ('F', 'X')", "ac", {"W17": ""}),
        ("SEX != 'X'", "abc", {"W17": ""}),
        ("RANDDT <= 2021-03-01", "a", {"E11": "c"}),
        ("RANDDT <= 2021-03-01 and FLAG = 'Y'", "a", {}),
        ("EXDT = RANDDT", "ab", {"E11": "c", "N10": "c"}),
        ("RESULT > 5 and SEX = 'F'", "c", {"W32": ""}),
        ("DRUG = 'drug'", "a", {"W28": "b"}),
    ],
)
def test_what_a_condition_finds(condition, selected, findings):
    assert judged(condition, PEOPLE) == (selected, findings)


@pytest.mark.parametrize("codes", [("SIM-0001", "SIM-0002"), ("01-01-01", "01-01-02"), ("2001-01", "2001-02")])
def test_codes_that_look_like_dates_are_still_text(codes):
    assert judged(f"CODE != '{codes[0]}'", "USUBJID,CODE\na,{}\nb,{}\n".format(*codes)) == ("b", {})
