"""One time beside the endpoint's AVAL, with a row per analysed patient. Times are in days, and NaN means none."""

import pandera.pandas as pa

from trialswitch_schemas import rules

_NOT_BEFORE_START = rules.BEFORE_START.holds(lambda times: ~(times["time"] < 0), "time")
_EVENT = pa.DataFrameSchema(
    checks=[_NOT_BEFORE_START, rules.AFTER_FOLLOW_UP.holds(lambda times: ~(times["time"] > times["AVAL"]), "time")],
    name="Progression or switch",
)

TIMES = {
    "progression": _EVENT,
    "switch": _EVENT,
    "exposure_end": pa.DataFrameSchema(checks=_NOT_BEFORE_START, name="End of exposure"),
    "cutoff": pa.DataFrameSchema(
        checks=rules.PAST_CUTOFF.holds(lambda times: ~(times["AVAL"] > times["time"]), "time"), name="Data cut-off"
    ),
}
