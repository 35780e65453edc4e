"""The changes that `vary: standard` tries for the RPSFTM, IPE and the two-stage methods."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

from trialswitch.plugin import Trial
from trialswitch_plugins.shared import variations as shared
from trialswitch_plugins.structural.counterfactual import Distribution

if TYPE_CHECKING:
    from trialswitch_plugins.structural.common_effect import StructuralOptions
    from trialswitch_plugins.structural.rpsftm import RpsftmOptions
    from trialswitch_plugins.structural.tse import TseOptions
    from trialswitch_plugins.structural.tse_gest import GestOptions
    from trialswitch_plugins.structural.two_stage import TwoStageOptions


def _common_effect(options: StructuralOptions) -> Iterator[shared.Change]:
    yield from shared.each("switcher_effect", (1.0, 0.75, 0.5, 0.25))
    if not options.lag:
        yield from shared.each("exposure", ("treatment_group", "on_treatment"))
    if options.exposure == "on_treatment":
        yield from shared.each("lag", (0, 30, 90))


def rpsftm(options: RpsftmOptions, trial: Trial) -> Iterator[shared.Change]:
    yield {"recensor": not options.recensor}
    yield from shared.each("test", ("logrank", "cox", "aft"))
    yield from _common_effect(options)


def ipe(options: StructuralOptions, trial: Trial) -> Iterator[shared.Change]:
    yield {"recensor": not options.recensor}
    yield from shared.each("distribution", get_args(Distribution))
    yield from _common_effect(options)


def _first_stage(options: TwoStageOptions) -> Iterator[shared.Change]:
    yield from shared.each("confounders", shared.leaving_out_each(options.confounders))
    yield from shared.each("variant", ("published", "refined"))


def tse(options: TseOptions, trial: Trial) -> Iterator[shared.Change]:
    yield {"recensor": not options.recensor}
    yield from shared.each("distribution", get_args(Distribution))
    yield from _first_stage(options)


def tse_gest(options: GestOptions, trial: Trial) -> Iterator[shared.Change]:
    yield {"recensor": not options.recensor}
    yield from shared.logistic_model(options)
    yield from _first_stage(options)
