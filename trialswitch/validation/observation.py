"""One test of a requirement, which becomes one row of the traceability matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import trialswitch_validation

CASES = Path(trialswitch_validation.__file__).parent / "cases"
BY_CONSTRUCTION = "known from the construction of the test"


@dataclass(frozen=True)
class Observation:
    """An expected value and the observed value, with the source of the expected value.

    With a `tolerance`, two numbers must agree within it, and NaN agrees only with NaN. Without a `tolerance`, the two
    values must be the same when written as text.
    """

    test: str
    expected: object
    observed: object
    source: str = BY_CONSTRUCTION
    tolerance: float | None = None

    @property
    def passed(self) -> bool:
        if self.tolerance is None:
            return str(self.expected) == str(self.observed)
        if not (isinstance(self.expected, int | float) and isinstance(self.observed, int | float)):
            return False
        both_missing = math.isnan(self.expected) and math.isnan(self.observed)
        return both_missing or abs(self.expected - self.observed) <= self.tolerance
