"""A trial small enough to check by eye, for the tests of derivations. Patients a to c start on 1 January."""

import io

import numpy as np
import pandas as pd

from trialswitch.engine.prepare import load_document, prepare

NONE = np.nan


def table(text):
    return pd.read_csv(io.StringIO(text), sep=r"\s+", na_values=["-"], keep_default_na=False)


ADSL = table("""
    USUBJID ARM  AGE RANDDT     OSDT       OSDY DTHFL
    a       C    40  2021-01-01 2021-01-30 30   Y
    b       C    70  2021-01-01 2021-01-20 20   -
    c       Low  -   2021-01-01 2021-01-10 10   Y
    d       High 65  2021-01-21 2021-01-25 5    Y
""")
ADTTE = table("""
    USUBJID PARAMCD STARTDT    ADT        AVAL CNSR STRATUM ANL01FL
    a       OS      2021-01-01 2021-01-30 30   0    X       Y
    b       OS      2021-01-01 2021-01-20 20   1    Y       Y
    c       OS      2021-01-01 2021-01-10 10   0    X       Y
    d       OS      2021-01-21 2021-01-25 5    0    Y       Y
""")
ADCM = table("""
    USUBJID CMDECOD ASTDT
    a       DRUG    2021-01-25
    a       DRUG    2020-12-31
    a       OTHER   2021-01
    a       drug    2021-01-12
    b       DRUG    2021-01-21
""")
BY_ADCM = {"dataset": ADCM, "date": "ASTDT", "where": 'CMDECOD = "DRUG"'}


def plan(method="itt", options=None, **keys):
    arms = {"variable": "ARM", "control": "C", "experimental": ["Low", "High"]}
    trial = {"adsl": ADSL, "adtte": ADTTE, "endpoint": "OS", "arms": arms} | keys
    analyses = [{"id": "a", "method": method, **(options or {})}]
    return {"plan_version": 1, "study": {"id": "S", "title": "T"}, "trial": trial, "analyses": analyses}


def derived(*arguments, **keys):
    """The trial, the counts of each derivation, and each finding's subjects."""
    prepared = prepare(*load_document(plan(*arguments, **keys), None))
    counts = {own.key: {n: value for n, _, value in own.counts} for own in prepared.estimands[0].derivations["(total)"]}
    return prepared.selections["a"].trial, counts, {own.rule: "".join(own.subjects) for own in prepared.findings}


def same(observed, expected):
    np.testing.assert_array_equal(observed, expected)
