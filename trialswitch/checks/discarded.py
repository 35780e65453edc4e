"""Account for the switches and progressions that the data record but the timeline does not count."""

from __future__ import annotations

import re

import numpy as np

from trialswitch.checks.dates import Dated
from trialswitch.checks.death import described_as_death
from trialswitch.derive.clock import Clock
from trialswitch.derive.population import Population
from trialswitch.derive.records import Flags
from trialswitch.derive.timeline import Timeline, counts_switches
from trialswitch.derive.times import Candidates
from trialswitch.messages import Either, Key, Message, Phrase
from trialswitch.plan.cohort import CohortPlan, role_of
from trialswitch_schemas import rules
from trialswitch_schemas.rules import ORIGIN, sentences

NOTABLE_SHARE = 0.05

_BEFORE_DEATH = re.compile(
    r"^\w{0,3}[pder]fs|free|progress|^tt[pfr]\b|^tt[fs]?st|^dor\b|respon|treatment failure|therapy", re.IGNORECASE
)


class Discarded:
    """The events of one source, among the patients for whom they would count."""

    def __init__(self, key: str, population: Population, clock: Clock, timeline: Timeline, plan: CohortPlan) -> None:
        self._key, self._role, self._adsl = key, role_of(key), population.adsl
        self._clock, self._timeline, self._time = clock, timeline, timeline.sources[key]
        time, candidates = self._time, self._time.candidates
        is_switch = self._role == "switch"
        self._concerned = counts_switches(time, population, plan) if is_switch else self._adsl.found
        self._uncounted = np.isnan(timeline.switch if is_switch else timeline.recorded[key])
        recorded = ~np.isnan(time.days) if time.deaths is None else ~np.isnan(time.days) | time.deaths
        if candidates:
            recorded |= candidates.patients(candidates.records.found) | candidates.undecided
        self._total = int((recorded & self._concerned).sum())
        records = candidates.records if candidates else time.records
        self._dated = Dated.of(records, time.source.name, clock) if time.source.date else None
        self._owner = candidates.owner if candidates else np.arange(len(self._adsl))

    def check(self, endpoint_is_changed: bool) -> None:
        """Warn of each rule that discards a notable share of the events, and of any event lost for a known cause."""
        endpoint = self._clock.endpoint
        # Patients usually switch after the end of an endpoint such as progression-free survival.
        ends_early = not endpoint.is_overall_survival and (
            endpoint_is_changed or bool(_BEFORE_DEATH.search(f"{endpoint.code} {endpoint.label}"))
        )
        explained = np.zeros(len(self._adsl), dtype=bool)
        if candidates := self._time.candidates:
            explained = self._check_imputed(candidates, ends_early)
            self._check_early(candidates, explained)
            advice: Phrase = "If these records count, add 'or missing(VARIABLE)' to the condition."
            self._warn(candidates.undecided, "a number or date in the selecting condition is missing", advice=advice)
        self._check_late(explained, ends_early)
        if self._role == "switch" and not ends_early:
            self._check_last_day()
        if (deaths := self._time.deaths) is not None:
            advice = ("Check the parameter, and list the events that count under ", Key("description"), ".")
            doubtful = deaths & ~described_as_death(self._time.records)
            self._warn(doubtful, "it is on the day of death, and is taken to be the death", advice=advice, share=0.5)

    def _warn(
        self, lost: Flags, why: Phrase, cause: Phrase = "", advice: Phrase = "", share: float = NOTABLE_SHARE
    ) -> None:
        lost = lost & self._concerned & self._uncounted
        if lost.any() and lost.sum() >= share * self._total:
            found = (
                f"For {lost.sum()} of the {self._total} patients with a recorded {self._role} "
                f"({lost.sum() / self._total:.0%}), the {self._role} is not counted because ",
                why,
                ".",
            )
            detail, time = Message(sentences(found, cause), advice=advice), self._time
            self._adsl.log.add(rules.EVENTS_DISCARDED, time.file, time.source.name, detail, self._adsl.subjects[lost])

    def _cause(self, lost: Flags, side: Flags | bool = True) -> Message | None:
        lost = lost & self._concerned & self._uncounted
        return self._dated.cause(lost[self._owner] & side) if self._dated and lost.any() else None

    def _check_imputed(self, candidates: Candidates, ends_early: bool) -> Flags:
        assert self._dated is not None
        imputed, evidence = self._dated.imputed_outside()
        # A record after follow-up matters only to a patient who has no earlier one.
        imputed &= candidates.early | (self._uncounted[self._owner] & (not ends_early))
        patients, time = candidates.patients(imputed) & self._concerned, self._time
        detail = sentences(f"This concerns the {self._role} of {patients.sum()} of {self._total} patients.", evidence)
        self._adsl.log.add_for(
            self._adsl.subjects[patients], rules.IMPUTED_OUTSIDE, time.file, time.source.name, detail
        )
        return patients

    def _check_early(self, candidates: Candidates, explained: Flags) -> None:
        lost = candidates.patients(candidates.early) & np.isnan(self._time.days) & ~explained
        why = ("it is dated before ", ORIGIN)
        if cause := self._cause(lost, candidates.early):
            self._warn(lost, why, cause.finding, cause.advice, share=0)
        elif lost.any() and not _is_history(candidates):
            cause_text = "These records may be medical history or prior therapy, or their dates may be wrong."
            advice = ("If they are history, leave them out with ", Key("where"), ". Otherwise correct the dates.")
            self._warn(lost, why, cause_text, advice)

    def _check_late(self, explained: Flags, ends_early: bool) -> None:
        timeline, endpoint = self._timeline, self._clock.endpoint
        # A time that is still in the timeline is an error of its own, or was after follow-up only through rounding.
        lost = (self._time.days > self._clock.time + self._time.rounding) & np.isnan(timeline.recorded[self._key])
        lost &= ~explained
        why = "it is after the end of follow-up"
        if ends_early and self._dated:
            lost &= np.bincount(self._owner[self._dated.days > self._dated.horizon], minlength=len(lost)) > 0
        if cause := self._cause(lost, self._dated is not None and self._dated.days > self._dated.end):
            self._warn(lost, why, cause.finding, cause.advice, share=0)
        elif not ends_early:
            after_death = lost & endpoint.event & endpoint.is_overall_survival & self._concerned
            cause_text = (
                f"For {after_death.sum()} of these patients it is even after their death, so a date is probably wrong."
                if after_death.any()
                else "The records may come from a later data cut than the endpoint, or their dates may be wrong."
            )
            self._warn(lost, why, cause_text, share=0 if after_death.any() else NOTABLE_SHARE)

    def _check_last_day(self) -> None:
        on_the_day = self._timeline.ignored.get((self._key, "last_day"))
        # Some datasets give every non-switcher the end of follow-up in place of an empty value.
        is_filled = not np.isnan(self._time.days[self._concerned]).any() and not self._uncounted[self._concerned].all()
        if on_the_day is not None and not is_filled:
            self._warn(
                on_the_day,
                ("it is ", Either("on the last day", "at the end"), " of follow-up"),
                "The endpoint may already be censored at the switch, or the variable may hold the end of follow-up.",
                "Use an endpoint that continues after the switch, and check the source of the switch.",
            )


def _is_history(candidates: Candidates) -> bool:
    """Tell whether a category, such as the drug or the study phase, sets the early records apart from the others."""
    early, during = candidates.records[candidates.early], candidates.records[~np.isnan(candidates.dates)]
    for name in early.dataset.columns:
        if name != early.identifier and not re.search("(DT[MCF]?|TMF|DY|ID)$", name) and not early.is_numeric(name):
            kinds = set(early.text(name))
            if len(during) and 3 * len(kinds) <= len(early) and kinds.isdisjoint(during.text(name)):
                return True
    return False
