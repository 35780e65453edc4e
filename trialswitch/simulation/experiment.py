"""The scenarios and analyses that the simulation engine runs, for both `study` and `stress`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialswitch.estimator.binding import Method
from trialswitch.kernels.compiler import Floats
from trialswitch.simulation.observed import Design
from trialswitch.simulation.replicates import Analyses, Batch, Outcome, result_versions
from trialswitch.simulation.summary import summarise

FORMAT_VERSION = 1
_REPLICATES_PER_BATCH = 10


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One design with its analyses. `factors` are its columns in summary.csv, and `record` its entry in study.json."""

    factors: Mapping[str, str]
    design: Design
    record: Mapping[str, Any]
    analyses: Analyses


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A study or a stress test. `source` is the file that defines it, which the folder keeps as `file_name`.

    Results are in a unit of time of `days_per_unit` days. `model` identifies what a stress test's model was fitted to.
    """

    file_name: str
    source: bytes
    seed: int
    replicates: int
    scenarios: Sequence[Scenario]
    days_per_unit: float
    model: Sequence[str] = ()

    @property
    def methods(self) -> dict[str, Method]:
        return {name: method for own in self.scenarios for name, method in own.analyses.methods.items()}

    def batches(self) -> list[Batch]:
        """Split the replicates of each distinct trial into batches, each with all of that trial's external cohorts."""
        trials: dict[str, dict[str, Scenario]] = {}
        for own in self.scenarios:
            trials.setdefault(own.design.key(external=False), {})[own.design.key(external=True)] = own
        # Larger batches for a long study, which would otherwise leave tens of thousands of files.
        size, groups = (
            max(_REPLICATES_PER_BATCH, self.replicates // 100),
            [list(own.values()) for own in trials.values()],
        )
        return [
            Batch(
                self.seed,
                tuple(own.design for own in group),
                range(first, min(first + size, self.replicates)),
                group[0].analyses,
            )
            for first in range(0, self.replicates, size)
            for group in groups
        ]

    def identity(self) -> dict[str, Any]:
        """Return all that the numbers depend on. Defaults are left out, so that a new option changes nothing."""
        return {
            "format_version": FORMAT_VERSION,
            "seed": self.seed,
            "replicates": self.replicates,
            "scenarios": [own.record for own in self.scenarios],
            "analyses": [
                {"id": name, "method": own.estimator.name, **own.options.model_dump(mode="json", exclude_defaults=True)}
                for name, own in self.methods.items()
            ],
            "warnings": None if all(own.analyses.warnings for own in self.scenarios) else False,
            "versions": result_versions(self.methods),
            **({"model": list(self.model)} if self.model else {}),
        }

    def summary(self, batches: Sequence[Batch], outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
        parts: dict[str, list[Floats]] = {}
        for batch in batches:
            for design, values in zip(batch.designs, outcomes[batch.name].values, strict=True):
                parts.setdefault(design.key(external=True), []).append(values)
        return pd.DataFrame(
            {**own.factors, "analysis_id": name, **summarise(values, self.days_per_unit)}
            for own in self.scenarios
            for name, values in zip(
                own.analyses.methods, np.concatenate(parts[own.design.key(external=True)], axis=1), strict=True
            )
        )
