"""Every output that a run can show, with its name, and the standard sequences that pick from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from trialswitch.report import appendix
from trialswitch.report.assumptions import assumptions
from trialswitch.report.checklist import checklist
from trialswitch.report.definitions import definitions
from trialswitch.report.descriptive import course_level, describe
from trialswitch.report.diagnostics import diagnostics
from trialswitch.report.effects import SideBySide, mark, subgroups
from trialswitch.report.elements import Figure, Output, Section, in_parts, numbered
from trialswitch.report.estimands import confidence_levels, estimands, key_of, of_estimand, probability_of, scope
from trialswitch.report.exposure import exposure_tables
from trialswitch.report.extrapolation import extrapolated_means, extrapolation_of_analysis
from trialswitch.report.plots import Chart, Forest, Line, SurvivalPlot
from trialswitch.report.sensitivity import sensitivity
from trialswitch.report.specification import specification
from trialswitch.report.survival import curves_of, time_to_event
from trialswitch.report.switching import switching_figures
from trialswitch.report.wording import Wording
from trialswitch.results.analysis import AnalysisResult
from trialswitch.results.run import DescribedEstimand

# The sequences that an output is in.
_ALL, _LONG, _FULL, _BRIEF, _STANDARD, _NONE = (
    ("summary", "standard", "full"),
    ("standard", "full"),
    ("full",),
    ("summary", "standard"),
    ("standard",),
    (),
)


@dataclass(frozen=True)
class Provenance:
    """`source` names the plan's file."""

    fingerprint: str
    plan: Mapping[str, Any]
    inputs: Mapping[str, str]
    versions: Mapping[str, str]
    plugins: Mapping[str, str]
    audit_events: Sequence[Mapping[str, Any]]
    source: str = ""


@dataclass
class Part:
    """A section's outputs, each with the values of `detail` that show it. `subjects` puts it in 14.1 of ICH E3."""

    title: str
    subjects: bool = False
    entries: list[tuple[Output, Sequence[str]]] = field(default_factory=list)

    def add(self, details: Sequence[str], *outputs: Output) -> Part:
        self.entries += [(output, details) for output in outputs]
        return self

    def section(self, detail: str) -> Section:
        chosen = [part for output, details in self.entries if detail in details for part in in_parts(output)]
        return Section(self.title, chosen)


def _has_intervals(output: Output) -> bool:
    if isinstance(output, Figure):
        return isinstance(output.plot, Forest | SurvivalPlot)
    return any(isinstance(cell, tuple) and len(cell) == 3 for row in output.rows for cell in row.cells)


def _by_version(plugins: Mapping[str, str]) -> dict[str, str]:
    return {own: ", ".join(name for name in plugins if plugins[name] == own) for own in plugins.values()}


