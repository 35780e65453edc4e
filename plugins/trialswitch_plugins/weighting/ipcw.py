"""Inverse probability of censoring weighting: non-switchers are weighted to represent similar switchers."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from trialswitch.plugin import Estimate, Estimator, Key, Message, Need, Trial, hookimpl
from trialswitch_plugins.shared import metadata
from trialswitch_plugins.weighting import description, variations
from trialswitch_plugins.weighting.options import WeightOptions
from trialswitch_plugins.weighting.outcome import weighted_estimate


class IpcwOptions(WeightOptions):
    model: Literal["cox", "logistic"] = "cox"
    """The switching model: a Cox model, or a pooled logistic model."""

    @model_validator(mode="after")
    def _firth_is_logistic(self) -> Self:
        if self.firth and self.model == "cox":
            raise ValueError(
                Message(
                    "Firth's penalty applies only to a logistic switching model.",
                    advice=("Set ", Key("model", "logistic"), " or ", Key("firth", False), "."),
                )
            )
        return self

    def needs(self) -> set[Need]:
        return super().needs() | ({"trial.time_unit"} if self.model == "logistic" else set())


def estimate(trial: Trial, options: IpcwOptions, rng: np.random.Generator) -> Estimate:
    return weighted_estimate(trial, options, logistic=options.model == "logistic")


@hookimpl
def trialswitch_estimator() -> Estimator:
    return Estimator(
        name="ipcw",
        version=metadata.VERSION,
        api_version=1,
        title="Inverse probability of censoring weighting",
        strategy=metadata.NO_SWITCHING,
        describe=description.ipcw,
        standard_variations=variations.ipcw,
        references=[
            "Robins and Finkelstein (2000). Correcting for noncompliance and dependent censoring in an AIDS "
            "clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. Biometrics 56"
        ],
        estimate=estimate,
        options=IpcwOptions,
        needs=["trial.switch"],
        example={"denominator": ["SLDBL"]},
        reference_cases=metadata.reference_cases("crossover/paper", "crossover/options", "two_way/both"),
    )
