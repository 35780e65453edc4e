"""Join a plan's analyses to their estimators and validated options."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from trialswitch import limits
from trialswitch.errors import Finding, describe, first_few, suggestion
from trialswitch.estimator.contract import Estimator
from trialswitch.estimator.description import Assumption, Description
from trialswitch.estimator.options import Need, Options
from trialswitch.estimator.registry import PluginError, Registry
from trialswitch.estimator.variations import MOST_VARIATIONS, STANDARD, Change, read_changes
from trialswitch.messages import Key, Message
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

    @cached_property
    def description(self) -> Description:
        """The method's own description, or else one made from the plain texts of its metadata."""
        if self.estimator.describe:
            return self.estimator.describe(self.options)
        name = ", ".join(filter(None, (self.estimator.title, self.options.qualifier())))
        return Description(name=name, assumptions=[Assumption("", text) for text in self.estimator.assumptions])


@dataclass(frozen=True)
class Analysis:
    """One analysis of the plan. `method` is the error if its plugin failed to load, and `position` its place.

    Its `variations` are analyses too, each with the `change` that makes it one.
    """

    plan: AnalysisPlan
    position: int
    method: Method | PluginError
    variations: tuple[Analysis, ...] = ()
    change: Change | None = None

    def varied(self, change: Change) -> Analysis:
        """Return the analysis that a plan would have if it were typed with this change and this analysis's seed."""
        assert isinstance(self.method, Method)
        keys = {"id": f"{self.id} ({change.name})", "seed": self.plan.seed or self.id, "subgroups": (), "vary": None}
        method = Method(self.method.estimator, change.applied_to(self.method.options))
        return Analysis(self.plan.model_copy(update=keys), self.position, method, change=change)

    @property
    def description(self) -> Description:
        return self.method.description if isinstance(self.method, Method) else Description(name=self.id)

    @property
    def id(self) -> str:
        return self.plan.id

    @property
    def estimand(self) -> str:
        """Its name, which is empty for the plan's own."""
        return self.plan.estimand if isinstance(self.plan.estimand, str) else ""


def with_variations(analyses: Iterable[Analysis]) -> list[Analysis]:
    """List the analyses, each followed by its variations."""
    return [own for analysis in analyses for own in (analysis, *analysis.variations)]


def bind_analyses(
    plans: Mapping[int, AnalysisPlan],
    defaults: Mapping[str, Any],
    document: Document,
    registry: Registry,
    findings: list[Finding],
    only: Sequence[str] = (),
    estimands: Collection[str] = (),
) -> list[Analysis]:
    """Return the analyses that `only` selects, or all of them, with their estimators and validated options.

    An analysis with a list of estimands becomes one analysis for each. Errors are added to `findings`.
    """
    analyses, ids = [], list[str]()
    taken = {name.casefold(): "is also the name of an estimand" for name in estimands}
    terms = {key: value for key, value in defaults.items() if key in _TERMS and isinstance(value, str)}
    for position, written in plans.items():
        inherited = {key: value for key, value in terms.items() if getattr(written, key) is None}
        for own in _for_each_estimand(_leaving_options(written.model_copy(update=inherited), registry)):
            if clash := taken.get(own.id.casefold()):
                message = Message(f"The id '{own.id}' {clash}.", advice="Give each one a different name.")
                findings.append(document.error(("analyses", position, "id"), message))
            taken[own.id.casefold()] = "is used by two analyses"
            ids += [written.id, own.id]
            if only and written.id not in only and own.id not in only:
                continue
            method = _bind(own, position, defaults, document, registry, findings)
            if isinstance(own.estimand, str) and own.estimand not in estimands:
                advice = (
                    suggestion(own.estimand, estimands) if estimands else ("Define it under ", Key("estimands"), ".")
                )
                message = Message(f"No estimand is named '{own.estimand}'.", advice=advice)
                findings.append(document.error(("analyses", position, "estimand"), message))
            elif method:
                analyses.append(_read_vary(Analysis(own, position, method), document, findings))
    if len(taken) - len(estimands) > limits.ANALYSES:
        message = Message(
            f"The estimands multiply to over {limits.ANALYSES} analyses.", advice="Split the plan in two."
        )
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


def _read_vary(analysis: Analysis, document: Document, findings: list[Finding]) -> Analysis:
    """Add the variations that the plan lists. The standard ones depend on the data, and are added by the engine."""
    vary, method, here = analysis.plan.vary, analysis.method, ("analyses", analysis.position, "vary")
    if vary is None or not isinstance(method, Method):
        return analysis
    if vary == STANDARD:
        if method.estimator.standard_variations is None:
            finding = f"The method {analysis.plan.method} has no standard set of sensitivity analyses."
            advice = ("List the values to try, as in ", Key("vary", {"ties": ["breslow"]}), ".")
            findings.append(document.error(here, Message(finding, advice=advice)))
        return analysis
    changes = read_changes(vary, method.options, document, here, findings)
    if len(changes) > MOST_VARIATIONS:
        finding = f"The analysis has {len(changes)} variations, and the limit is {MOST_VARIATIONS}."
        findings.append(document.error(here, Message(finding, advice="List fewer values.")))
        return analysis
    return replace(analysis, variations=tuple(map(analysis.varied, changes)))


def _for_each_estimand(plan: AnalysisPlan) -> list[AnalysisPlan]:
    if not isinstance(plan.estimand, tuple):
        return [plan]
    return [plan.model_copy(update={"id": f"{plan.id}_{name}", "estimand": name}) for name in plan.estimand]


def _leaving_options(plan: AnalysisPlan, registry: Registry) -> AnalysisPlan:
    """Pass a key on as an option if the plugin had an option of that name before every analysis gained the key."""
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
        message = f"No installed method is named '{plan.method}'. {suggestion(plan.method, registry.names)}"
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
    if options is None:
        return None
    method = Method(estimator, options)
    try:
        _ = method.description
    except Exception as error:
        return PluginError(f"The plugin '{plan.method}' failed to describe this analysis. {describe(error)}")
    return method


def _check_defaults(
    defaults: Mapping[str, Any],
    analyses: list[Analysis],
    document: Document,
    registry: Registry,
    findings: list[Finding],
) -> None:
    """Refuse a default that no installed method has, since a misspelt option would otherwise be ignored."""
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
