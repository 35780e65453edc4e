"""The report of a run: the catalogue's outputs as the plan picks them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

from trialswitch.errors import first_few, suggestion
from trialswitch.messages import Key, Message
from trialswitch.report import appendix, first_page
from trialswitch.report.abbreviations import with_abbreviations
from trialswitch.report.catalogue import Catalogue, Provenance
from trialswitch.report.effects import mark
from trialswitch.report.elements import (
    MARK,
    Listing,
    Output,
    Report,
    Section,
    Table,
    report_time,
    with_citations,
    with_reasons,
)
from trialswitch.report.shell import fitted, margin, stand_in
from trialswitch.report.wording import Wording
from trialswitch.results.run import Results
from trialswitch.results.stats import Stat

# The points of figures, which outside a `full` report stay in results.csv.
_POINTS = ("curve", "observed_curve", "censor_mark", "swimmer", "wait_curve")


def _retitle(results: Results, outputs: Sequence[Output], known: Sequence[str]) -> list[str]:
    """Give outputs the plan's `titles` and `numbering`, and return a warning for each name that no output has."""
    report = results.plan.report
    for output in outputs:
        if output.key in report.titles:
            output.title = report.titles[output.key] + MARK * output.title.endswith(MARK)
        output.number = report.numbering.numbers.get(output.key, output.number)
    return [
        f"The plan has a title or number for '{key}', which is not in this report. {suggestion(key, known)}"
        for key in (*report.titles, *report.numbering.numbers)
        if key not in known
    ]


def _from_shell(
    words: Wording, catalogue: Catalogue, problems: list[str]
) -> tuple[list[Section], dict[int, Sequence[str]]]:
    """Return the shell's outputs, and its footnotes by position. An output without a number gets one after ICH E3."""
    results, report = words.results, words.results.plan.report
    of_subjects = {output.key for part in catalogue.parts if part.subjects for output, _ in part.entries}
    taken, counts = {shell.number for shell in report.outputs}, Counter[int]()
    outputs: list[Output] = []
    footnotes: dict[int, Sequence[str]] = {}
    for shell in report.outputs:
        owners = [result for result in results.analyses if shell.name.startswith(f"{result.id}.")]
        output = catalogue.outputs.get(shell.name)
        if output is None and not owners and results.partial:
            continue
        if output is None:
            failure = owners[-1].failure if owners else None
            output = stand_in(
                shell.name,
                f"The analysis failed. {words.warning(failure)}" if failure else "These results have no such output.",
            )
            output.analyses = [result.id for result in owners[-1:]]
            output.title += "".join(mark(result) for result in owners[-1:])
            problems.append(f"The output {shell.name} could not be produced.")
        number = shell.number or report.numbering.numbers.get(shell.name)
        while number is None or (
            number in taken and number not in (shell.number, report.numbering.numbers.get(shell.name))
        ):
            counts[kind := 1 if shell.name in of_subjects else 2] += 1
            number = f"{report.numbering.prefix}.{kind}.{counts[kind]}"
        for part in fitted(replace(output, number=number), shell):
            footnotes[len(outputs)] = shell.footnotes
            outputs.append(part)
    return [Section("Tables and figures", outputs)], footnotes


def _with_marks(words: Wording, output: Output, where: str) -> Output:
    """Explain the marks of warnings in an output: by the table of warnings or, if it stands alone, in full."""
    marked = [result for result in words.results.analyses if result.id in output.analyses and mark(result)]
    if not (marked or output.cautions) or output.key.endswith(".assumptions"):
        return output
    if where and not output.file:
        return replace(output, footnotes=[*output.footnotes, f"† The analysis has a warning; see {where}."])
    notes = [appendix.warning_note(words, result, brief=len(output.analyses) > 1) for result in marked]
    return replace(output, footnotes=[*output.footnotes, *notes, *(f"† {text}" for text in output.cautions)])


