"""How the report describes the intention-to-treat analysis and the simple adjustments."""

from __future__ import annotations

from trialswitch.plugin import Assumption, Description, Options
from trialswitch_plugins.shared import assumptions

_TIMING = ("switched_before_progression", "expected_before_progression", "progression_p_value")
_RANDOM_SWITCHING = Assumption(
    assumptions.RANDOM_SWITCHING,
    "At any time, patients who switch have the same prognosis as patients of their arm who do not. This is unlikely "
    "when switching follows progression.",
    _TIMING,
)


def itt(options: Options) -> Description:
    return Description(
        name="Intention to treat (ITT)",
        paragraph=[
            "In the intention-to-treat (ITT) analysis, patients were compared by the arm to which they were "
            "randomised, whether or not they later switched treatment.",
            "The result therefore includes any effect of switching.",
        ],
        assumptions=[
            Assumption(
                assumptions.RANDOMISATION,
                "Randomisation made the arms comparable at baseline. This holds by design.",
                evidence=("baseline",),
            )
        ],
    )


def censor_switchers(options: Options) -> Description:
    return Description(
        name="Switchers censored",
        paragraph=[
            "Patients who switched treatment were censored on the day of the switch, and all other follow-up was "
            "analysed as observed.",
            "No adjustment was made for the reasons for switching.",
        ],
        assumptions=[_RANDOM_SWITCHING],
    )


def exclude_switchers(options: Options) -> Description:
    return Description(
        name="Switchers excluded",
        paragraph=[
            "Patients who switched treatment were excluded, and the remaining patients were analysed as observed.",
            "The comparison is therefore no longer protected by randomisation.",
        ],
        assumptions=[
            Assumption(
                assumptions.RANDOM_SWITCHING,
                "The switchers are a random sample of their arm, although they had to survive until the switch.",
                ("excluded", *_TIMING),
            )
        ],
    )


def time_varying_treatment(options: Options) -> Description:
    return Description(
        name="Treatment as a time-varying covariate",
        paragraph=[
            "Treatment was entered as a time-varying covariate, which changed to the other arm's treatment on the day "
            "of a switch.",
            "No adjustment was made for the reasons for switching.",
        ],
        assumptions=[
            _RANDOM_SWITCHING,
            Assumption(
                assumptions.COMMON_EFFECT,
                "Switchers received the other arm's treatment, which had its full effect on the hazard at once.",
                testable=False,
            ),
        ],
    )
