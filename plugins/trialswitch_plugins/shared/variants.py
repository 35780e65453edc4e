"""The published and the refined variant of a method, and the check of the first against the second."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Self

from pydantic import model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from trialswitch.plugin import (
    Caution,
    Diagnostic,
    EstimationError,
    Key,
    Message,
    Need,
    Options,
    Phrase,
    Review,
    Value,
    listing,
)
from trialswitch_plugins.shared.wording import REFINED


class VariantOptions(Options):
    variant: Literal["published", "refined"] = "published"
    """`published` follows the literature. `refined` is trialswitch's own, unpublished variant, which removes biases
    that the published method has in ordinary trials."""

    @classmethod
    def refined_defaults(cls, given: Mapping[str, Any]) -> dict[str, object]:
        """Return the defaults that differ in the refined variant. An option that is `given` wins."""
        return {}

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in_refined_defaults(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not (isinstance(given, Mapping) and given.get("variant") == "refined"):
            return handler(given)
        filled = cls.refined_defaults(given)
        options = handler({**filled, **given})
        # These defaults must not count as typed, or they would survive a change of variant.
        options.model_fields_set.difference_update(set(filled) - set(given))
        return options

    @property
    def refined(self) -> bool:
        return self.variant == "refined"

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.progression"} if self.refined else set())


class ProgressionOptions(VariantOptions):
    progression_time: bool = True
    """Add the logarithm of the time of progression to the refined variant's models after progression, and to any model
    of dropout after progression."""

    @property
    def models_progression_time(self) -> bool:
        return self.refined and self.progression_time


def against_refined(
    review: Review,
    options: VariantOptions,
    causes: Sequence[str],
    material: float = 0.02,
    *,
    difference: Phrase = "a model that allows for this",
    assumption: str = "",
    **changes: object,
) -> Iterator[Diagnostic]:
    """Warn if the data show `causes` of bias in the published variant, and the refined variant shows that they matter.

    Either sign alone would warn too often: two estimates differ by chance, and a cause can be harmless.
    `material` is the difference in log hazard ratio that matters. It shrinks with the standard error below 0.1.
    `difference` is a noun phrase for what the refined variant uses.
    """
    if options.refined:
        return
    # Each cause keeps its own consequence beside it.
    finding = tuple((" " * (place > 0), cause) for place, cause in enumerate(causes))
    changes = options.refined_defaults(dict(options)) | changes
    try:
        refined = review.rerun(variant="refined", bootstrap=0, **changes)
    except EstimationError as error:
        if causes:
            unknown = "The size of the bias is unknown, because the refined variant could not be fitted. "
            yield Caution(Message(finding, (unknown, error.message.finding)), assumption=assumption)
        return
    yield Value("refined_hr", "Hazard ratio from the refined variant of the method", math.exp(refined.log_hr), "ratio")
    if causes and abs(review.effect.log_hr - refined.log_hr) > material * min(1.0, 10 * refined.se):
        typed = [
            Key(key) for key in changes if key in options.model_fields_set and getattr(options, key) != changes[key]
        ]
        message = Message(
            finding,
            (
                "The refined variant of the method, which uses ",
                difference,
                f", gives a hazard ratio of {math.exp(refined.log_hr):.3f} instead of "
                f"{math.exp(review.effect.log_hr):.3f}.",
            ),
            ("To use it, set ", REFINED, (" and remove ", listing(typed)) if typed else "", "."),
        )
        yield Caution(message, assumption=assumption)
