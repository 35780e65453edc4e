"""ADTTE, the time-to-event dataset."""

import pandera.pandas as pa

from trialswitch_schemas import rules

# The analysed subjects' records of one parameter that the plan uses.
PARAMETER = pa.DataFrameSchema(
    {
        "USUBJID": pa.Column(),
        "AVAL": pa.Column(
            float,
            nullable=True,
            checks=[rules.BAD_AVAL.holds(lambda aval: aval >= 0), rules.ZERO_AVAL.holds(lambda aval: aval != 0)],
        ),
        "CNSR": pa.Column(
            float, nullable=True, checks=rules.BAD_CNSR.holds(lambda cnsr: (cnsr >= 0) & (cnsr % 1 == 0))
        ),
    },
    name="ADTTE parameter",
)

# All records, if the dataset has PARAM.
CONFORMANCE = pa.DataFrameSchema(
    checks=rules.PARAM_MISMATCH.holds(
        lambda records: (
            (records.groupby("PARAMCD")["PARAM"].transform("nunique") == 1)
            & (records.groupby("PARAM")["PARAMCD"].transform("nunique") == 1)
        ),
        "PARAM",
    ),
    name="ADTTE conformance",
)
