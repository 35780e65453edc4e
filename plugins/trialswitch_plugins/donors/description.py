"""How the report describes these methods."""

from trialswitch.plugin import Assumption, Description, Options
from trialswitch_plugins.shared import metadata


def ec_switchers(options: Options) -> Description:
    return Description(
        name="External controls weighted to the switchers",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMPARABLE_COHORT,
                "The times of progression and of switching need not be matched.",
            ]
        ],
    )


def ec_treated(options: Options) -> Description:
    return Description(
        name="External controls weighted to the experimental arm",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMPARABLE_COHORT,
            ]
        ],
    )


def ec_unweighted(options: Options) -> Description:
    return Description(
        name="External controls, unweighted",
        assumptions=[
            Assumption("", text)
            for text in [
                "External controls fare as the trial's controls would without switching, with no adjustment at all.",
            ]
        ],
    )


def kmi(options: Options) -> Description:
    return Description(
        name="Kaplan-Meier imputation",
        assumptions=[
            Assumption("", text)
            for text in [
                "Given the time of progression and the matched variables, switchers would have fared as non-switchers did.",
                "Every switcher has similar non-switchers who were still followed at the switch.",
            ]
        ],
    )


def rsi(options: Options) -> Description:
    return Description(
        name="Risk-set imputation",
        assumptions=[
            Assumption("", text)
            for text in [
                "Given the time of progression and the matched variables, switchers would have fared as non-switchers did.",
                "Every switcher has similar non-switchers who were still followed at the switch.",
            ]
        ],
    )


def tvw(options: Options) -> Description:
    return Description(
        name="Time-varying balancing weights",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMPARABLE_COHORT,
                metadata.SIMILAR_PROGRESSION,
            ]
        ],
    )


def wkmi(options: Options) -> Description:
    return Description(
        name="Weighted Kaplan-Meier imputation",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMPARABLE_COHORT,
                metadata.SIMILAR_PROGRESSION,
            ]
        ],
    )


def wrsi(options: Options) -> Description:
    return Description(
        name="Weighted risk-set imputation",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMPARABLE_COHORT,
                metadata.SIMILAR_PROGRESSION,
            ]
        ],
    )
