"""The figures and tables that show a stress test's fitted model, and how well it resembles the trial."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from trialswitch.estimator.diagnostics import Kind
from trialswitch.messages import Phrase, Var
from trialswitch.plan.terms import PROGRESSION
from trialswitch.report.elements import Cell, Figure, Number, Row, Table, heading
from trialswitch.report.plots import Chart, Line
from trialswitch.results.stats import Presentation
from trialswitch.simulation.course import Transition
from trialswitch.stress_test.estimands import Fitted
from trialswitch.stress_test.likeness import TRIALS, Likeness
from trialswitch.stress_test.model import TRANSITIONS
from trialswitch.stress_test.parameters import hazard_ratios, median_wait
from trialswitch.stress_test.practice import AFTER
from trialswitch.units import DAYS_PER

_YEAR = DAYS_PER["years"]


class ModelOutputs:
    """The outputs of one estimand. `write` puts variables into the report's words."""

    def __init__(self, fitted: Fitted, presentation: Presentation, write: Callable[[Phrase], str]) -> None:
        self._fitted, self._model, self._presentation, self._write = fitted, fitted.model, presentation, write

    def _key(self, name: str) -> str:
        return f"{self._fitted.name}.{name}" if self._fitted.name else name

    def _title(self, title: str) -> str:
        return f"{title} (estimand {self._fitted.name})" if self._fitted.name else title

    def _cell(self, value: float, kind: Kind = "ratio") -> Cell:
        return (Number(value, self._presentation.text(value, kind)),)

    def likeness(self, curves: Sequence[Likeness]) -> Iterator[Figure]:
        """Draw each observed Kaplan-Meier curve beside the simulated one."""
        arms, endpoint = self._model.arm_names, self._fitted.endpoint
        names = {
            "endpoint": (endpoint, f"{endpoint} probability"),
            "progression": ("Progression-free survival", "Progression-free probability"),
            "switch": ("Time to switching", "Probability of not having switched"),
        }
        for name, (title, axis) in names.items():
            own, lines = [curve for curve in reversed(curves) if curve.curve == name], []
            for curve in own:
                arm, times = arms[curve.arm], (curve.days / self._presentation.days_per_unit).tolist()
                lines.append(Line(f"{arm}, observed", times, curve.observed.tolist(), "step", curve.arm, dashed=False))
                lines.append(Line(f"{arm}, simulated", times, curve.simulated.tolist(), arm=curve.arm, dashed=True))
            if own:
                gaps = " and ".join(f"{curve.gap:.2f} in the {arms[curve.arm]} arm" for curve in own)
                yield Figure(
                    key=self._key(f"likeness.{name}"),
                    title=self._title(f"{title} in the real and the simulated trials"),
                    plot=Chart(f"Time ({self._presentation.unit_name})", axis, lines, y_limits=(0, 1.02)),
                    footnotes=[
                        f"Each simulated curve is the mean Kaplan-Meier curve of {TRIALS} trials from the fitted "
                        f"model. The largest difference from the observed curve is {gaps}."
                        + " Patients are censored at death."
                        * (name == "switch")
                    ],
                )

    def transitions(self) -> Table:
        """Tabulate the three Weibull models."""
        model, unit, cells = self._model, self._presentation.unit_name, dict[str, dict[str, Cell]]()
        for name in TRANSITIONS:
            own: Transition = getattr(model.disease, name)
            column = {"Events before any switch": self._cell(model.events[name], "count")}
            if model.events[name]:
                median = own.median / self._presentation.days_per_unit
                column[f"Median time at the mean covariates ({unit})"] = self._cell(median, "time")
                column["Weibull shape"] = self._cell(own.shape)
                terms = {
                    model.terms[index]: own.coefficients[index] for index in np.flatnonzero(model.used[name]).tolist()
                }
                terms |= {f"log({PROGRESSION})": own.coefficients[-1]} if name == "later" else {}
                for term, value in terms.items():
                    column[self._write(("Log time ratio for ", Var(term)))] = self._cell(float(value), "number")
            for label, cell in column.items():
                cells.setdefault(label, {})[name] = cell
        return Table(
            key=self._key("transitions"),
            title=self._title("Fitted models of progression and death"),
            heads=["Parameter", *TRANSITIONS.values()],
            rows=[Row([label, *(own.get(name, "") for name in TRANSITIONS)]) for label, own in cells.items()],
            widths=[3, 1, 1.1, 1.1],
            footnotes=[
                "Weibull accelerated failure time models of the untreated times, censored at any switch. A cell is "
                "blank if the term is not in that model. A category is compared with the one that is not listed."
            ],
        )

    def conduct(self) -> Table:
        """Tabulate the treatment effect and the models of switching and dropout."""
        model, cell = self._model, self._cell
        practice, ratio, scan = model.practice, model.conduct.time_ratio, model.conduct.scan
        rows = [heading("Treatment effect and follow-up")]

        def add(label: Phrase, value: Cell) -> None:
            rows.append(Row([self._write(label), value], indent=True))

        add("Time ratio from RPSFTM, exp(−psi)", cell(ratio))
        add("Days between tumour assessments", cell(scan, "count") if scan > 1 else "No regular schedule")
        add("Yearly probability of dropout at random", cell(-math.expm1(-practice.dropout * _YEAR)))
        for what, hazards in (("Switching", practice.switching), ("Dropout", practice.withdrawal)):
            for (arm, phase), hazard in hazards.items():
                rows.append(heading(f"{what} {phase} in the {model.arm_names[arm]} arm"))
                add("Switches" if what == "Switching" else "Dropouts", cell(hazard.events, "count"))
                if (what, phase) == ("Switching", AFTER):
                    add(
                        "Probability of switching, if the patient stays alive and in follow-up", cell(hazard.shares[-1])
                    )
                    add("Median days from progression to switching", cell(median_wait(hazard), "count"))
                else:
                    add(f"{what} rate per patient-year", cell(hazard.rate * _YEAR))
                for term, value in hazard_ratios(hazard, model, phase).items():
                    name = "log(Time of switching)" if term == "log(switch)" else Var(term)
                    add(("Log hazard ratio for ", name), cell(value, "number"))
        return Table(
            key=self._key("conduct"),
            title=self._title("Fitted treatment effect, switching and dropout"),
            heads=["Parameter", "Value"],
            rows=rows,
            widths=[3.5, 1],
            footnotes=[
                "Switching and dropout have penalised Cox models, whose terms are chosen by forward selection from the "
                "plan's baseline variables and the time of progression or switching. Dropout is at random in any arm "
                "and phase that is not listed. RPSFTM: rank-preserving structural failure time model."
            ],
        )
