"""The changes that `vary: standard` tries for the imputation methods and the methods with external controls."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from trialswitch.plugin import Trial
from trialswitch_plugins.shared import variations as shared

if TYPE_CHECKING:
    from trialswitch_plugins.donors.balance import BalanceOptions, MatchOptions
    from trialswitch_plugins.donors.external_donors import ExternalDonorOptions
    from trialswitch_plugins.donors.matching import DonorRules
    from trialswitch_plugins.donors.population import PooledOptions, PopulationOptions


def _leaving_out_variables(options: MatchOptions) -> Iterator[shared.Change]:
    for left_out, kept in zip(options.balance, shared.leaving_out_each(options.balance), strict=True):
        importance = {name: value for name, value in options.importance.items() if name != left_out}
        yield {"balance": kept} if importance == options.importance else {"balance": kept, "importance": importance}


def _penalties(options: BalanceOptions) -> Iterator[shared.Change]:
    return shared.each("penalty", (min(options.penalty) / 10, min(options.penalty) * 10))


def _windows(options: DonorRules) -> Iterator[shared.Change]:
    yield from shared.each("window", ("symmetric", "band", "none"))
    if options.window == "band":
        yield from shared.each("band", (options.band / 2, options.band * 2))


def rsi(options: DonorRules, trial: Trial) -> Iterator[shared.Change]:
    yield from _windows(options)
    yield from shared.each("neighbors", (5, 10, 20))
    yield from _leaving_out_variables(options)
    yield from shared.each("variant", ("published", "refined"))


def tvw(options: ExternalDonorOptions, trial: Trial) -> Iterator[shared.Change]:
    yield from _windows(options)
    yield from _penalties(options)
    yield from _leaving_out_variables(options)
    yield from shared.each("variant", ("published", "refined"))


def ec_treated(options: PopulationOptions, trial: Trial) -> Iterator[shared.Change]:
    yield from shared.each("weighting", ("balance", "ipw"))
    if options.weighting == "balance":
        yield from _penalties(options)
    yield from _leaving_out_variables(options)


def ec_unweighted(options: PooledOptions, trial: Trial) -> Iterator[shared.Change]:
    yield {"covariates": [*options.covariates, *options.balance]}
    yield {"strata": []}


kmi, wrsi, wkmi, ec_switchers = rsi, tvw, tvw, ec_treated
