"""The patients and records of each analysis, as the analysis sets, data subsets and groupings of ARS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.derive.conditions import with_subjects
from trialswitch.derive.subjects import is_looked_up
from trialswitch.exports.ars_conditions import Inexpressible, Json, as_in_data, one_of, where_clause
from trialswitch.plan.cohort import ExternalPlan, TrialPlan
from trialswitch.plan.conditions import Clause, Condition, Logic, Missing
from trialswitch.report.conditions import in_words
from trialswitch.results.stats import EXTERNAL, TOTAL

_LEFT_OUT = {
    "entered_after_cut": "entered after the data cut",
    "never_at_risk": "were never at risk",
}


def _subjects_dataset(cohort: CheckedCohort, variable: str) -> str:
    return "ADSL" if cohort.plan.adsl and not is_looked_up(cohort.adsl, variable) else "ADTTE"


def _population(cohort: CheckedCohort) -> list[Clause]:
    return [cohort.plan.population.clause] if cohort.plan.population else []


def _external_controls(cohort: CheckedCohort) -> list[Clause]:
    """Select the external cohort. Without a population, that is everyone in its dataset who has an identifier."""
    return _population(cohort) or [Logic("not", (Missing(cohort.plan.subject),))]


class Selections:
    """Collects the ARS selections. Each method adds one, unless it exists already, and returns its id.

    `cohorts` are those that an analysis uses. `in_words` collects the names of selections that ARS cannot state.
    """

    def __init__(self) -> None:
        self.sets, self.subsets, self.groupings = list[Json](), list[Json](), list[Json]()
        self.in_words: dict[str, None] = {}

    @staticmethod
    def _add(known: list[Json], prefix: str, content: Json, *, ordered: bool = True) -> str:
        for own in known:
            if own == {key: own[key] for key in ("id", "level", "order") if key in own} | content:
                return str(own["id"])
        place = {"level": 1, "order": len(known) + 1} if ordered else {}
        known.append({"id": f"{prefix}{len(known) + 1}"} | content | place)
        return str(known[-1]["id"])

    def _either(self, known: list[Json], prefix: str, contents: Sequence[Json]) -> str:
        """Add a selection for each cohort, and one that joins them if there are two."""
        ids = [self._add(known, prefix, content) for content in contents]
        if len(ids) == 1:
            return ids[0]
        both = [{"level": 2, "order": order, "subClauseId": own} for order, own in enumerate(ids, 1)]
        expression = {"logicalOperator": "OR", "whereClauses": both}
        return self._add(known, prefix, {"name": "Trial and external cohort", "compoundExpression": expression})

    def _selection(self, cohort: CheckedCohort, parts: Sequence[Clause], name: str = "", of: str = "ADSL") -> Json:
        """State a selection from the dataset `of`. Without a `name`, it is named by its condition."""
        plan, endpoint, clause = cohort.plan, cohort.clock.endpoint.records, Logic("and", tuple(parts))
        is_external = isinstance(plan, ExternalPlan)
        records = with_subjects(endpoint, Condition("", clause), cohort.adsl) if of == "ADTTE" else cohort.adsl
        stated = as_in_data(clause, records)

        def place_of(variable: str) -> tuple[str, str]:
            if variable in plan.derive:
                raise Inexpressible
            is_own = of == "ADTTE" and variable in endpoint.dataset
            stored = next((old for old, new in plan.renamed.items() if new == variable), variable)
            return "EXT_" * is_external + ("ADTTE" if is_own else _subjects_dataset(cohort, variable)), stored

        name = name or f"{'External cohort' if is_external else 'Trial'}: {in_words(Condition('', stated), str)}"
        try:
            return {"name": name} | where_clause(stated, place_of)
        except Inexpressible:
            self.in_words[name] = None
            return {"name": name}

    def analysis_set(self, cohorts: Mapping[str, CheckedCohort], external_arm: bool, excluded: int) -> str:
        """Add the analysed patients. With `external_arm`, external controls replace the whole control arm."""
        contents = []
        for cohort in cohorts.values():
            further = [
                f"{len(subjects)} who {_LEFT_OUT.get(reason, reason.replace('_', ' '))}"
                for reason, subjects in cohort.population.left_out.items()
                if len(subjects) and reason not in ("outside_population", "other_arms")
            ]
            if isinstance(plan := cohort.plan, TrialPlan):
                values = (*(() if external_arm else plan.arms.control), *plan.arms.experimental)
                parts = [*_population(cohort), one_of(plan.arms.variable, *values)]
                further += [f"{excluded} of any cohort who lack a value that the analysis needs"] * bool(excluded)
            else:
                parts = _external_controls(cohort)
            described = {"description": f"Further patients are left out: {', '.join(further)}."} if further else {}
            contents.append(self._selection(cohort, parts) | described)
        return self._either(self.sets, "SET", contents)

    def data_subset(self, cohorts: Mapping[str, CheckedCohort]) -> str | None:
        """Add the endpoint's records, unless a cohort has its endpoint in ADSL and so needs none."""
        contents = []
        for cohort in (own for own in cohorts.values() if own.clock.endpoint.is_in_adtte):
            records = cohort.plan.records
            parts = [one_of("PARAMCD", cohort.clock.endpoint.code), *([records.clause] if records else [])]
            contents.append(self._selection(cohort, parts, of="ADTTE"))
        return self._either(self.subsets, "SUBSET", contents) if contents else None

    def arms(self, cohorts: Mapping[str, CheckedCohort], external_arm: bool) -> tuple[str, dict[str, str]]:
        """Add the grouping by arm. Return its id, and each arm's id by the arm's name in results.csv."""
        cohort = cohorts[TOTAL]
        assert isinstance(cohort.plan, TrialPlan)
        arms = cohort.plan.arms
        content: Json = {"name": "Arm", "dataDriven": False}
        if external_arm:
            control = self._selection(cohorts[EXTERNAL], _external_controls(cohorts[EXTERNAL]), "External controls")
        else:
            control = {"name": arms.names[0]}
            if arms.control:
                control = self._selection(cohort, [one_of(arms.variable, *arms.control)], arms.names[0])
            content |= {"groupingDataset": _subjects_dataset(cohort, arms.variable), "groupingVariable": arms.variable}
        groups = control, self._selection(cohort, [one_of(arms.variable, *arms.experimental)], arms.names[1])
        for number in range(1, len(self.groupings) + 2):
            listed = [{"id": f"GROUPING{number}_{n}", "level": 1, "order": n} | own for n, own in enumerate(groups, 1)]
            grouping = {"id": f"GROUPING{number}"} | content | {"groups": listed}
            if grouping in self.groupings:
                break
        else:
            self.groupings.append(grouping)
        return f"GROUPING{number}", {name: str(own["id"]) for name, own in zip(arms.names, listed, strict=True)}

    def by_value(self, name: str, cohort: CheckedCohort | None = None) -> str:
        """Add a grouping whose groups are the values that occur. If a `cohort` is given, `name` is its variable."""
        content: Json = {"name": name, "dataDriven": True}
        content |= {"groupingDataset": _subjects_dataset(cohort, name), "groupingVariable": name} if cohort else {}
        return self._add(self.groupings, "GROUPING", content, ordered=False)
