"""Join a plan's analyses to their estimators and validated options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from trialswitch.errors import Finding, first_few, suggestion
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.registry import PluginError, Registry
from trialswitch.plan.document import Document, Location
from trialswitch.plan.model import AnalysisPlan
from trialswitch.plan.sections import read_section


@dataclass(frozen=True)
class Method:
    estimator: Estimator
    options: Options

    @property
    def needs(self) -> set[Need]:
        needs = {*self.estimator.needs, *self.options.needs()}
        implied = any(need.startswith("external") for need in needs) or any(
            use.external for use in self.options.variables()
        )
        return needs | ({"external"} if implied else set())


@dataclass(frozen=True)
class Analysis:
    """`method` is the error if its plugin failed to load. `position` is its place in the plan."""

    plan: AnalysisPlan
    position: int
    method: Method | PluginError

    @property
    def id(self) -> str:
        return self.plan.id


def bind_analyses(
    plans: Mapping[int, AnalysisPlan],
    defaults: Mapping[str, Any],
    document: Document,
    registry: Registry,
    findings: list[Finding],
    only: Sequence[str] = (),
) -> list[Analysis]:
    """The analyses selected by `only`, or all. Faults go to `findings`."""
    seen: set[str] = set()
    for position, plan in plans.items():
        if plan.id.casefold() in seen:
            findings.append(
                document.error(("analyses", position, "id"), f"The id '{plan.id}' is used twice. Rename one.")
            )
        seen.add(plan.id.casefold())
    ids = [plan.id for plan in plans.values()]
    for wanted in only:
        if wanted not in ids:
            findings.append(
                Finding("ARGUMENT", "error", "--only", f"No analysis has the id '{wanted}'. {suggestion(wanted, ids)}")
            )
    analyses = []
    for position, plan in plans.items():
        if (not only or plan.id in only) and (method := _bind(plan, position, defaults, document, registry, findings)):
            analyses.append(Analysis(plan, position, method))
    _check_defaults(defaults, analyses, document, registry, findings)
    return analyses


def _bind(
    plan: AnalysisPlan,
    position: int,
    defaults: Mapping[str, Any],
    document: Document,
    registry: Registry,
    findings: list[Finding],
) -> Method | PluginError | None:
    if plan.method not in registry.names:
        message = f"No installed estimator is named '{plan.method}'. {suggestion(plan.method, registry.names)}"
        findings.append(document.error(("analyses", position, "method"), message))
        return None
    try:
        estimator = registry.load(plan.method)
    except PluginError as error:
        return error
    own = plan.model_extra or {}
    inherited = {
        key: value for key, value in defaults.items() if key in estimator.options.model_fields and key not in own
    }

    def locate(location: Location) -> Location:
        return ("defaults", *location) if location and location[0] in inherited else ("analyses", position, *location)

    options = read_section(
        estimator.options, inherited | own, document, findings, locate, tuple(AnalysisPlan.model_fields)
    )
    return None if options is None else Method(estimator, options)


def _check_defaults(
    defaults: Mapping[str, Any],
    analyses: list[Analysis],
    document: Document,
    registry: Registry,
    findings: list[Finding],
) -> None:
    """A default that no installed method has is a misspelling, and would otherwise be ignored in silence."""
    methods = [analysis.method for analysis in analyses]
    known = {key for method in methods if isinstance(method, Method) for key in type(method.options).model_fields}
    if set(defaults) <= known:
        return
    known |= {
        key
        for found in registry.load_all().values()
        if isinstance(found, Estimator)
        for key in found.options.model_fields
    }
    broken = [analysis.plan.method for analysis in analyses if isinstance(analysis.method, PluginError)]
    for key in defaults:
        if key not in known:
            error = document.error(("defaults", key), f"No installed method has this option. {suggestion(key, known)}")
            maybe = f"{error.message} It may belong to {first_few(broken)}, which failed to load."
            findings.append(replace(error, severity="warning", message=maybe) if broken else error)
