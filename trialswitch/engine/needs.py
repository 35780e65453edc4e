"""What each method needs of the plan, and the key to add if it is missing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from trialswitch.errors import Finding, first_few
from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.registry import Registry
from trialswitch.plan.document import Document
from trialswitch.plan.fields import AFTER_PROGRESSION, as_list
from trialswitch.plan.terms import COURSE

_KEYS: tuple[Need, ...] = (
    "trial.switch",
    "trial.progression",
    "trial.cutoff",
    "trial.exposure_end",
    "external",
    "external.progression",
)
_TIMES = ("progression", "switch", "cutoff", "exposure_end")


def _block(value: Any, *path: str) -> dict[str, Any]:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def unmet_needs(analyses: Sequence[Analysis], document: Document, registry: Registry) -> list[Finding]:
    """From the plan as typed, so that these errors come together with any others in it."""
    findings = []
    for analysis in analyses:
        if isinstance(analysis.method, Method):
            own = _block(document.data, "estimands", analysis.estimand)
            trial = _block(document.data, "trial") | own
            external = _block(document.data, "external") | _block(own, "external")
            missing = _missing(trial, external, analysis.method.options)
            texts = [text for need, text in missing.items() if need in analysis.method.needs]
            findings += [
                document.error(
                    ("analyses", analysis.position), f"Analysis '{analysis.id}' ({analysis.plan.method}) {t}."
                )
                for t in list(_unhandled(analysis.method, trial, external, registry)) or texts
            ]
    return findings


def _missing(trial: dict[str, Any], external: dict[str, Any], options: Options) -> dict[Need, str]:
    given = {f"trial.{key}" for key, value in trial.items() if value is not None}
    given |= {f"external.{key}" for key, value in external.items() if value is not None}
    given |= {"external"} if external else set()
    given |= {"trial.cutoff"} if "trial.cut_at" in given else set()
    missing: dict[Need, str] = {key: f"needs the plan key `{key}`. Fill it in" for key in _KEYS if key not in given}
    if "trial.cutoff" in missing and getattr(options, "recensor", False):
        missing["trial.cutoff"] += ", or set `recensor: false`"
    for key in missing if getattr(options, "variant", None) == "refined" else ():
        missing[key] += "; `variant: published` may need less"
    if any(_block(source).get("arms") == "both" for source in as_list(trial.get("switch"))):
        missing["one-way switching"] = (
            "needs switching in the control arm only. Change `trial.switch.arms` or the analysis"
        )
    if external.get("time_zero") == "progression":
        missing["external clock from randomisation"] = (
            "cannot correct drift with `external.time_zero: progression`. Remove the option"
        )
    if "external" in missing or "external clock from randomisation" in missing:
        missing.pop("external.progression", None)
    return missing


def _unhandled(method: Method, trial: dict[str, Any], external: dict[str, Any], registry: Registry) -> Iterator[str]:
    def able(design: str) -> str:
        loaded = registry.load_all().items()
        return first_few((name for name, own in loaded if isinstance(own, Estimator) and design in own.handles), 20)

    arms, handles = _block(trial, "arms"), method.estimator.handles
    if arms and "control" not in arms and "single arm" not in handles:
        yield f"needs a control arm. Give `arms.control`, or use a method for a single-arm trial: {able('single arm')}"
    if "external" in method.needs and external.get("entry") is not None and "late entry" not in handles:
        yield f"cannot allow for `external.entry`. Use a method that can: {able('late entry')}"


def times_read(analyses: Iterable[Analysis], registry: Registry) -> tuple[set[str], set[str]]:
    """The times of the trial, and of the external cohort, that these analyses cannot do without."""
    trial, external = set[str](), {"entry"}
    for method in (analysis.method for analysis in analyses if isinstance(analysis.method, Method)):
        needs = method.needs
        # Another package's estimator may read a time that it does not declare.
        is_foreign = not registry.origin(method.estimator.name).startswith("trialswitch ")
        trial |= {key for key in _TIMES if is_foreign or f"trial.{key}" in needs}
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
