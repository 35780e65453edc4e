"""What assessors ask to see for the methods used, and where this report has it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from trialswitch.estimator.description import ChecklistItem
from trialswitch.messages import Key, Phrase, listing
from trialswitch.report.assumptions import cited
from trialswitch.report.elements import Captions, Row, Table, heading
from trialswitch.report.estimands import of_estimand
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult

_SOURCE = (
    "The items paraphrase the reporting recommendations of NICE DSU Technical Support Document 24, as the R package "
    "trtswitch 0.2.8 summarises them, and the abstract of Sullivan et al. (Value in Health, 2020). The document itself "
    "was not consulted. This table is an index to the report, and makes no claim of conformance."
)
_OF_EVERY_ADJUSTMENT = (
    ChecklistItem("prespecified", "Whether the method was prespecified", ("assumptions",), given=("prespecified",)),
    ChecklistItem("rationale", "Why the method was chosen", ("assumptions",), given=("rationale",)),
    ChecklistItem("curves", "Adjusted survival curves beside the observed curves", ("curves",)),
    ChecklistItem("outcome_model", "The outcome model and its parameter estimates", ("outcome_model",)),
    ChecklistItem("sensitivity", "Sensitivity analyses, compared on the treatment effect", ("sensitivity",), ("vary",)),
    ChecklistItem(
        "sensitivity_means",
        "Sensitivity analyses, compared on the extrapolation",
        ("sensitivity_means",),
        given=(
            "vary",
            "extrapolate",
        ),
    ),
)


def _supplied_by(words: Wording, keys: Sequence[Phrase]) -> str:
    return words.plain((f"Missing. The plan key{'s' * (len(keys) > 1)} ", listing(keys), " would supply it."))


def _see(words: Wording, captions: Sequence[str]) -> str:
    return words.plain((listing(captions, limit=30), ".")) if captions else "Not shown in this report."


def _siblings_varying(words: Wording, result: AnalysisResult, options: Sequence[str]) -> list[AnalysisResult]:
    """Return the analyses of the same method and estimand that were typed by hand with another value of an option."""
    assert result.method is not None
    return [
        other
        for other in words.results.analyses
        if other.method
        and other.method.estimator is result.method.estimator
        and words.results.estimand_of(other) is words.results.estimand_of(result)
        and any(getattr(other.method.options, own) != getattr(result.method.options, own) for own in options)
    ]


def _answer(
    words: Wording, item: ChecklistItem, result: AnalysisResult, captions: Captions
) -> tuple[bool, Sequence[str]]:
    """Return whether the analysis has the item, and then its outputs' captions, or else a sentence on what it lacks."""
    assert result.method is not None
    given = dict(result.method.options) | dict(result.analysis.plan) | {"vary": result.variations or None}
    found = cited(words, result, item.outputs, captions)
    if result.failure:
        return False, ["Missing, because the analysis failed."]
    if lacking := [Key(name) for name in item.given if given.get(name) is None]:
        return False, [_supplied_by(words, lacking)]
    varied = {path.partition(".")[0] for own in result.analysis.variations if own.change for path in own.change.values}
    if item.varied and not varied.intersection(item.varied):
        if not (siblings := _siblings_varying(words, result, item.varied)):
            return False, [_supplied_by(words, [Key(f"vary.{item.varied[0]}")])]
        found = [caption for own in (result, *siblings) for caption in cited(words, own, ["survival"], captions)]
    return True, found


def _where(words: Wording, item: ChecklistItem, results: Sequence[AnalysisResult], captions: Captions) -> str:
    """List the outputs that answer the item, and then name the analyses that lack it."""
    found, lacking = list[str](), dict[str, list[str]]()
    for result in results:
        has_item, texts = _answer(words, item, result, captions)
        if has_item:
            found += texts
        else:
            lacking.setdefault(texts[0], []).append(
                of_estimand(words, words.results.estimand_of(result), words.analysis(result))
            )
    everyone = [text for text, names in lacking.items() if len(names) == len(results)]
    lines = everyone or [f"{'; '.join(names)}: {text}" for text, names in lacking.items()]
    has_any = sum(map(len, lacking.values())) < len(results)
    return "\n".join([_see(words, list(dict.fromkeys(found)))] * has_any + lines)


def _of_the_trial(words: Wording) -> list[Row]:
    results = words.results
    unadjusted = [own for own in results.analyses if own.method and own.method.estimator.is_treatment_policy]
    switch = results.estimands[0].trial.switch

    def row(key: str, text: str, where: Callable[[Captions], str]) -> Row:
        return Row([text, ""], True, key=key, citing=where)

    def as_randomised(captions: Captions) -> str:
        found = [caption for own in unadjusted for caption in cited(words, own, ["survival"], captions)]
        return _see(words, found) if unadjusted else _supplied_by(words, [Key("method", "itt")])

    def described(key: Key | None, names: Sequence[str], captions: Captions) -> str:
        return _supplied_by(words, [key]) if key else _see(words, cited(words, results.analyses[0], names, captions))

    no_switch = None if switch else Key("trial.switch")
    no_therapy = None if switch and any(own.therapy for own in switch.sources) else Key("trial.switch.therapy")
    return [
        row("unadjusted", "Unadjusted results", as_randomised),
        row("switchers", "How many patients switched, and when", partial(described, no_switch, ["course", "swimmer"])),
        row("therapies", "The treatments to which patients switched", partial(described, no_therapy, ["course"])),
    ]


def checklist(words: Wording) -> Table:
    adjustments = [own for own in words.results.analyses if own.method and not own.method.estimator.is_treatment_policy]

    def rows(items: Sequence[ChecklistItem], results: Sequence[AnalysisResult]) -> list[Row]:
        return [
            Row([item.text, ""], True, key=item.name, citing=partial(_where, words, item, results)) for item in items
        ]

    entries = [heading("The trial"), *_of_the_trial(words)]
    entries += [heading("Every adjustment"), *rows(_OF_EVERY_ADJUSTMENT, adjustments)] if adjustments else []
    families: dict[str, dict[ChecklistItem, list[AnalysisResult]]] = {}
    for result in adjustments:
        for item in result.analysis.description.checklist:
            families.setdefault(item.family, {}).setdefault(item, []).append(result)
    for family, items in families.items():
        entries += [heading(family), *(row for item, results in items.items() for row in rows([item], results))]
    return Table(
        key="checklist",
        title="What assessors ask to see, and where this report has it",
        heads=["Item", "Where to find it"],
        rows=entries,
        widths=[1, 1.25],
        text_columns=2,
        ruled=True,
        footnotes=[_SOURCE],
    )
