"""The public cases. Those that ship with the package are evidence of `validate`, and are tested there."""

import pytest

import trialswitch
from support import PAIRS, SHARED, needs_shared

PUBLIC = [
    "shiva/plan",
    "concorde/plan",
    "whas500/plan",
    "pharmaverse/plan",
    "payer/plan",
    *(f"pilot/{name}" for name in ("xpt", "json-1.0", "json-1.1", "ndjson-1.1", "dsjc-1.1")),
]


@pytest.mark.parametrize(
    "plan",
    [
        PAIRS,
        *(pytest.param(SHARED / f"{name}.yaml", marks=needs_shared) for name in PUBLIC),
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_the_results_agree_with_independent_software(plan, tmp_path):
    assert trialswitch.run(plan, tmp_path, formats="none").ok
    own = plan.with_suffix(".expected.csv")
    comparison = trialswitch.compare(
        tmp_path, own if own.exists() else next(plan.parent.glob("*.expected.csv")), subset=True
    )
    assert comparison.ok, str(comparison)
