"""Building blocks of the changes that `vary: standard` tries.

The core drops any change that leaves the options as they are, or that the plan's data do not allow.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from trialswitch.plugin import Trial
from trialswitch_plugins.shared.steps import StepOptions

Change = dict[str, object]

# With fewer distinct values than this, a spline's knots would coincide.
_CONTINUOUS = 10


def each(option: str, values: Iterable[object]) -> Iterator[Change]:
    """Yield one change for each value of an option."""
    return ({option: value} for value in values)


def leaving_out_each(terms: Sequence[str]) -> list[list[str]]:
    """Return the lists of terms that each lack one of them."""
    return [[term for term in terms if term != left_out] for left_out in terms]


def with_splines(terms: Sequence[str], trial: Trial) -> list[str]:
    """Return the terms with a spline in place of each continuous variable."""

    def is_continuous(term: str) -> bool:
        variable = trial.covariates.variables.get(term)
        if variable is None or variable.levels is not None:
            return False
        return len(np.unique(variable.history.value if variable.history else variable.values)) >= _CONTINUOUS

    return [f"spline({term}, 3)" if is_continuous(term) else term for term in terms]


def logistic_model(options: StepOptions) -> Iterator[Change]:
    """Yield other time splines, and the other choice of Firth's penalty."""
    yield from each("spline_df", (1, 3, 5))
    yield {"firth": not options.firth}
