"""The changes that `vary: standard` tries for IPCW and the marginal structural model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from trialswitch.plugin import Trial
from trialswitch_plugins.shared import variations as shared
from trialswitch_plugins.weighting.options import WeightOptions

if TYPE_CHECKING:
    from trialswitch_plugins.weighting.ipcw import IpcwOptions


def _weights(options: WeightOptions, trial: Trial) -> Iterator[shared.Change]:
    yield from shared.each("truncate", (None, 0.99, 0.95))
    yield {"denominator": shared.with_splines(options.denominator, trial)}
    yield from shared.each("variant", ("published", "refined"))
    yield {"dropout": not options.dropout}


def ipcw(options: IpcwOptions, trial: Trial) -> Iterator[shared.Change]:
    yield from _weights(options, trial)
    if options.model == "logistic":
        yield {"model": "cox", "firth": False} if options.firth else {"model": "cox"}
        yield from shared.logistic_model(options)
    else:
        yield {"model": "logistic"}
        # Only the logistic model has a spline of time.
        yield {"model": "logistic", "spline_df": 3 if options.spline_df == 5 else 5}


def msm(options: WeightOptions, trial: Trial) -> Iterator[shared.Change]:
    yield from _weights(options, trial)
    yield from shared.logistic_model(options)
