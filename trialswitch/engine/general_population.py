"""Match the patients of each analysis to its life table, and check what its extrapolation needs of the data."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

import numpy as np

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets.life_table import OLDEST, Mortality, read_life_table, sex_of
from trialswitch.datasets.store import Store
from trialswitch.derive.log import Unusable
from trialswitch.derive.records import Records
from trialswitch.errors import Finding, InputError, Severity, first_few
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.options import extrapolation_of
from trialswitch.kernels.compiler import Flags, Floats, Ints
from trialswitch.kernels.extrapolation import GeneralPopulation
from trialswitch.messages import Key, Message, Phrase, Var
from trialswitch.plan.extrapolation import LifeTablePlan
from trialswitch.trial.build import Selection
from trialswitch.units import parse_unit

# National tables reach at least this age. One that ends earlier, without an age such as 80+, may have been cut short.
_USUAL_LAST_AGE = 99


class Populations:
    """Reads each life table once. `frames` are the names that stand for DataFrames. Faults go to the cohort's log."""

    def __init__(self, store: Store, frames: Collection[str]) -> None:
        self._store, self._frames = store, frames
        self._tables: dict[tuple[str, str | None], dict[str, Mortality]] = {}

    def of(
        self, analyses: Iterable[Analysis], selections: Mapping[str, Selection], cohort: CheckedCohort
    ) -> dict[str, GeneralPopulation]:
        """Return the general population of each analysis that has a life table and a trial among `selections`."""
        found = {}
        for analysis in analyses:
            plan = extrapolation_of(analysis.method.options) if isinstance(analysis.method, Method) else None
            if plan is None or analysis.id not in selections:
                continue
            with suppress(Unusable):
                if plan.life_table or plan.discount is not None:
                    cohort.clock.require_unit("A life table and a discount rate count time in years.")
                if plan.life_table:
                    match = _Match(cohort.adsl, selections[analysis.id].trial.row, plan.life_table)
                    found[analysis.id] = match.population(self._table(plan.life_table, cohort))
        return found

    def _table(self, plan: LifeTablePlan, cohort: CheckedCohort) -> dict[str, Mortality]:
        key = plan.file, plan.sheet
        if key not in self._tables:
            try:
                self._tables[key] = read_life_table(self._store, *key, is_frame=plan.file in self._frames)
            except InputError as error:
                cohort.log.extend(error.findings)
                raise Unusable from None
        return self._tables[key]


class _Match:
    """The analysed patients, who are the `rows` of ADSL. Nobody is left out for a missing age or sex."""

    def __init__(self, adsl: Records, rows: Ints, plan: LifeTablePlan) -> None:
        self._adsl, self._plan, self._is_usable = adsl, plan, True
        self._analysed = np.isin(np.arange(len(adsl)), rows)

    def _report(self, who: Flags, source: str, variable: str, message: Message, severity: Severity = "error") -> None:
        if (who := who & self._analysed).any():
            subjects = tuple(self._adsl.subjects[who]) if severity == "error" else ()
            self._adsl.log.extend([Finding("LIFE_TABLE", severity, source, message, variable, subjects)])
            self._is_usable &= severity != "error"

    def _refuse_in_adsl(self, who: Flags, name: str, key: str, problem: str) -> None:
        finding = ("The life table needs each patient's ", key, ", but ", Var(name), f" {problem}.")
        advice = ("Correct the values, or name another variable with ", Key(f"life_table.{key}"), ".")
        self._report(who, self._adsl.source_of(name), name, Message(finding, advice=advice))

    def population(self, table: Mapping[str, Mortality]) -> GeneralPopulation:
        adsl, plan = self._adsl, self._plan
        adsl.require(plan.age, plan.sex, purpose="The life table needs each patient's age and sex.")
        ages = adsl.parsed_numbers(plan.age).values
        sexes = np.array([sex_of(text) for text in adsl.text(plan.sex)])
        is_age = (ages >= 0) & (ages <= OLDEST)
        self._refuse_in_adsl(~is_age, plan.age, "age", f"is missing or is not a number from 0 to {OLDEST}")
        self._refuse_in_adsl(sexes == "", plan.sex, "sex", "is missing")
        if (unit := plan.age + "U") in adsl:
            other = np.array([parse_unit(text) not in ("years", None) for text in adsl.text(unit)])
            self._refuse_in_adsl(other, plan.age, "age", "is not in years")
        unknown = ~np.isin(sexes, [*table, ""]) & self._analysed
        values = first_few(sorted(map(repr, set(adsl.text(plan.sex)[unknown]))))
        finding: Phrase = ("The life table has no rows for ", Var(plan.sex), f" {values}. It has: {first_few(table)}.")
        advice = "Add rows for this sex to the table, or code the sex in the same way in both."
        self._report(unknown, plan.file, plan.sex, Message(finding, advice=advice))
        for sex, own in table.items():
            self._check_ages(own, sex, (sexes == sex) & is_age, ages)
        if not self._is_usable:
            raise Unusable
        return GeneralPopulation.of(
            [(own.q, ages[(sexes == sex) & self._analysed] - own.first) for sex, own in table.items()]
        )

    def _check_ages(self, own: Mortality, sex: str, members: Flags, ages: Floats) -> None:
        file, name = self._plan.file, self._plan.age
        finding = f"The life table starts at age {own.first} ({sex}), but some patients are younger."
        self._report(
            members & (ages < own.first), file, name, Message(finding, advice="Add the missing ages to the table.")
        )
        if own.open_ended or own.last >= _USUAL_LAST_AGE:
            return
        advice = f"Add the missing ages to the table. If the last age is meant to continue, write it as {own.last}+."
        finding = f"The life table ends at age {own.last} ({sex}), but some patients are older."
        self._report(members & (ages >= own.last + 1), file, name, Message(finding, advice=advice))
        consequence = "Its last probability is used for all later ages, which understates mortality in old age."
        self._report(
            members, file, "", Message(f"The life table ends at age {own.last}.", consequence, advice), "warning"
        )
