"""How the report describes these methods."""

from trialswitch.plugin import Assumption, Description, Options
from trialswitch_plugins.shared import metadata


def ipe(options: Options) -> Description:
    return Description(
        name="Iterative parameter estimation",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMMON_EFFECT,
                "Survival times follow the chosen parametric distribution.",
                "A switch is to the other arm's treatment.",
            ]
        ],
    )


def rpsftm(options: Options) -> Description:
    return Description(
        name="Rank-preserving structural failure time model",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.COMMON_EFFECT,
                "Randomisation makes the arms' untreated survival times alike.",
                "A switch is to the other arm's treatment.",
            ]
        ],
    )


def tse(options: Options) -> Description:
    return Description(
        name="Two-stage estimation",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.NO_CONFOUNDING,
                "Subjects are at a similar stage of disease at progression. In the published variant, they switch at once.",
                "Survival after progression follows the chosen parametric distribution.",
            ]
        ],
    )


def tse_gest(options: Options) -> Description:
    return Description(
        name="Two-stage estimation with g-estimation",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.NO_CONFOUNDING,
                "Switching stretches the remaining survival time by one factor.",
                "The switching model is correctly specified.",
            ]
        ],
    )
