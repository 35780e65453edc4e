"""The longitudinal dataset: the analysed patients' measurements of one parameter that the plan uses."""

import pandera.pandas as pa

from trialswitch_schemas import rules

MEASUREMENTS = pa.DataFrameSchema(
    {
        "USUBJID": pa.Column(),
        "ADY": pa.Column(float, nullable=True, checks=rules.UNDATED_VALUE.holds(lambda day: day.notna())),
        "AVAL": pa.Column(),
    },
    checks=rules.CONFLICTING_VALUES.holds(
        lambda records: records.duplicated() | ~records.duplicated(["USUBJID", "ADY"]) | records["ADY"].isna(), "AVAL"
    ),
    name="Longitudinal parameter",
)
