"""Who and what an analysis takes, in the terms of ARS: analysis sets, data subsets and groupings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.derive.subjects import is_looked_up
from trialswitch.plan.cohort import TrialPlan
from trialswitch.plan.conditions import Clause, Logic, Missing, OneOf, Value
from trialswitch.results.stats import TOTAL

Json = dict[str, Any]

_COMPARATORS = {"=": "EQ", "!=": "NE", "<": "LT", "<=": "LE", ">": "GT", ">=": "GE"}


class _Inexpressible(Exception):
    """ARS compares a dataset's variable with values, and nothing else."""


def _where(clause: Clause, dataset_of: Callable[[str], str], level: int = 1) -> Json:
    if isinstance(clause, Logic):
        if len(clause.parts) == 1 and clause.word != "not":
            return _where(clause.parts[0], dataset_of, level)
        parts = [
            {"level": level + 1, "order": order} | _where(part, dataset_of, level + 1)
            for order, part in enumerate(clause.parts, 1)
        ]
        return {"compoundExpression": {"logicalOperator": clause.word.upper(), "whereClauses": parts}}
    if isinstance(clause, OneOf):
        comparator, values = "IN" if len(clause.values) > 1 else "EQ", [value.text for value in clause.values]
    elif isinstance(clause, Missing):
        comparator, values = "EQ", [""]
    elif isinstance(clause.other, Value):
        comparator, values = _COMPARATORS[clause.sign], [clause.other.text]
    else:
        raise _Inexpressible
    dataset = dataset_of(clause.name)
    return {"condition": {"dataset": dataset, "variable": clause.name, "comparator": comparator, "value": values}}


def _one_of(name: str, texts: Iterable[str]) -> OneOf:
    return OneOf(name, tuple(Value("text", text) for text in texts))


def _subjects_dataset(cohort: CheckedCohort, variable: str) -> str:
    return "ADSL" if cohort.plan.adsl and not is_looked_up(cohort.adsl, variable) else "ADTTE"


class Selections:
    """Each method adds what it names, if that is new, and returns the id. `in_words` are those without a condition."""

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

    def _selection(self, name: str, parts: Sequence[Clause], cohort: CheckedCohort, external: bool, of: str) -> Json:
        def dataset_of(variable: str) -> str:
            if variable in cohort.plan.derive:
                raise _Inexpressible
            is_own = of == "ADTTE" and variable in cohort.clock.endpoint.records.dataset
            return "EXT_" * external + ("ADTTE" if is_own else _subjects_dataset(cohort, variable))

        try:
            return {"name": name} | (_where(Logic("and", tuple(parts)), dataset_of) if parts else {})
        except _Inexpressible:
            self.in_words[name] = None
            return {"name": name}

    def analysis_set(self, cohorts: Mapping[str, CheckedCohort], with_external: bool, excluded: int) -> str:
        ids = []
        for group in (own for own in cohorts if own == TOTAL or with_external):
            cohort, plan = cohorts[group], cohorts[group].plan
            parts = [plan.population.clause] if plan.population else []
            texts = [str(plan.population)] if plan.population else []
            if isinstance(plan, TrialPlan):
                parts.append(_one_of(plan.arms.variable, values := (*plan.arms.control, *plan.arms.experimental)))
                texts.append(f"{plan.arms.variable} = {' or '.join(values)}")
            name = f"{'Trial' if group == TOTAL else 'External cohort'}: {'; '.join(texts) or 'all subjects'}"
            content = self._selection(name, parts, cohort, group != TOTAL, "ADSL")
            further = [
                f"{len(subjects)} {reason.replace('_', ' ')}"
                for reason, subjects in cohort.population.left_out.items()
                if len(subjects) and reason not in ("outside_population", "other_arms")
            ]
            further += [f"{excluded} of either cohort for missing values"] * bool(excluded and group == TOTAL)
            content |= {"description": f"Also left out: {', '.join(further)}."} if further else {}
            ids.append(self._add(self.sets, "SET", content))
        if len(ids) == 1:
            return ids[0]
        both = [{"level": 2, "order": order, "subClauseId": own} for order, own in enumerate(ids, 1)]
        expression = {"logicalOperator": "OR", "whereClauses": both}
        return self._add(self.sets, "SET", {"name": "Trial and external cohort", "compoundExpression": expression})

    def data_subset(self, cohort: CheckedCohort) -> str | None:
        endpoint, records = cohort.clock.endpoint, cohort.plan.records
        if not endpoint.is_in_adtte:
            return None
        parts = [_one_of("PARAMCD", [endpoint.code]), *([records.clause] if records else [])]
        name = f"PARAMCD = {endpoint.code}" + f"; {records}" * bool(records)
        return self._add(self.subsets, "SUBSET", self._selection(name, parts, cohort, False, "ADTTE"))

    def arms(self, cohort: CheckedCohort) -> tuple[str, dict[str, str]]:
        """With each arm's id, by its name."""
        assert isinstance(cohort.plan, TrialPlan)
        arms = cohort.plan.arms
        groups = [
            self._selection(name, [_one_of(arms.variable, values)] * bool(values), cohort, False, "ADSL")
            for name, values in zip(arms.names, (arms.control, arms.experimental), strict=True)
        ]
        content = {
            "name": "Arm",
            "dataDriven": False,
            "groupingDataset": _subjects_dataset(cohort, arms.variable),
            "groupingVariable": arms.variable,
        }
        for number in range(1, len(self.groupings) + 2):
            ids = {name: f"GROUPING{number}_{order}" for order, name in enumerate(arms.names, 1)}
            listed = [{"id": ids[own["name"]], "level": 1, "order": n} | own for n, own in enumerate(groups, 1)]
            grouping = {"id": f"GROUPING{number}"} | content | {"groups": listed}
            if grouping in self.groupings:
                break
        else:
            self.groupings.append(grouping)
        return f"GROUPING{number}", ids

    def by_value(self, name: str, cohort: CheckedCohort | None = None) -> str:
        """`name` is a variable, if its `cohort` is given."""
        content: Json = {"name": name, "dataDriven": True}
        content |= {"groupingDataset": _subjects_dataset(cohort, name), "groupingVariable": name} if cohort else {}
        return self._add(self.groupings, "GROUPING", content, ordered=False)
