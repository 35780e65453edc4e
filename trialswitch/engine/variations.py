"""Resolve `vary: standard`: the changes that a method declares, as far as the plan and its data allow them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from pydantic import ValidationError

from trialswitch.engine.estimands import EstimandData
from trialswitch.engine.needs import unmet_needs
from trialswitch.errors import describe, refusal
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.registry import Registry
from trialswitch.estimator.variations import STANDARD, Change
from trialswitch.messages import Key, Message
from trialswitch.plan.document import Document
from trialswitch.trial.cohort import Trial

Derive = Callable[[Sequence[Analysis]], list[EstimandData]]


def declared_variations(analysis: Analysis, trial: Trial) -> list[Analysis]:
    """Return the method's standard variations whose options are valid and differ from those before them."""
    method, variations = analysis.method, list[Analysis]()
    if analysis.plan.vary != STANDARD or not isinstance(method, Method) or not method.estimator.standard_variations:
        return variations
    seen = [dict(method.options)]
    try:
        declared = list(method.estimator.standard_variations(method.options, trial))
    except Exception as error:
        finding = f"The plugin failed to list its standard sensitivity analyses. {describe(error)}"
        message = Message(finding, advice=("List the values under ", Key("vary"), " yourself."))
        raise refusal("PLAN", analysis.plan.method, message) from error
    for values in declared:
        with suppress(ValidationError):
            variation = analysis.varied(Change(values))
            assert isinstance(variation.method, Method)
            if dict(variation.method.options) not in seen:
                seen.append(dict(variation.method.options))
                variations.append(variation)
    return variations


def _is_usable(data: Sequence[EstimandData]) -> bool:
    return not any(finding.severity == "error" for own in data for finding in own.findings)


def with_standard_variations(
    analyses: Sequence[Analysis], derive: Derive, document: Document, registry: Registry
) -> tuple[list[Analysis], list[EstimandData]]:
    """Return the analyses with their standard variations, and the data that `derive` gives for them.

    What a method declares can depend on the data, such as which variables are continuous, so those are derived first.
    """
    data = derive(analyses)
    if not _is_usable(data) or all(analysis.plan.vary != STANDARD for analysis in analyses):
        return list(analyses), data
    trials = {name: selection.trial for own in data for name, selection in own.selections.items()}

    def keeping(is_allowed: Callable[[Analysis], bool]) -> list[Analysis]:
        return [
            replace(own, variations=tuple(filter(is_allowed, declared_variations(own, trials[own.id]))))
            if own.plan.vary == STANDARD and own.id in trials
            else own
            for own in analyses
        ]

    def is_planned(variation: Analysis) -> bool:
        return not unmet_needs([variation], document, registry)

    resolved = keeping(is_planned)
    if not _is_usable(data := derive(resolved)):
        resolved = keeping(lambda variation: is_planned(variation) and _is_usable(derive([variation])))
        data = derive(resolved)
    return resolved, data
