"""The keys of `extrapolate` in words, for the specification table and the names of variations."""

from __future__ import annotations

from trialswitch.estimator.description import Setting
from trialswitch.kernels.distributions import DISTRIBUTIONS
from trialswitch.messages import Var, listing
from trialswitch.plan.extrapolation import ExtrapolationPlan, LifeTablePlan


def extrapolation_settings(plan: ExtrapolationPlan, unit: str) -> dict[str, Setting]:
    """Describe each key, under the name that `vary` gives it, such as "extrapolate.discount"."""

    def time(value: float) -> str:
        return f"{value:.10g} {unit.removesuffix('s') if value == 1 else unit}"

    titles = [DISTRIBUTIONS[name].title for name in plan.distributions]
    times = (listing(plan.times, limit=50), f" {unit}") if plan.times else "None"
    models = "one model for both arms" if plan.joint else "a separate model for each arm"
    waning, cure, discount = "no waning", "no cure", "no discounting"
    if plan.waning:
        start, end = plan.waning.period
        waning = f"linear waning from {start:.10g} to {time(end)}" if start < end else f"no effect after {time(end)}"
    if plan.cured_after is not None:
        cure = f"cure after {time(plan.cured_after)}"
    if plan.discount is not None:
        discount = f"discounting at {100 * plan.discount:.10g}% a year"
    settings = {
        "horizon": Setting("Horizon of the extrapolated mean", time(plan.horizon), f"horizon of {time(plan.horizon)}"),
        "times": Setting("Times of extrapolated survival", times, ("survival at ", times), in_use=bool(plan.times)),
        "distributions": Setting("Parametric distributions", "; ".join(titles), "; ".join(titles)),
        "cycle": Setting("Cycle length in the workbook", time(plan.cycle), f"cycles of {time(plan.cycle)}"),
        "joint": Setting("Parametric models", models.capitalize(), models),
        "waning": Setting("Waning of the treatment effect", waning.capitalize(), waning),
        "life_table": _life_table(plan.life_table),
        "cured_after": Setting("Cure assumption", cure.capitalize(), cure, in_use=plan.life_table is not None),
        "discount": Setting("Discounting", discount.capitalize(), discount),
    }
    return {f"extrapolate.{key}": setting for key, setting in settings.items()}


def _life_table(table: LifeTablePlan | None) -> Setting:
    label = "General population mortality"
    if table is None:
        return Setting(label, "No life table is used, so mortality has no floor", "no life table")
    name = table.file + (f", sheet {table.sheet}" if table.sheet else "")
    text = (f"A floor for each arm's hazard, from the life table {name}, by ", Var(table.age), " and ", Var(table.sex))
    return Setting(label, text, f"life table {name}")
