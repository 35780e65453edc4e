"""Join a plan's analyses to their estimators and validated options."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from trialswitch import limits
from trialswitch.errors import Finding, first_few, suggestion
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.registry import PluginError, Registry
from trialswitch.plan.document import Document, Location
from trialswitch.plan.model import LATER_KEYS, AnalysisPlan
from trialswitch.plan.sections import read_section

# The keys of an analysis that `defaults` may give, beside the methods' options.
_TERMS = ("reason", "purpose")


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

    @property
    def estimand(self) -> str:
        """Its name, which is empty for the plan's own."""
        return self.plan.estimand if isinstance(self.plan.estimand, str) else ""


def bind_analyses(
    plans: Mapping[int, AnalysisPlan],
    defaults: Mapping[str, Any],
    document: Document,
    registry: Registry,
    findings: list[Finding],
    only: Sequence[str] = (),
    estimands: Collection[str] = (),
) -> list[Analysis]:
    """The analyses selected by `only`, or all; one with a list of `estimands` becomes one for each.

    Faults go to `findings`.
    """
    analyses, ids = [], list[str]()
    taken = {name.casefold(): "is also an estimand's name" for name in estimands}
    terms = {key: value for key, value in defaults.items() if key in _TERMS and isinstance(value, str)}
    for position, written in plans.items():
        inherited = {key: value for key, value in terms.items() if getattr(written, key) is None}
        for own in _for_each_estimand(_leaving_options(written.model_copy(update=inherited), registry)):
            if clash := taken.get(own.id.casefold()):
                message = f"The id '{own.id}' {clash}. Rename one."
                findings.append(document.error(("analyses", position, "id"), message))
            taken[own.id.casefold()] = "is used twice"
            ids += [written.id, own.id]
            if only and written.id not in only and own.id not in only:
                continue
            method = _bind(own, position, defaults, document, registry, findings)
            if isinstance(own.estimand, str) and own.estimand not in estimands:
                advice = suggestion(own.estimand, estimands) if estimands else "A plan defines them under `estimands`."
                message = f"No estimand is named '{own.estimand}'. {advice}"
                findings.append(document.error(("analyses", position, "estimand"), message))
            elif method:
                analyses.append(Analysis(own, position, method))
    if len(taken) - len(estimands) > limits.ANALYSES:
        message = f"With their estimands there are over {limits.ANALYSES} analyses. Split the plan."
        findings.append(document.error(("analyses",), message))
    for name in only:
        if name not in ids:
            findings.append(
                Finding("ARGUMENT", "error", "--only", f"No analysis has the id '{name}'. {suggestion(name, ids)}")
            )
    _check_defaults(
        {key: value for key, value in defaults.items() if key not in terms}, analyses, document, registry, findings
    )
    return analyses


def _for_each_estimand(plan: AnalysisPlan) -> list[AnalysisPlan]:
    if not isinstance(plan.estimand, tuple):
        return [plan]
    return [plan.model_copy(update={"id": f"{plan.id}_{name}", "estimand": name}) for name in plan.estimand]


def _leaving_options(plan: AnalysisPlan, registry: Registry) -> AnalysisPlan:
    """A plugin may have had an option of one of these names before it became a key of every analysis. It keeps it."""
    given = plan.model_fields_set.intersection(LATER_KEYS)
    if not given or plan.method not in registry.names:
        return plan
    try:
        options = {
            key: getattr(plan, key) for key in given.intersection(registry.load(plan.method).options.model_fields)
        }
    except PluginError:
        return plan
    left = plan.model_copy(update=dict.fromkeys(options))
    object.__setattr__(left, "__pydantic_extra__", {**(plan.model_extra or {}), **options})
    return left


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
