"""Survival analyses adjusted for treatment switching: ADaM datasets in, submission outputs out.

The names in `__all__`, here and in `trialswitch.plugin` and `trialswitch.testing`, are the public API.
"""

import importlib
from typing import TYPE_CHECKING, Any

from trialswitch.errors import EstimationError, Finding, InputError, TrialswitchError, TrialswitchWarning
from trialswitch.version import __version__

if TYPE_CHECKING:
    from trialswitch.datasets.store import read_dataset
    from trialswitch.engine.estimate import estimate
    from trialswitch.engine.fit import Fit
    from trialswitch.engine.init.plan import init
    from trialswitch.engine.methods import methods, plan_schema
    from trialswitch.engine.outputs import outputs
    from trialswitch.engine.run import check, run
    from trialswitch.engine.run_result import Check, Run
    from trialswitch.qc.comparison import Comparison, compare
    from trialswitch.qc.explain import explain
    from trialswitch.simulation.example import demo, simulate
    from trialswitch.simulation.study import StudyResult, study
    from trialswitch.stress_test.stress import stress
    from trialswitch.validation.matrix import Validation, validate
    from trialswitch.verification.verify import Verification, verify

__all__ = [
    "Check",
    "Comparison",
    "EstimationError",
    "Finding",
    "Fit",
    "InputError",
    "Run",
    "StudyResult",
    "TrialswitchError",
    "TrialswitchWarning",
    "Validation",
    "Verification",
    "__version__",
    "check",
    "compare",
    "demo",
    "estimate",
    "explain",
    "init",
    "methods",
    "outputs",
    "plan_schema",
    "read_dataset",
    "run",
    "simulate",
    "stress",
    "study",
    "validate",
    "verify",
]

# Imported on first use: together the libraries behind them take seconds to load.
_MODULES = {
    "datasets.store": ("read_dataset",),
    "engine.methods": ("methods", "plan_schema"),
    "engine.run_result": ("Check", "Run"),
    "engine.outputs": ("outputs",),
    "engine.run": ("check", "run"),
    "engine.estimate": ("estimate",),
    "engine.fit": ("Fit",),
    "engine.init.plan": ("init",),
    "qc.comparison": ("Comparison", "compare"),
    "qc.explain": ("explain",),
    "verification.verify": ("Verification", "verify"),
    "validation.matrix": ("Validation", "validate"),
    "simulation.example": ("demo", "simulate"),
    "simulation.study": ("StudyResult", "study"),
    "stress_test.stress": ("stress",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"trialswitch.{module}"), name)
        raise AttributeError(f"module 'trialswitch' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
