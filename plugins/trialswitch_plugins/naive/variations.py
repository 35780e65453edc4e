"""The changes that `vary: standard` tries for the ITT analysis and the simple adjustments."""

from __future__ import annotations

from trialswitch.plugin import Options, Trial


def outcome_model(options: Options, trial: Trial) -> list[dict[str, object]]:
    return [{"strata": []}, {"covariates": []}, {"ties": "efron"}, {"ties": "breslow"}]