def build_report(results: Results, provenance: Provenance) -> Report:
    plan, report, detail = results.plan, results.plan.report, results.plan.detail
    words = Wording(results, technical=detail == "full")
    catalogue, footnotes = Catalogue(words, provenance), dict[int, Sequence[str]]()
    sections = [] if report.outputs else catalogue.sequence(detail, report.numbering.prefix)
    outputs = [output for section in sections for output in section.outputs] or list(catalogue.outputs.values())
    problems = _retitle(results, outputs, [*catalogue.outputs, *(output.key for output in outputs)])
    if report.outputs:
        sections, footnotes = _from_shell(words, catalogue, problems)
    outputs = [output for section in sections for output in section.outputs]
    if twice := [caption for caption, times in Counter(output.caption for output in outputs).items() if times > 1]:
        finding = f"More than one output is numbered {first_few(twice)}."
        problems.append(Message(finding, advice=("Change ", Key("report.numbering"), ".")))
    flow, captions = not (words.technical or report.outputs), {output.key: output.caption for output in outputs}
    where, position = captions.get("warnings", ""), iter(range(len(outputs)))

    def finished(output: Output) -> Output:
        if output.key == "warnings" and isinstance(output, Table):
            output = replace(output, rows=appendix.warnings(words, problems).rows)
        output = with_reasons(with_citations(output, captions))
        output = _with_marks(words, with_abbreviations(output, words.abbreviations, in_title=not flow), where)
        return replace(output, footnotes=[*output.footnotes, *footnotes.get(next(position), ())])

    sections = [replace(section, outputs=list(map(finished, section.outputs))) for section in sections]
    summary = None if words.technical else with_reasons(first_page.summary_figure(words))
    summary = summary and with_abbreviations(summary, words.abbreviations)
    facts = (first_page.cover if words.technical else first_page.answer)(words, where, captions.get("estimands", ""))
    annex = (
        [with_reasons(output) for output in catalogue.annex(outputs)] if not words.technical or report.outputs else []
    )
    annex += [] if where else [appendix.warnings(words, problems)]
    cutoff, *others = {estimand.cutoff for estimand in results.estimands}
    created, layout_files = report_time(), (report.shell, report.mplstyle, report.reference_docx)
    values = {
        "sponsor": plan.study.sponsor or "",
        "study": plan.study.id,
        "title": plan.study.title,
        "status": "MOCK" if results.presentation.mock else plan.study.status.upper(),
        "cutoff": "under each title" if others else cutoff,
        "plan": PurePath(provenance.source).name,
        "inputs": ", ".join(name for name in provenance.inputs if name not in layout_files),
        "produced": created.strftime("%Y-%m-%d %H:%M UTC"),
        "fingerprint": provenance.fingerprint,
    }
    return Report(
        title=report.title,
        subtitle=f"{plan.study.id}: {plan.study.title}",
        heading=" · ".join(filter(None, (plan.study.sponsor, f"Study {plan.study.id}"))),
        status=values["status"],
        footing=f"Data cut-off: {values['cutoff']} · Fingerprint {provenance.fingerprint}",
        facts=facts + [("Outputs", " ".join(map(words.plain, problems)))] * bool(problems and not where),
        summary=summary,
        sections=sections,
        annex=[table for table in annex if isinstance(table, Table)],
        listings=[] if results.presentation.mock else _listings(words, provenance),
        explorers=[] if results.presentation.mock else catalogue.explorers(),
        header=margin(report.header, values),
        footer=margin(report.footer, values),
        paper=report.paper,
        flow=flow,
        contents=detail != "summary" or bool(report.outputs),
        numbered_sheets=words.technical and not report.outputs,
        mock=results.presentation.mock,
        problems=problems,
        created=created,
    )


def _listings(words: Wording, provenance: Provenance) -> list[Listing]:
    results = words.results
    rows = [
        row for row in results.rows if words.technical or not (row.variable in _POINTS or row.stat_name in ("x", "y"))
    ]
    subjects = [(f.rule, f.source, f.variable, subject) for f in results.findings for subject in f.subjects]
    return [
        Listing("Results", Stat._fields, rows),
        Listing("Subjects in findings", ("rule", "dataset", "variable", "USUBJID"), subjects),
        appendix.audit_listing(provenance.audit_events),
    ]
