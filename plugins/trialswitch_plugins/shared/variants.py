"""The published and the refined variant of a method, and the first checked against the second."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from pydantic import model_validator

from trialswitch.plugin import Caution, Diagnostic, EstimationError, Need, Note, Options, Review, Value


class VariantOptions(Options):
    variant: Literal["published", "refined"] = "published"
    """`refined` is ours and unpublished; it removes biases that the published method has in ordinary trials."""

    @classmethod
    def refined_defaults(cls, given: Mapping[str, Any]) -> dict[str, object]:
        """The defaults that differ in the refined variant. An option that is `given` wins."""
        return {}

    @model_validator(mode="before")
    @classmethod
    def _fill_in_refined_defaults(cls, given: Any) -> Any:
        is_refined = isinstance(given, Mapping) and given.get("variant") == "refined"
        return {**cls.refined_defaults(given), **given} if is_refined else given

    @property
    def refined(self) -> bool:
        return self.variant == "refined"

    def qualifier(self) -> str:
        return "refined" if self.refined else ""

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.progression"} if self.refined else set())


def refined_note(difference: str) -> Note:
    return Note(f"This is the refined variant, which is trialswitch's own and unpublished. {difference}")


def against_refined(
    review: Review, options: VariantOptions, causes: Sequence[str], material: float = 0.02, **changes: object
) -> Iterator[Diagnostic]:
    """Warn if the data shows `causes` of bias in the published variant, and the refined one shows that they matter.

    Either alone would fire too often: two estimates differ by chance, and a cause can be harmless.
    `material` is the difference in log hazard ratio that matters. It shrinks with the standard error below 0.1.
    """
    if options.refined:
        return
    try:
        refined = review.rerun(
            **{"variant": "refined", "bootstrap": 0, **options.refined_defaults(dict(options)), **changes}
        )
    except EstimationError as error:
        if causes:
            yield Caution(f"{' '.join(causes)} The refined variant cannot show whether that matters: {error}")
        return
    yield Value("refined_hr", "Hazard ratio of the refined variant", math.exp(refined.log_hr), "ratio")
    if causes and abs(review.effect.log_hr - refined.log_hr) > material * min(1.0, 10 * refined.se):
        yield Caution(
            f"{' '.join(causes)} The refined variant allows for this, and gives a hazard ratio of "
            f"{math.exp(refined.log_hr):.3f} against {math.exp(review.effect.log_hr):.3f}. Use `variant: refined`."
        )
