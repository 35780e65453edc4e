"""How the report describes the imputation methods and the methods with external controls."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from trialswitch.plugin import Assumption, Description, Phrase, Setting, Var, listing
from trialswitch_plugins.shared import assumptions, checklist
from trialswitch_plugins.shared import description as shared

if TYPE_CHECKING:
    from trialswitch_plugins.donors.balance import BalanceOptions, MatchOptions
    from trialswitch_plugins.donors.external_donors import ExternalDonorOptions
    from trialswitch_plugins.donors.imputation import ExternalImputationOptions, InternalImputationOptions
    from trialswitch_plugins.donors.matching import DonorRules
    from trialswitch_plugins.donors.population import PooledOptions, PopulationOptions

_ALIGNED = " with donors aligned on progression"
_COHORT_CHECKS = ("drift_hr", "after_progression_hr", "unbalanced_variables")
_RECORDING = Assumption(
    assumptions.SAME_RECORDING,
    "Follow-up starts at the same point of the disease in both sources, and progression and death are defined and "
    "recorded in the same way.",
    ("drift_gap", "early_death_hr", "follow_up_ratio"),
    testable=False,
)
_OVERLAP = Assumption(
    assumptions.OVERLAP,
    "The external cohort has enough patients who resemble the trial's patients.",
    ("effective_pool", "largest_imbalance", "largest_variance_ratio", "without_donors", "balance", "weight_histogram"),
)
_DONORS = Assumption(
    assumptions.COMPARABLE_DONORS,
    "Donors who progressed at a similar time, and were still followed at the switch, show what would have happened to "
    "the switcher without switching.",
    ("progression_ratio", "switched_before_progression", "died_waiting"),
)


def _matching(options: MatchOptions, label: str, *, in_use: bool = True) -> dict[str, Setting]:
    multipliers = listing([(Var(name), f" × {value:.10g}") for name, value in options.importance.items()], limit=300)
    return {
        "balance": shared.variables(label, options.balance, "balanced variables"),
        "importance": Setting(
            "Importance of these variables",
            multipliers if options.importance else "Equal",
            ("importance: ", multipliers) if options.importance else "equal importance",
            in_use,
        ),
    }


def _balancing(options: BalanceOptions, *, in_use: bool = True) -> dict[str, Setting]:
    used, listed = f"{min(options.penalty):.10g}", ", ".join(f"{value:.10g}" for value in options.penalty)
    cap = f"{100 * options.max_weight:.10g}%" if options.max_weight else ""
    return _matching(options, "Balanced variables") | {
        "penalty": Setting(
            "Penalty on uneven weights",
            used + f", the smallest of {listed}" * (len(options.penalty) > 1),
            f"penalty {listed}",
            in_use,
        ),
        "max_weight": Setting(
            "Largest share of the weight for one external control",
            cap or "No limit",
            f"weights capped at {cap}" if cap else "weights not capped",
            in_use,
        ),
    }


def _window(options: DonorRules) -> Setting:
    text, brief = {
        "symmetric": (
            "Symmetric: as many ranks of the time to progression on each side of the switcher's as are available",
            "symmetric window",
        ),
        "band": ("A band around the switcher's rank of the time to progression", "donors within a band"),
        "none": ("None: the time to progression is not matched", "without a window"),
    }[options.window]
    return Setting("Window for donors", text, brief)


def _donor_rules(options: DonorRules) -> dict[str, Setting]:
    band, nearest, most = f"{100 * options.band:.10g}%", options.neighbors, options.max_donors
    difference = "switchers take their donors' survival curve up to their own cut-off, with allowance for dropout"
    return {
        "variant": shared.variant(options, difference),
        "window": _window(options),
        "band": Setting("Half-width of the band", f"{band} of the donors", f"band of {band}", options.window == "band"),
        "min_donors": Setting(
            "Fewest donors before the window is widened",
            str(options.min_donors),
            f"at least {options.min_donors} donors",
            options.window != "none",
        ),
        "max_donors": Setting(
            "Most donors for one switcher", str(most or "No limit"), f"at most {most or 'all'} donors", not nearest
        ),
        "neighbors": Setting(
            "Nearest neighbours kept",
            str(nearest or "All"),
            f"{nearest} nearest donors" if nearest else "all eligible donors",
        ),
        "align_progression": shared.switch(
            "Donors' times aligned on progression", options.align_progression, "alignment on progression"
        ),
        "progressed_by_switch": Setting(
            "Donors must have progressed by the switch",
            "Yes" if options.progressed_by_switch else "No",
            f"donors {'had' if options.progressed_by_switch else 'need not have'} progressed by the switch",
            not options.align_progression,
        ),
    }


def _donor_name(method: str, options: DonorRules) -> str:
    refinement = _ALIGNED if options.align_progression else " with donors followed to the switcher's cut-off"
    return method[0].upper() + method[1:] + refinement * options.refined


def _donor_sentences(options: DonorRules, source: str) -> list[Phrase]:
    similar = " and had progressed at a similar time" * (options.window != "none")
    return [
        f"A switcher's donors, who supply the outcome without switching, were {source} who were still followed at "
        f"the time of the switch{similar}.",
        "Each donor's follow-up was shifted so that the donor's progression fell on the switcher's."
        * options.align_progression,
        f"Only the {options.neighbors} donors nearest to the switcher were kept." * bool(options.neighbors),
    ]


def _refinement(options: DonorRules) -> list[Phrase]:
    return [
        "A switcher's new follow-up ended at the switcher's own data cut-off, and was subject to the dropout observed "
        "in the arm.",
        shared.UNPUBLISHED,
    ] * options.refined


def _imputations(count: int) -> dict[str, Setting]:
    return {"imputations": Setting("Imputations", str(count), f"{count} imputations")}


def _drawing(options: DonorRules, count: int, *, from_curve: bool) -> str:
    source = "from the donors' Kaplan-Meier curve" if from_curve or options.refined else "as the outcome of one donor"
    return f"In each of {count} imputations, the switcher's outcome was drawn {source}."


def _from_own_arm(method: str, options: InternalImputationOptions, *, from_curve: bool) -> Description:
    source = (
        "patients of the same arm who had not yet switched," if options.refined else "non-switchers of the same arm"
    )
    predictors = shared.adjusted_for(options.balance, (), "the time to progression" * (options.window != "none"))
    return Description(
        name=_donor_name(method, options),
        paragraph=[
            f"Survival was adjusted for treatment switching by {method}.",
            *_donor_sentences(options, source),
            ("Nearness was measured on ", shared.named(options.balance), ".") if options.balance else "",
            _drawing(options, options.imputations, from_curve=from_curve),
            *_refinement(options),
        ],
        settings=_donor_rules(options) | _matching(options, "Matched variables") | _imputations(options.imputations),
        assumptions=[
            shared.no_unmeasured_confounding(predictors, (*shared.OMITTED, "largest_imbalance", "balance")),
            shared.POSITIVITY,
            _DONORS,
            Assumption(
                assumptions.OVERLAP, "Every switcher has donors who resemble the switcher.", ("without_donors",)
            ),
        ],
    )


def rsi(options: InternalImputationOptions) -> Description:
    return _from_own_arm("risk-set imputation", options, from_curve=False)


def kmi(options: InternalImputationOptions) -> Description:
    return _from_own_arm("Kaplan-Meier imputation", options, from_curve=True)


def _exchangeability(given: Phrase, outcome: str = "the same survival as") -> Assumption:
    statement = (
        given,
        f", the external controls have {outcome} the trial's controls would have had without switching.",
    )
    return Assumption(assumptions.EXCHANGEABILITY, statement, _COHORT_CHECKS, testable=False)


def _from_external(method: str, options: ExternalDonorOptions, step: str) -> Description:
    everyone, factor = options.replace == "progressors", f"{options.donor_time_factor:.10g}"
    replaced = "Every control patient, from progression" if everyone else "Switchers, from the switch"
    corrected = " and the rescaling of the external times" * options.drift_correction
    outcome = "the same survival as" if options.donor_time_factor == 1 else f"1/{factor} of the remaining time that"
    return Description(
        name=_donor_name(method, options),
        paragraph=[
            f"Survival was adjusted for treatment switching by {method} (Shen, Fu and Lin).",
            "Every control patient who progressed was treated as a switcher from the day of progression." * everyone,
            "The external controls' times were first rescaled so that their progression-free survival matched that of "
            "the trial's controls; this correction is unpublished." * options.drift_correction,
            *_donor_sentences(options, "external controls"),
            ("The donors were weighted to resemble the switcher in ", shared.named(options.balance), "."),
            f"The donors' time after the switch was multiplied by {factor}." * (options.donor_time_factor != 1),
            step,
            *_refinement(options),
        ],
        settings={
            "replace": Setting("Patients replaced by donors", replaced, f"{options.replace} replaced"),
            **_donor_rules(options),
            **_balancing(options),
            "drift_correction": shared.switch(
                "External times rescaled to match progression-free survival",
                options.drift_correction,
                "rescaled external times",
            ),
            "donor_time_factor": Setting(
                "Factor on the donors' time after the switch", factor, f"donors' time multiplied by {factor}"
            ),
            **shared.tipping(options.tipping_point, options.tipping_factors),
        },
        assumptions=[
            _exchangeability(("Given ", shared.named(options.balance), corrected), outcome),
            _DONORS,
            _OVERLAP,
            _RECORDING,
        ],
        checklist=checklist.EXTERNAL,
    )


def _imputed_from_external(kind: str, options: ExternalImputationOptions, *, from_curve: bool) -> Description:
    described = _from_external(
        f"weighted {kind} imputation from external controls",
        options,
        _drawing(options, options.imputations, from_curve=from_curve),
    )
    return replace(described, settings={**described.settings, **_imputations(options.imputations)})


def wrsi(options: ExternalImputationOptions) -> Description:
    return _imputed_from_external("risk-set", options, from_curve=False)


def wkmi(options: ExternalImputationOptions) -> Description:
    return _imputed_from_external("Kaplan-Meier", options, from_curve=True)


def tvw(options: ExternalDonorOptions) -> Description:
    return _from_external(
        "time-varying weighting of external controls",
        options,
        "From the switch onwards, the weighted donors took the switcher's place in the control arm.",
    )


def ec_unweighted(options: PooledOptions) -> Description:
    return Description(
        name="External controls, unweighted",
        paragraph=[
            "The experimental arm was compared with all external controls, who took the place of the control arm.",
            "The external controls were not weighted, and the comparison is not protected by randomisation.",
        ],
        settings=_matching(options, "Variables whose balance is reported", in_use=False),
        assumptions=[_exchangeability("Without any weighting"), _OVERLAP, _RECORDING],
        checklist=checklist.EXTERNAL,
    )


def _weighted_cohort(name: str, opening: str, group: str, options: PopulationOptions, *more: Assumption) -> Description:
    balancing = options.weighting == "balance"
    weights = "penalised balancing weights" if balancing else "the odds from a logistic propensity score model"
    return Description(
        name=name,
        paragraph=[
            opening,
            (f"They were weighted to resemble {group} in ", shared.named(options.balance), f", using {weights}."),
            f"The weights summed to the number of {group}.",
        ],
        settings={
            "weighting": Setting(
                "Weights", weights.capitalize(), f"{'balancing' if balancing else 'propensity score'} weights"
            ),
            **_balancing(options, in_use=balancing),
        },
        assumptions=[_exchangeability(("Given ", shared.named(options.balance))), *more, _OVERLAP, _RECORDING],
        checklist=checklist.EXTERNAL,
    )


def ec_treated(options: PopulationOptions) -> Description:
    return _weighted_cohort(
        "External controls weighted to the experimental arm",
        "External controls took the place of the whole control arm, so the comparison is not protected by "
        "randomisation.",
        "the experimental arm's patients",
        options,
    )


def ec_switchers(options: PopulationOptions) -> Description:
    timing = Assumption(
        assumptions.COMPARABLE_DONORS,
        "External controls who progressed at any time represent the switchers, although the switchers had to survive "
        "until the switch.",
        ("died_waiting", "switched_before_progression"),
    )
    return _weighted_cohort(
        "External controls weighted to the switchers",
        "External controls who progressed took the place of the switchers, from randomisation onwards.",
        "the switchers",
        options,
        timing,
    )
