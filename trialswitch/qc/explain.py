"""One subject's story in a run, from its folder alone."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from trialswitch.audit.manifest import run_manifest
from trialswitch.errors import refusal
from trialswitch.files import SOURCES, file_sha256, model_data_name

Row = dict[str, str]

_SHOWN_ROWS = 12
_OF_SUBJECTS = ("USUBJID", "stands_for", "switcher", "donor")
_ITEMS = {"subject": "Subject", "origin": "Day 1", "endpoint": "Endpoint", "exposure_end": "End of exposure"}
_LEFT_OUT = {
    "outside_population": "not in the plan's population",
    "other_arms": "in neither of the plan's arms",
    "entered_after_cut": "entered after the data cut",
    "never_at_risk": "never at risk after entry",
}
# The columns of subjects.csv that the sources or the outcome model's rows already tell.
_TOLD = {
    "USUBJID",
    "arm_name",
    "cohort",
    "observed_time",
    "observed_event",
    "switch",
    "cutoff",
    "exposure_end",
    "entry",
}
_TOLD |= {"progression", "recorded_progression", "time", "event", "weight", "stratum", "recensored"}
_STEPS = {
    "untreated_time": "Time without the experimental drug",
    "unswitched_time": "Time without a switch",
    "time_factor": "Factor on the time after a switch",
    "recensoring_time": "Recensoring time",
    "replaced_from": "Replaced by donors from",
}


def explain(run: str | Path, subject: str) -> str:
    """A subject's source records, derived times, and what each analysis of a run did with them."""
    folder, subject = Path(run), str(subject).strip()
    if (manifest := run_manifest(folder)) is None:
        raise refusal("FOLDER", folder, "There is no finished run here. Give a run's folder.")
    story, traced = _Story(folder, manifest, subject), manifest.get("trace", {})
    sources = story.rows(SOURCES)
    lines = list(_sources(sources))
    for analysis in manifest["plan"]["analyses"]:
        trace = traced.get(analysis["id"], {})
        own = [row for row in sources if all(row[key] == trace.get(key) for key in ("estimand", "endpoint"))]
        lines += ["", f"{analysis['id']} ({analysis['method']})"]
        lines += [f"  {line}" for line in story.analysis(analysis["id"], trace.get("files", {}), own)]
    untraced = [] if traced else ["This run has no trace/. To see sources and adjustments, add `trace` to --formats."]
    if not story.found:
        message = f"No subject of this run has the USUBJID '{subject}'. Give it as ADSL spells it."
        raise refusal("ARGUMENT", folder, " ".join([message, *untraced]))
    unit = manifest["plan"]["report"]["time_unit"] or "the unit of AVAL"
    head = f"Subject {subject} of study {manifest['plan']['study']['id']}. Times are in {unit}."
    return "\n".join([head, *untraced, *lines])


