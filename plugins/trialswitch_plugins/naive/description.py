"""How the report describes these methods."""

from trialswitch.plugin import Assumption, Description, Options


def censor_switchers(options: Options) -> Description:
    return Description(
        name="Switchers censored",
        assumptions=[
            Assumption("", text)
            for text in [
                "Switching is unrelated to prognosis, which is unlikely when it follows progression.",
            ]
        ],
    )


def exclude_switchers(options: Options) -> Description:
    return Description(
        name="Switchers excluded",
        assumptions=[
            Assumption("", text)
            for text in [
                "Switchers are a random sample of their arm, although they had to survive until the switch.",
            ]
        ],
    )


def itt(options: Options) -> Description:
    return Description(
        name="Intention to treat",
        assumptions=[
            Assumption("", text)
            for text in [
                "Switching counts as part of the treatment, so its effect is not removed.",
                "Censoring is unrelated to prognosis.",
                "The hazards are proportional.",
            ]
        ],
    )


def time_varying_treatment(options: Options) -> Description:
    return Description(
        name="Treatment as a time-varying covariate",
        assumptions=[
            Assumption("", text)
            for text in [
                "Switching is unrelated to prognosis.",
                "A switch is to the other arm's treatment, which acts at once.",
            ]
        ],
    )
