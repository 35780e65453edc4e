"""The arm against the other variables that tell it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from trialswitch.checks.conformance import warn_of_formulas
from trialswitch.derive.population import Population
from trialswitch.plan.cohort import Arms
from trialswitch_schemas import rules

_PLANNED = ("TRT01P", "TRT01PN", "TRTP", "TRTPN", "ARM", "ARMCD")
_ACTUAL = ("TRT01A", "TRT01AN", "TRTA", "TRTAN", "ACTARM", "ACTARMCD")


def check_arms(population: Population, arms: Arms) -> None:
    adsl = population.adsl
    warn_of_formulas(adsl.log, adsl.source_of(arms.variable), arms.variable, arms.names)
    if arms.variable not in _PLANNED + _ACTUAL or not arms.control:
        return
    for name in _PLANNED:
        if name == arms.variable or name not in adsl:
            continue
        texts = adsl.upper(name)
        if len(set(texts) - {""}) < 2:
            continue
        # A value belongs to the arm that the plan gives it or, if it is spelt otherwise, to that of most who have it.
        share = pd.Series(population.arm).groupby(texts).transform("mean").to_numpy()
        wrong = (texts != "") & (np.abs(population.arm - share) >= 0.5)
        if not adsl.is_numeric(name):
            for arm, values in enumerate((arms.control, arms.experimental)):
                wrong = np.where(
                    np.any([adsl.equals(name, value) for value in values], axis=0), population.arm != arm, wrong
                )
        adsl.log.add_for(adsl.subjects[wrong], rules.ARMS_DISAGREE, adsl.source_of(name), f"{arms.variable}, {name}")
