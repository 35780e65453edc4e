"""Check that each model term can be used in its model, and that the events can support it."""

from __future__ import annotations

from collections.abc import Sequence

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.derive.log import Log
from trialswitch.messages import Key, Message, Phrase, Var
from trialswitch.plan.cohort import ExternalPlan
from trialswitch.plan.fields import AFTER_PROGRESSION, Use
from trialswitch.plan.terms import COURSE, PROGRESSED, PROGRESSION, Term, resolve_term
from trialswitch_schemas import model_rules

# A stratum of a Cox model costs no coefficient, so it needs fewer events.
_EVENTS_PER_COEFFICIENT, _EVENTS_PER_STRATUM = 10, 3
_FEWEST_LEVELS = 4


def check_course(use: Use, term: Term, sides: Sequence[CheckedCohort]) -> bool:
    """Check a term's use of `progression` and `progressed`, and return whether the term can be computed."""
    if not any(factor.name in COURSE for factor in term):
        return True
    log, source = sides[0].log, sides[0].adsl.source
    written = "*".join(map(str, term))
    where: Phrase = (Key(use.option), " has the term ", Var(written))
    if problem := why_unknown(use, term):
        log.add(model_rules.NOT_YET_KNOWN, source, written, problem.after(where))
        return False
    if any(factor.name == PROGRESSED and (factor.log or factor.df) for factor in term):
        log.add(model_rules.UNFIT_TERM, source, written, (where, f", and {PROGRESSED} is either 0 or 1."))
        return False
    lacking = [side for side in (sides if use.external else sides[:1]) if PROGRESSION not in side.timeline.sources]
    for side in lacking:
        detail: Phrase = (where, ".")
        if isinstance(side.plan, ExternalPlan) and side.plan.time_zero == "progression":
            detail = Message(
                (where, ", and the external cohort's clock starts at progression."), "", "Remove the term."
            )
        side.log.add(model_rules.NO_PROGRESSION, side.adsl.source, written, detail)
    return not lacking


def why_unknown(use: Use, term: Term | None = None) -> Message | None:
    """End a sentence with the reason why a term cannot use progression here, or return None if it can."""
    names = {factor.name for factor in term or resolve_term(use.term or use.name, ())}.intersection(COURSE)
    if names == {PROGRESSION} and (use.after_progression or use.scope in AFTER_PROGRESSION):
        return None
    if not use.longitudinal:
        return Message(", but takes only what is known at randomisation.")
    if names == {PROGRESSION}:
        return Message(
            ", but its model may include patients who have not yet progressed.",
            advice=f"The time alone is allowed only in a model that starts at progression. Use {PROGRESSED}, or a "
            f"product such as {PROGRESSED}*log({PROGRESSION}), which is 0 until progression.",
        )
    return None


def check_events_per_level(log: Log, source: str, use: Use, levels: int, events: int) -> None:
    """Warn of a categorical variable whose levels the events cannot support."""
    wanted = _EVENTS_PER_STRATUM * levels if use.factor else _EVENTS_PER_COEFFICIENT * (levels - 1)
    if levels >= _FEWEST_LEVELS and events < wanted:
        detail = Var(use.name), f" has {levels} levels, and the patients in its model have {events} events."
        log.add(model_rules.MANY_LEVELS, source, use.name, detail)
