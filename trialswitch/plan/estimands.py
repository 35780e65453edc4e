"""Apply each estimand's keys to the plan's trial and external cohort."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from trialswitch.errors import Finding
from trialswitch.plan.cohort import CohortPlan, Endpoint, ExternalPlan, TrialPlan
from trialswitch.plan.document import Document, Location
from trialswitch.plan.model import EstimandPlan, Plan
from trialswitch.plan.sections import read_section

Keys = TypeVar("Keys", bound=CohortPlan, covariant=True)


@dataclass(frozen=True)
class Variation(Generic[Keys]):
    """A cohort's keys under an estimand. `base` has the unchanged keys, and `places` says where each key is written."""

    plan: Keys
    base: Keys
    document: Document
    section: Location
    places: Mapping[str, Location]

    def locate(self, location: Location) -> Location:
        return (*self.places.get(str(location[0]), self.section), *location) if location else self.section

    @property
    def changes_endpoint(self) -> bool:
        return (self.plan.endpoint, self.plan.records) != (self.base.endpoint, self.base.records)

    def with_endpoint(self, endpoint: Endpoint, place: Location) -> Variation[Keys]:
        plan = self.plan.model_copy(update={"endpoint": endpoint})
        return replace(self, plan=plan, places={**self.places, "endpoint": place})


@dataclass(frozen=True)
class Estimand:
    """The cohorts that an analysis uses.

    The main estimand has an empty `name`. `endpoint` is set if an analysis replaces its estimand's endpoint.
    """

    name: str
    label: str
    trial: Variation[TrialPlan]
    external: Variation[ExternalPlan] | None
    endpoint: str | None = None

    def with_endpoint(self, code: str | None, place: Location) -> Estimand:
        if code in (None, self.trial.plan.endpoint.paramcd):
            return self
        endpoint = Endpoint(paramcd=code)
        external = self.external and self.external.with_endpoint(endpoint, place)
        return replace(self, trial=self.trial.with_endpoint(endpoint, place), external=external, endpoint=code)


def resolve_estimands(plan: Plan, document: Document, findings: list[Finding]) -> dict[str, Estimand]:
    """Return the estimands by name, the main one first. A faulty one is left out, and `findings` says why."""
    trial = Variation(plan.trial, plan.trial, document, ("trial",), {})
    external = Variation(plan.external, plan.external, document, ("external",), {}) if plan.external else None
    estimands = {"": Estimand("", "", trial, external)}
    for name, own in plan.estimands.items():
        place, count, keys = ("estimands", name), len(findings), own.model_extra or {}
        ours = _vary(TrialPlan, plan.trial, "trial", dict.fromkeys(keys, place), keys, place, document, findings)
        theirs, places = dict(own.external), dict[str, Location](dict.fromkeys(own.external, (*place, "external")))
        if ours and plan.external and "endpoint" not in theirs and ours.plan.endpoint != plan.trial.endpoint:
            # Otherwise the trial's new endpoint would be compared with the cohort's old one.
            theirs["endpoint"], places = keys["endpoint"], {**places, "endpoint": place}
        varied = None
        if theirs or plan.external:
            block = (*place, "external")
            varied = _vary(ExternalPlan, plan.external, "external", places, theirs, block, document, findings)
        if ours and len(findings) == count:
            estimands[name] = Estimand(name, own.label or name, ours, varied)
    return estimands


def _vary(
    model: type[Keys],
    base: Keys | None,
    section: str,
    places: Mapping[str, Location],
    keys: Mapping[str, Any],
    block: Location,
    document: Document,
    findings: list[Finding],
) -> Variation[Keys] | None:
    inherited = document.data.get(section) or {}
    everywhere = {**dict.fromkeys(inherited, (section,)), **places}

    def locate(location: Location) -> Location:
        return (*everywhere.get(str(location[0]), block), *location) if location else block

    other_keys = tuple(EstimandPlan.model_fields) if section == "trial" else ()
    varied = read_section(model, {**inherited, **keys}, document, findings, locate, other_keys)
    return None if varied is None else Variation(varied, base or varied, document, block, everywhere)