class _Story:
    def __init__(self, folder: Path, manifest: Mapping[str, Any], subject: str) -> None:
        self._folder, self._manifest, self._subject, self.found = folder, manifest, subject, False

    def rows(self, name: str | None) -> list[Row]:
        """Those that name the subject. A file may have millions, so it is searched as it is read."""
        if name not in self._manifest["outputs"]:
            return []
        path = self._folder / str(name)
        if not path.is_file() or file_sha256(path) != self._manifest["outputs"][name]:
            raise refusal("FOLDER", path, "The file is missing or has changed since the run. Run `trialswitch verify`.")
        with io.TextIOWrapper(path.open("rb"), "utf-8", newline="") as file:
            reader = csv.reader(file)
            heads = next(reader)
            named = (dict(zip(heads, row, strict=True)) for row in reader if self._subject in row)
            rows = [row for row in named if self._subject in map(row.get, _OF_SUBJECTS)]
        self.found |= bool(rows)
        return rows

    def analysis(self, analysis: str, files: Mapping[str, str], sources: Sequence[Row]) -> Iterator[str]:
        data, subjects = model_data_name(analysis, self._manifest["outputs"]), self.rows(files.get("subjects"))
        if problems := [own for own in self._manifest.get("problems", ()) if own.startswith(f"{analysis} failed")]:
            yield problems[0]
            return
        if files and not subjects:
            excluded = self._subject in self._manifest["trace"][analysis]["excluded"]
            reasons = [_LEFT_OUT.get(row["values"], row["values"]) for row in sources if row["item"] == "left_out"]
            reason = "a value that it needs is missing" if excluded else next(iter(reasons), "not of its cohorts")
            yield f"Left out: {reason}."
            return
        for row in subjects:
            yield from _adjustment(row)
        for name, file in files.items():
            rows = [] if name in ("subjects", "resamples") else self.rows(file)
            if name == "donors":
                yield from self._donors(rows, file)
            elif rows:
                yield f"Rows of {file}:"
                yield from _table(rows, ("USUBJID",))
        yield from self._outcome(self.rows(data), data)

    def _donors(self, rows: Sequence[Row], file: str) -> Iterator[str]:
        for role, other in (("switcher", "donors"), ("donor", "switchers served as a donor")):
            if own := [row for row in rows if row.get(role) == self._subject]:
                total = sum(float(row["weight"]) for row in own)
                yield f"{len(own)} {other}, with a total weight of {total:.6g}; the heaviest first ({file}):"
                yield from _table(sorted(own, key=lambda row: -float(row["weight"])), (role,))

    def _outcome(self, rows: Sequence[Row], file: str) -> Iterator[str]:
        if not rows:
            yield "No row in the outcome model."
        elif "imputation" in rows[0] and len({(row["stop"], row["event"]) for row in rows}) > 1:
            times, events = [float(row["stop"]) for row in rows], sum(row["event"] == "1" for row in rows)
            yield (
                f"Imputed {len(rows)} times: from {min(times):.6g} to {max(times):.6g}, mean "
                f"{sum(times) / len(times):.6g}, with an event in {events} ({file})."
            )
        elif "imputation" in rows[0] or (len(rows) == 1 and rows[0]["start"] == "0"):
            weight = f", with weight {_number(rows[0]['weight'])}" * (rows[0]["weight"] != "1")
            yield f"In the outcome model: {_ending(rows[0]['stop'], rows[0]['event'])}{weight}."
        else:
            yield f"Rows in the outcome model ({file}):"
            kept = [
                "start",
                "stop",
                "event",
                "weight",
                "arm_name",
                *("USUBJID", "stands_for") * ("stands_for" in rows[0]),
            ]
            yield from _table(
                [{name: row[name] for name in row if name in kept or name[:5] == "term_"} for row in rows]
            )


def _sources(rows: Sequence[Row]) -> Iterator[str]:
    heading = None
    for row in rows:
        estimand = f", estimand {row['estimand']}" * bool(row["estimand"])
        if heading != (heading := f"Sources for {row['endpoint']}{estimand}, {row['cohort']} cohort"):
            yield from ("", heading)
        if row["item"] == "left_out":
            yield f"  Left out of {row['dataset']}: {_LEFT_OUT.get(row['values'], row['values'])}."
            continue
        place = f"record {row['record']}: {row['values']}" if row["record"] else "no record"
        derived = "" if row["item"] in ("subject", "origin") else f" -> {_number(row['time']) or 'none'}"
        origin = row["dataset"] if row["dataset"] == "the plan" else f"{row['dataset']}, {place}"
        yield f"  {_ITEMS.get(row['item'], row['item'].capitalize())}: {origin}{derived}"


def _adjustment(row: Row) -> Iterator[str]:
    course = [f"{name} at {_number(row[name])}" for name in ("entry", "progression", "switch") if row.get(name)]
    ending = _ending(row["observed_time"], row["observed_event"])
    group = row["arm_name"] if row["cohort"] == "trial" else "external"
    yield f"As observed ({group}): {', '.join([*course, ending])}."
    if row["progression"] and not row["recorded_progression"]:
        yield "The switch came before any recorded progression; the published variants count it as one."
    yield from (f"{text}: {_number(row[name])}." for name, text in _STEPS.items() if row.get(name))
    if row.get("recensored") == "1":
        yield "Recensored" + (", which removes the event." if row["observed_event"] > row.get("event", "1") else ".")
    if others := [f"{name} = {_number(text)}" for name, text in row.items() if text and name not in {*_TOLD, *_STEPS}]:
        yield f"Values: {', '.join(others)}."


def _ending(time: str, event: str) -> str:
    return f"{'event' if event == '1' else 'censored'} at {_number(time)}"


def _number(text: str) -> str:
    """Long fractions are rounded, and anything else stays as it is."""
    whole, _, fraction = text.partition(".")
    return (
        f"{float(text):.6g}" if whole.lstrip("-").isdecimal() and fraction.isdecimal() and len(fraction) > 8 else text
    )


def _table(rows: Sequence[Row], without: Sequence[str] = ()) -> Iterator[str]:
    heads = [name for name in rows[0] if name not in without]
    lines = [heads, *([_number(row[name]) for name in heads] for row in rows[:_SHOWN_ROWS])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    yield from ("  " + "  ".join(map(str.rjust, line, widths)) for line in lines)
    if len(rows) > _SHOWN_ROWS:
        yield f"  ... and {len(rows) - _SHOWN_ROWS} more."
