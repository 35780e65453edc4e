"""Show how one patient's records became each analysis's rows, from the run folder alone."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from trialswitch.audit.manifest import run_manifest
from trialswitch.errors import refusal
from trialswitch.files import SOURCES, file_sha256, model_data_name
from trialswitch.messages import Message

Row = dict[str, str]

_SHOWN_ROWS = 12
_NO_TRACE = "This run has no trace. To see the source records and the adjustments, run again with trace in --formats."
_OF_SUBJECTS = ("USUBJID", "stands_for", "switcher", "donor")
_ITEMS = {
    "subject": "Patient",
    "origin": "Time origin (day 1)",
    "cutoff": "Data cut-off",
    "exposure_end": "End of exposure",
    "exposure": "Period on the drug",
}
_LEFT_OUT = {
    "outside_population": "the patient is not in the plan's population",
    "other_arms": "the patient is in neither of the arms that are compared",
    "entered_after_cut": "the patient entered after the data cut",
    "never_at_risk": "the patient entered the database after the end of follow-up",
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
    "time_on_drug": "Time for which the experimental drug acts, including any lag",
    "untreated_time": "Counterfactual time without the experimental drug",
    "unswitched_time": "Counterfactual time without a switch",
    "time_factor": "Factor by which the time that a switch affected is multiplied",
    "recensoring_time": "Recensoring time",
    "replaced_from": "Replaced by donors from",
}


def explain(run: str | Path, subject: str) -> str:
    """Describe one patient's source records and derived times, and what each analysis of a run did with them.

    Parameters
    ----------
    run : str or Path
        The folder of a finished run that was written with the "trace" format.
    subject : str
        The patient's identifier, usually the USUBJID.

    Returns
    -------
    str
        The description, as the command prints it.

    Raises
    ------
    InputError
        If the run does not have the patient, or if one of its files has changed.
    """
    folder, subject = Path(run), str(subject).strip()
    if (manifest := run_manifest(folder)) is None:
        raise refusal(
            "FOLDER", folder, Message("This folder holds no finished run.", advice="Give the folder of a run.")
        )
    story, traced = _Story(folder, manifest, subject), manifest.get("trace", {})
    sources = story.rows(SOURCES)
    lines = list(_sources(sources))
    for analysis in manifest["plan"]["analyses"]:
        trace = traced.get(analysis["id"], {})
        own = [row for row in sources if all(row[key] == trace.get(key) for key in ("estimand", "endpoint"))]
        lines += ["", f"{analysis['id']} ({analysis['method']})"]
        lines += [f"  {line}" for line in story.analysis(analysis["id"], trace.get("files", {}), own)]
    untraced = [] if traced else [_NO_TRACE]
    if not story.found:
        advice = " ".join(["Give the identifier as ADSL spells it.", *untraced])
        raise refusal(
            "ARGUMENT", folder, Message(f"No patient in this run has the identifier '{subject}'.", advice=advice)
        )
    unit = manifest["plan"]["report"]["time_unit"] or "the unit of AVAL"
    head = f"Patient {subject} of study {manifest['plan']['study']['id']}. Times are in {unit}."
    return "\n".join([head, *untraced, *lines])


class _Story:
    def __init__(self, folder: Path, manifest: Mapping[str, Any], subject: str) -> None:
        self._folder, self._manifest, self._subject, self.found = folder, manifest, subject, False

    def rows(self, name: str | None) -> list[Row]:
        """Return the rows that name the patient. A file may have millions, so it is searched as it is read."""
        if name not in self._manifest["outputs"]:
            return []
        path = self._folder / str(name)
        if not path.is_file() or file_sha256(path) != self._manifest["outputs"][name]:
            raise refusal(
                "FOLDER",
                path,
                Message(
                    "The file is missing, or has changed since the run.",
                    advice="Check the folder with trialswitch verify.",
                ),
            )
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
            reason = (
                "a value that it needs is missing" if excluded else next(iter(reasons), "it does not use this cohort")
            )
            yield f"Left out of this analysis: {reason}."
            return
        for row in subjects:
            yield from _adjustment(row)
        for name, file in files.items():
            rows = [] if name in ("subjects", "resamples") else self.rows(file)
            if name == "donors":
                yield from self._donors(rows, file)
            elif rows:
                yield f"Periods in which the drug acts ({file}):" if name == "exposure" else f"Rows of {file}:"
                yield from _table(rows, ("USUBJID",))
        yield from self._outcome(self.rows(data), data)

    def _donors(self, rows: Sequence[Row], file: str) -> Iterator[str]:
        for role, text in (("switcher", "Replaced by {} donors"), ("donor", "A donor for {} switchers")):
            if own := [row for row in rows if row.get(role) == self._subject]:
                total, count = sum(float(row["weight"]) for row in own), sum(row.get("dropout") != "1" for row in own)
                yield f"{text.format(count)}, with a total weight of {total:.6g}. The heaviest come first ({file}):"
                yield from _table(sorted(own, key=lambda row: -float(row["weight"])), (role,))

    def _outcome(self, rows: Sequence[Row], file: str) -> Iterator[str]:
        if not rows:
            yield "The patient has no row in the outcome model."
        elif "imputation" in rows[0] and len({(row["stop"], row["event"]) for row in rows}) > 1:
            times, events = [float(row["stop"]) for row in rows], sum(row["event"] == "1" for row in rows)
            yield (
                f"Imputed {len(rows)} times. The times range from {min(times):.6g} to {max(times):.6g} with a mean of "
                f"{sum(times) / len(times):.6g}, and {events} of them end in an event ({file})."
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
        item = _ITEMS.get(row["item"], row["item"].capitalize().replace(".", ", source "))
        yield f"  {item}: {origin}{derived}"


def _adjustment(row: Row) -> Iterator[str]:
    course = [f"{name} at {_number(row[name])}" for name in ("entry", "progression", "switch") if row.get(name)]
    ending = _ending(row["observed_time"], row["observed_event"])
    group = row["arm_name"] if row["cohort"] == "trial" else "external"
    yield f"As observed ({group}): {', '.join([*course, ending])}."
    if row["progression"] and not row["recorded_progression"]:
        yield "The patient switched before progression. The published variants count the switch as a progression."
    yield from (f"{text}: {_number(row[name])}." for name, text in _STEPS.items() if row.get(name))
    if row.get("recensored") == "1":
        yield "Recensored" + (", which removes the event." if row["observed_event"] > row.get("event", "1") else ".")
    if others := [f"{name} = {_number(text)}" for name, text in row.items() if text and name not in {*_TOLD, *_STEPS}]:
        yield f"Values: {', '.join(others)}."


def _ending(time: str, event: str) -> str:
    return f"{'event' if event == '1' else 'censored'} at {_number(time)}"


def _number(text: str) -> str:
    """Round a long fraction, and leave any other text as it is."""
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