class Catalogue:
    def __init__(self, words: Wording, provenance: Provenance) -> None:
        self._words, results = words, words.results
        self.warnings = appendix.warnings(words, ())
        self.parts = [Part("Warnings").add(_ALL, self.warnings), Part("Estimands", True).add(_ALL, *estimands(words))]
        for estimand in (own for own in results.estimands if own.description):
            self.parts += [self._data(estimand), self._side_by_side(estimand)]
            self.parts += map(self._analysis, results.analyses_of(estimand))
            self.parts += self._extrapolation(estimand)
        software = {
            "Inputs (SHA-256)": provenance.inputs,
            "Estimators": provenance.plugins if words.technical else _by_version(provenance.plugins),
            "Software": appendix.software(provenance.versions),
        }
        last = Part("Checks, plan and software" if words.technical else "Appendix: checks, advice and software")
        last.add(_ALL, *appendix.cross_checks(words)).add(_LONG, appendix.findings(words))
        last.add(_STANDARD if (advice := appendix.advice(words)).rows[0].cells[1:] else _NONE, advice)
        last.add(_FULL, appendix.resolved_plan(provenance.plan))
        self.parts.append(last.add(_LONG, appendix.grouped_facts("software", "Inputs and software", software)))
        last.add(_STANDARD, definitions(words))
        self.parts.append(Part("Checklist for assessors").add(_LONG, checklist(words)))
        whole = "All estimands." if len(results.estimands) > 1 else scope(words, results.estimands[0])
        self.outputs = {output.key: output for part in self.parts for output, _ in part.entries}
        for output in self.outputs.values():
            output.population = output.population or whole

    def _data(self, estimand: DescribedEstimand) -> Part:
        words, figures = self._words, switching_figures(self._words, estimand)
        tables, later = describe(words, estimand), exposure_tables(words, estimand)
        for output in (*tables, *figures, *later):
            output.population = scope(words, estimand, course_level(words) * (output.key == "course"))
            output.key, output.title = key_of(estimand, output.key), of_estimand(words, estimand, output.title)
        part = Part(of_estimand(words, estimand, "Patients and follow-up"), subjects=True).add(_LONG, *tables)
        return part.add(_NONE if estimand.name else _STANDARD, *figures).add(_LONG, *later)

    def _side_by_side(self, estimand: DescribedEstimand) -> Part:
        part, count = (
            Part(of_estimand(self._words, estimand, "Comparison of the analyses")),
            len(self._words.results.analyses_of(estimand)),
        )
        if count:
            both = SideBySide(self._words, estimand)
            # An analysis alone has nothing to be set beside, and its own table says it all.
            several = count > 1
            part.add(_ALL if several else ("summary", "full"), both.overview()).add(
                _BRIEF if several else _NONE, *both.means()
            )
            part.add(_FULL, both.models()).add(_LONG if several else _FULL, both.forest())
        return part

    def _analysis(self, result: AnalysisResult) -> Part:
        words, label = self._words, self._words.analysis(result)
        estimand = words.results.estimand_of(result)
        part = Part(label if words.technical else of_estimand(words, estimand, label))
        if not result.failure:
            part.add(_LONG, *time_to_event(words, result), *subgroups(words, result))
        part.add(_LONG, assumptions(words, result))
        found = [] if result.failure else list(diagnostics(words, result))
        # Released outputs keep their numbers, so the later ones follow them: tables, then figures, which pair up.
        for own in (own for own in found if not own.supplementary):
            part.add(_FULL if own.is_detail else _LONG, own.output)
        part.add(_LONG, *specification(words, result))
        for own in sorted((own for own in found if own.supplementary), key=lambda own: isinstance(own.output, Figure)):
            part.add(_FULL if own.is_detail else _LONG, own.output)
        part.add(_LONG, *([] if result.failure else sensitivity(words, result)))
        if not words.technical and not result.failure:
            # The assumptions fit under the table, where the curves would not.
            place = next(i for i, (own, _) in enumerate(part.entries) if own.key == f"{result.id}.assumptions")
            part.entries.insert(1, part.entries.pop(place))
        return self._of_analysis(part, result, confidence_levels(words, [result], with_curves=True))

    def _of_analysis(self, part: Part, result: AnalysisResult, levels: str) -> Part:
        words = self._words
        estimand, dropped = words.results.estimand_of(result), words.results.excluded.get(result.id, ())
        excluded = f" Patients excluded for missing values: {len(dropped)}." * bool(dropped)
        for output, _ in part.entries:
            output.title += f": {words.analysis(result)}{mark(result)}"
            output.population = scope(words, estimand, levels * _has_intervals(output)) + excluded
            output.analyses = [result.id]
        return part

    def _extrapolation(self, estimand: DescribedEstimand) -> Iterator[Part]:
        words = self._words
        if tables := extrapolated_means(words, estimand):
            yield Part(of_estimand(words, estimand, "Extrapolation")).add(_ALL, *tables)
        for result in words.results.analyses_of(estimand):
            if outputs := extrapolation_of_analysis(words, result):
                part = Part(of_estimand(words, estimand, f"Extrapolation: {words.analysis(result)}"))
                yield self._of_analysis(part.add(_LONG, *outputs), result, "")

    def sequence(self, detail: str, prefix: str) -> list[Section]:
        """Number the outputs: in one run if `full`, and otherwise after ICH E3, .1 for patients and .2 for efficacy."""
        if detail == "full":
            return numbered([part.section(detail) for part in self.parts], prefix)
        subjects, efficacy = (
            [part.section(detail) for part in self.parts if part.subjects == own] for own in (True, False)
        )
        subjects = numbered(subjects, f"{prefix}.1")
        for place, output in enumerate(subjects[0].outputs, 1) if len(subjects) == 1 else ():
            output.number = f"{prefix}.1.{place}"
        return subjects + numbered(efficacy, f"{prefix}.2")

    def annex(self, shown: Sequence[Output]) -> list[Output]:
        """Return the outputs that only a `full` report prints, for the workbook."""
        keys = {output.key for output in shown}
        only_full = (output for part in self.parts for output, details in part.entries if details == _FULL)
        return [replace(output, number="") for output in only_full if output.key not in keys]

    def explorers(self) -> list[Figure]:
        """Draw, for each endpoint of each estimand, the distinct curves of all its analyses."""
        words, figures = self._words, []
        for estimand in words.results.estimands:
            lines: dict[object, Line] = {}
            for result in (own for own in words.results.analyses if own.id in estimand.analyses):
                for curve in curves_of(words, result)[:2] if f"{result.id}.curves" in self.outputs else ():
                    label = f"{estimand.trial.arms.names[curve.arm]}: {words.analysis(result)}{mark(result)}"
                    shape = curve.arm, tuple(curve.time), tuple(round(value, 9) for value in curve.estimate)
                    lines.setdefault(shape, replace(curve.line, label=label))
            if lines:
                chart = Chart(
                    f"Time ({words.unit})",
                    probability_of(estimand),
                    list(lines.values()),
                    y_limits=(0, 1.02),
                    legend=False,
                )
                title, note = (
                    of_estimand(words, estimand, "Curves of all analyses"),
                    "A curve that several analyses share is drawn once.",
                )
                figures.append(
                    Figure(key="explorer", title=title, population=scope(words, estimand), plot=chart, footnotes=[note])
                )
        return figures
