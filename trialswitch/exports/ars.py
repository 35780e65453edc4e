"""ars.json: the results as a reporting event of CDISC's Analysis Results Standard 1.0."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from trialswitch.checks.cohort import CheckedCohort
from trialswitch.datasets import numbers
from trialswitch.errors import Finding
from trialswitch.exports.ars_conditions import Json
from trialswitch.exports.ars_selections import Selections
from trialswitch.exports.methods import describe_method
from trialswitch.exports.subjects import has_external_arm
from trialswitch.messages import Key, Message, listing
from trialswitch.report.elements import Output
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import Results
from trialswitch.results.stats import TOTAL, Stat
from trialswitch.writers.formats import with_stems

_NOT_STATED = "NOT STATED"
# The standard's terms, with the short forms that a plan may use.
_TERMS = {
    "reason": {
        "PROTOCOL": "SPECIFIED IN PROTOCOL",
        "SAP": "SPECIFIED IN SAP",
        "POST HOC": "DATA DRIVEN",
        "AGENCY": "REQUESTED BY REGULATORY AGENCY",
    },
    "purpose": {word: f"{word} OUTCOME MEASURE" for word in ("PRIMARY", "SECONDARY", "EXPLORATORY")},
}
# The values of `variable` in results.csv that are exported. Diagnostics and the points of figures are not.
_PARTS = {
    "effect": "Hazard ratio",
    "survival": "Events and quartiles",
    "landmark": "Survival at landmark times",
    "rmst": "Restricted mean survival time",
    "proportional_hazards": "Test of proportional hazards",
    "subgroup": "Hazard ratio in subgroups",
    "outcome_model": "Outcome model",
    "sensitivity": "Sensitivity analyses",
}
# What `level` holds, where it is not a time.
_LEVELS = {"outcome_model": "Model term", "sensitivity": "Sensitivity analysis"}


class _Event:
    def __init__(self, results: Results) -> None:
        self.results, self.selections = results, Selections()
        self.words = Wording(results, technical=False)
        self.analyses, self.methods = list[Json](), list[Json]()
        self.own_terms: dict[str, dict[str, list[str]]] = {key: {} for key in _TERMS}

    def _term(self, key: str, result: AnalysisResult) -> Json:
        given = getattr(result.analysis.plan, key) or _NOT_STATED
        spelt = " ".join(re.split(r"[\s_-]+", given.upper()))
        if (term := _TERMS[key].get(spelt, spelt)) in _TERMS[key].values():
            return {"controlledTerm": term}
        self.own_terms[key].setdefault(given, []).append(result.id)
        return {"sponsorTermId": f"{key.upper()}{list(self.own_terms[key]).index(given) + 1}"}

    def extensions(self) -> list[Json]:
        return [
            {
                "id": f"{key.upper()}S",
                "enumeration": f"Analysis{key.capitalize()}Enum",
                "sponsorTerms": [{"id": f"{key.upper()}{n}", "submissionValue": own} for n, own in enumerate(terms, 1)],
            }
            for key, terms in self.own_terms.items()
            if terms
        ]

    def add(self, result: AnalysisResult, cohorts: Mapping[str, CheckedCohort]) -> list[Json]:
        """Add an ARS analysis for each shape of the results, since each may have only one set of groupings."""
        cohort, selections, trial = cohorts[TOTAL], self.selections, result.trial
        used = cohorts if trial and trial.external else {TOTAL: cohort}
        external_arm = trial is not None and has_external_arm(trial, result.rows)
        analysis_set = selections.analysis_set(used, external_arm, len(self.results.excluded.get(result.id, ())))
        subset, (arms, arm_ids) = selections.data_subset(used), selections.arms(used, external_arm)
        common: Json = {key: self._term(key, result) for key in _TERMS} | {
            "description": self._description(result, has_donors=len(used) > 1 and not external_arm),
            "dataset": "ADTTE" if cohort.clock.endpoint.is_in_adtte else "ADSL",
            "variable": cohort.clock.endpoint.variable,
            "analysisSetId": analysis_set,
            **({"dataSubsetId": subset} if subset else {}),
        }
        shapes: dict[tuple[str, str, bool, bool], list[Stat]] = {}
        for row in (own for own in result.sheet.rows if own.variable in _PARTS):
            factor = row.group if row.variable == "subgroup" else ""
            if row.group and not factor and row.group not in arm_ids:
                continue
            shapes.setdefault((row.variable, factor, bool(row.group) and not factor, bool(row.level)), []).append(row)
        first, unit = len(self.analyses), self.results.presentation.unit_name
        for (variable, factor, by_arm, by_level), rows in shapes.items():
            name = _PARTS[variable] + f" of {factor}" * bool(factor) + ", by arm" * by_arm
            identifier = ":".join(filter(None, (result.id, variable, factor, "arm" * by_arm, "level" * by_level)))
            groupings = [(arms, by_arm)]
            if factor:
                groupings.append(
                    (selections.by_value(factor, None if factor in cohort.plan.derive else cohort), by_level)
                )
            elif by_level:
                groupings.append((selections.by_value(_LEVELS.get(variable, f"Time ({unit})")), True))
            self._add_method(identifier, name, result, rows)
            self.analyses.append(
                {"id": identifier, "name": f"{self.words.analysis(result)}: {name}", "methodId": f"METHOD:{identifier}"}
                | common
                | {
                    "orderedGroupings": [
                        {"order": order, "groupingId": grouping, "resultsByGroup": by_group}
                        for order, (grouping, by_group) in enumerate(groupings, 1)
                    ],
                    "results": [_result(identifier, row, groupings, arm_ids) for row in rows],
                }
            )
        return self.analyses[first:]

    def _description(self, result: AnalysisResult, has_donors: bool) -> str:
        estimand, options = self.results.estimand_of(result), result.method.options if result.method else None
        texts = [f"The endpoint is {estimand.endpoint}.", f"Times are in {self.results.presentation.unit_name}."]
        texts += [f"The data are cut at {estimand.trial.cut_at}."] * bool(estimand.trial.cut_at)
        if has_donors:
            texts.append(
                "External controls contribute to the estimates for the control arm, but its counts of patients and "
                "events are the trial's own."
            )
        if options:
            texts.append(
                f"The hazard ratio is experimental versus control, with a {100 * (1 - options.effect_alpha):.10g}% "
                f"confidence interval and a {'one' if options.sides == 1 else 'two'}-sided p-value. The survival "
                f"curves have {100 * (1 - options.curve_alpha):.10g}% confidence intervals."
            )
        if result.failure:
            texts.append(f"The analysis failed. {self.words.warning(result.failure)}")
        return " ".join([*texts, *(f"Warning: {self.words.warning(warning)}" for warning in result.warnings)])

    def _add_method(self, identifier: str, name: str, result: AnalysisResult, rows: Sequence[Stat]) -> None:
        method: Json = {"id": f"METHOD:{identifier}", "name": f"{result.analysis.plan.method}: {name}"}
        if result.method:
            method["description"] = describe_method(result.method, self.words)
        method["operations"] = [
            {"id": f"OPERATION:{identifier}:{own}", "name": own, "order": order}
            for order, own in enumerate(dict.fromkeys(row.stat_name for row in rows), 1)
        ]
        self.methods.append(method)


def _result(identifier: str, row: Stat, groupings: Sequence[tuple[str, bool]], arm_ids: Mapping[str, str]) -> Json:
    (arms, by_arm), *others = groupings
    groups = [{"groupingId": arms} | ({"groupId": arm_ids[row.group]} if by_arm else {})]
    groups += [{"groupingId": own} | ({"groupValue": row.level} if by_level else {}) for own, by_level in others]
    return {
        "operationId": f"OPERATION:{identifier}:{row.stat_name}",
        "resultGroups": groups,
        "rawValue": numbers.show(row.stat),
        "formattedValue": row.stat_fmt,
    }


def _output(number: int, output: Output, stem: str, folder: Path) -> Json:
    identifier, name = f"OUTPUT{number}", f"{output.caption}  {output.title_line}"
    texts = {"Title": [output.caption, *output.title.split("\n"), output.population], "Footnote": output.footnotes}
    sections = [
        {
            "sectionType": kind,
            "orderedSubSections": [
                {"order": order, "subSection": {"id": f"{identifier}_{kind.upper()}{order}", "text": text}}
                for order, text in enumerate(filter(None, lines), 1)
            ],
        }
        for kind, lines in texts.items()
        if any(lines)
    ]
    display = {"id": f"DISPLAY{number}", "name": output.key, "displayTitle": name, "displaySections": sections}
    places = "report.pdf", f"pdf/{output.file}.pdf", f"rtf/{stem}.rtf"
    files = [
        {"name": place, "location": f"./{place}", "fileType": {"controlledTerm": place[-3:]}}
        for place in places
        if (folder / place).is_file()
    ]
    return {"id": identifier, "name": name, "fileSpecifications": files, "displays": [{"order": 1, "display": display}]}


def _listed(items: Sequence[Json], level: int) -> Json:
    return {"listItems": [{"level": level, "order": order} | item for order, item in enumerate(items, 1)]}


def write_ars(
    folder: Path, results: Results, cohorts: Mapping[str, Mapping[str, CheckedCohort]], shown: Sequence[Output]
) -> list[Finding]:
    """Write ars.json, and return its warnings. `shown` are the report's outputs, which are already in the folder."""
    event, study = _Event(results), results.plan.study
    outputs = [_output(number, *own, folder) for number, own in enumerate(with_stems(shown), 1)]
    items = [{"name": output["name"], "outputId": output["id"]} for output in outputs]
    contents: list[Json] = []
    for result in (own for own in results.analyses if own.id in cohorts):
        parts = [{"name": own["name"], "analysisId": own["id"]} for own in event.add(result, cohorts[result.id])]
        parts += [item for item, output in zip(items, shown, strict=True) if result.id in output.analyses]
        contents.append({"name": event.words.analysis(result), "sublist": _listed(parts, 2)})
    listed = {item.get("outputId") for own in contents for item in own["sublist"]["listItems"]}
    contents += [item for item in items if item["outputId"] not in listed]
    content = {
        "id": study.id,
        "name": study.title,
        "mainListOfContents": {"name": "Analyses and outputs", "contentsList": _listed(contents, 1)},
        "terminologyExtensions": event.extensions(),
        "analysisSets": event.selections.sets,
        "dataSubsets": event.selections.subsets,
        "analysisGroupings": event.selections.groupings,
        "methods": event.methods,
        "analyses": event.analyses,
        "outputs": outputs,
    }
    (folder / "ars.json").write_bytes(json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n")
    return [Finding("ARS", "warning", "ars.json", text) for text in _warnings(event)]


def _warnings(event: _Event) -> Iterator[Message]:
    for key, terms in event.own_terms.items():
        for term, analyses in terms.items():
            choices = listing([own.lower() for own in _TERMS[key]], "or")
            yield Message(
                ("The ", Key(key), " of ", listing(analyses), f" is written as the sponsor's own term '{term}'."),
                advice=("To use a term of the standard, set ", Key(key), " to ", choices, "."),
            )
    for name in event.selections.in_words:
        yield Message(
            f"The selection '{name}' is stated in words only.",
            "ARS cannot compare two variables, or use a variable that is not in a dataset.",
            "To get a condition that programs can read, select by a flag in the dataset.",
        )
