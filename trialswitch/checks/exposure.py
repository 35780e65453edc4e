"""Check the periods on the experimental drug against the arms and the switches."""

from __future__ import annotations

import numpy as np

from trialswitch.checks.dates import Dated, check_dates
from trialswitch.derive.exposure import Exposure
from trialswitch.derive.population import Population
from trialswitch.derive.timeline import Timeline
from trialswitch_schemas import exposure_rules

_FIRST_DAYS, _FEW_UNDOSED = 14, 0.1
_SAMPLE = 1000


def _has_sound_dates(exposure: Exposure) -> bool:
    """Refuse study days, and dates from another origin. They affect a whole variable, so a sample shows them."""
    records, clock = exposure.records, exposure.clock
    sample = records[np.arange(0, len(records), len(records) // _SAMPLE + 1)]
    names = exposure.plan.start, exposure.plan.end
    doubtful = [name for name in names if Dated.of(sample, name, clock).misreading(sample.found)]
    return not [name for name in doubtful if not check_dates(records, name, clock)]


def check_exposure(exposure: Exposure, population: Population, timeline: Timeline) -> None:
    """Log the patients whose doses contradict their arm or their switch, and count who has none."""
    if not _has_sound_dates(exposure):
        return
    log, subjects = population.adsl.log, population.adsl.subjects
    source, name = exposure.opening.source, exposure.plan.start
    first, control = exposure.first_days(len(subjects)), population.arm == 0
    undosed, switched = np.isnan(first) & ~control, control & ~np.isnan(timeline.switch)
    share = undosed[~control].mean()
    rule = exposure_rules.MANY_UNDOSED if share > _FEW_UNDOSED else exposure_rules.UNDOSED
    log.add_for(subjects[undosed], exposure_rules.NO_DOSES if share > 0.5 else rule, source, name)
    log.add_for(subjects[switched & np.isnan(first)], exposure_rules.UNDOSED_SWITCHER, source, name)
    # A switch on the last day of follow-up is not counted, so a first dose on that day needs none.
    unexplained = control & (first < np.floor(np.fmin(timeline.switch, timeline.time)))
    from_start = unexplained & (first <= _FIRST_DAYS)
    if from_start.sum() > control.sum() / 2:
        log.add_for(subjects[from_start], exposure_rules.CONTROL_TREATMENT, source, name)
    elif any(key.startswith("switch") for key in timeline.sources):
        log.add_for(subjects[unexplained], exposure_rules.DOSE_WITHOUT_SWITCH, source, name)
    for count in (
        ("dosed", "Patients with a dose during follow-up", (~np.isnan(first)).sum()),
        ("undosed", "Patients in the experimental arm without a dose, who count as never exposed", undosed.sum()),
        ("undosed_switchers", "Switchers without a dose, who count as never exposed", np.isnan(first[switched]).sum()),
    ):
        log.add_count("exposure", count)
