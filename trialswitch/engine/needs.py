"""Check that the plan has what each method needs, and name the key to add if it does not."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from trialswitch.errors import Finding, first_few
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.registry import Registry
from trialswitch.messages import THE_PLAN, Either, Key, Message, Phrase
from trialswitch.plan.document import Document
from trialswitch.plan.fields import AFTER_PROGRESSION, as_list
from trialswitch.plan.terms import COURSE

_KEYS: tuple[Need, ...] = (
    "trial.switch",
    "trial.progression",
    "trial.cutoff",
    "trial.exposure_end",
    "trial.exposure",
    "external",
    "external.progression",
)
_TIMES = ("progression", "switch", "cutoff", "exposure_end")


def _block(value: Any, *path: str) -> dict[str, Any]:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def unmet_needs(analyses: Sequence[Analysis], document: Document, registry: Registry) -> list[Finding]:
    """List the unmet needs. They are read from the plan as typed, so that they come with its other errors."""
    findings = []
    for analysis in analyses:
        if isinstance(analysis.method, Method):
            own = _block(document.data, "estimands", analysis.estimand)
            trial = _block(document.data, "trial") | own
            external = _block(document.data, "external") | _block(own, "external")
            missing = _missing(trial, external, analysis.method.options)
            unmet = [message for need, message in missing.items() if need in analysis.method.needs]
            opening = Either(
                f"The analysis '{analysis.id}' ({analysis.plan.method}) ", f"The method {analysis.plan.method} "
            )
            findings += [
                document.error(("analyses", analysis.position), message.after(opening))
                for message in list(_unhandled(analysis.method, trial, external, registry)) or unmet
            ]
    return findings


def _missing(trial: dict[str, Any], external: dict[str, Any], options: Options) -> dict[Need, Message]:
    """Word each need that the plan does not meet, as the end of a sentence about the analysis."""
    given = {f"trial.{key}" for key, value in trial.items() if value is not None}
    given |= {f"external.{key}" for key, value in external.items() if value is not None}
    given |= {"external"} if external else set()
    given |= {"trial.cutoff"} if "trial.cut_at" in given else set()
    given |= {"trial.exposure"} if "trial.exposure_end" in given else set()
    missing: dict[Need, Message] = {}
    for key in (key for key in _KEYS if key not in given):
        keys = (Key(key), " or ", Key("trial.exposure_end")) if key == "trial.exposure" else Key(key)
        advice: list[Phrase] = ["Add it to ", THE_PLAN]
        if key == "trial.cutoff" and getattr(options, "recensor", False):
            advice += [", or set ", Key("recensor", False)]
        if getattr(options, "variant", None) == "refined":
            advice += [". With ", Key("variant", "published"), ", the method may not need it"]
        missing[key] = Message(("needs ", Either("the plan key ", ""), keys, "."), advice=(*advice, "."))
    if any(_block(source).get("arms") == "both" for source in as_list(trial.get("switch"))):
        missing["one-way switching"] = Message(
            "needs switching in the control arm only.",
            advice=("Change ", Key("trial.switch.arms"), ", or choose a method for switching in both arms."),
        )
    if external.get("time_zero") == "progression":
        missing["external clock from randomisation"] = Message(
            ("cannot correct drift with ", Key("external.time_zero", "progression"), "."),
            advice=("Remove ", Key("drift_correction"), "."),
        )
    if "external" in missing or "external clock from randomisation" in missing:
        missing.pop("external.progression", None)
    return missing


def _unhandled(
    method: Method, trial: dict[str, Any], external: dict[str, Any], registry: Registry
) -> Iterator[Message]:
    """Word each special design of the plan that the method is not written for."""

    def able(design: str) -> str:
        loaded = registry.load_all().items()
        return first_few((name for name, own in loaded if isinstance(own, Estimator) and design in own.handles), 20)

    arms, handles = _block(trial, "arms"), method.estimator.handles
    if arms and "control" not in arms and "single arm" not in handles:
        advice = "Give ", Key("arms.control"), f", or use a method for a single-arm trial: {able('single arm')}."
        yield Message("needs a control arm.", advice=advice)
    if "external" in method.needs and external.get("entry") is not None and "late entry" not in handles:
        finding = "cannot allow for ", Key("external.entry"), ", the late entry of external controls."
        yield Message(finding, advice=f"Use a method that can: {able('late entry')}.")


def times_read(analyses: Iterable[Analysis], registry: Registry) -> tuple[set[str], set[str]]:
    """Return the times of the trial, and those of the external cohort, that these analyses need."""
    trial, external = set[str](), {"entry"}
    for method in (analysis.method for analysis in analyses if isinstance(analysis.method, Method)):
        needs = method.needs
        # Another package's estimator may read a time that it does not declare.
        is_foreign = not registry.origin(method.estimator.name).startswith("trialswitch ")
        trial |= {key for key in _TIMES if is_foreign or f"trial.{key}" in needs}
        trial |= {"exposure_end"} if "trial.exposure" in needs else set()
        corrects_drift = "external clock from randomisation" in needs
        reading = [
            use for use in method.options.variables() if use.scope in AFTER_PROGRESSION or use.name.lower() in COURSE
        ]
        if corrects_drift or reading:
            trial.add("progression")
        if is_foreign or corrects_drift or "external.progression" in needs or any(use.external for use in reading):
            external.add("progression")
    # A switch counts as progression.
    return trial | ({"switch"} if "progression" in trial else set()), external
