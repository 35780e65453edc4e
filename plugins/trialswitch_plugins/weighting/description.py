"""How the report describes these methods."""

from trialswitch.plugin import Assumption, Description, Options
from trialswitch_plugins.shared import metadata


def ipcw(options: Options) -> Description:
    return Description(
        name="Inverse probability of censoring weighting",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.NO_CONFOUNDING,
                metadata.POSITIVITY,
                "The switching model is correctly specified.",
            ]
        ],
    )


def msm(options: Options) -> Description:
    return Description(
        name="Marginal structural model",
        assumptions=[
            Assumption("", text)
            for text in [
                metadata.NO_CONFOUNDING,
                metadata.POSITIVITY,
                "Having switched multiplies the hazard by a constant.",
            ]
        ],
    )
