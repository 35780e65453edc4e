"""Time `check` of a large study with ten estimands beside the reading of its files.

Usage: python benchmarks/check_speed.py [--formats csv,xpt,parquet] [--repeats 3] [--large adcm|adex]

The study has 6,000 subjects and a million rows of ADCM or of ADEX. Times are the least processor time of the repeats,
in one warm process. It exits with 1 if `check` takes over three times as long as reading.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import yaml

import trialswitch
from trialswitch.datasets.store import read_table

SUBJECTS, MEDICATIONS, DRUGS, VISITS = 6_000, 1_000_000, 3_000, 8
TARGET = 3
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xpt": pyreadstat.write_xport,
    "parquet": lambda table, path: table.to_parquet(path),
}


def tables(rng, large):
    subjects = np.array([f"BIG-{number:05d}" for number in range(SUBJECTS)])
    start, days = np.datetime64("2020-01-01") + rng.integers(0, 700, SUBJECTS), rng.integers(60, 900, SUBJECTS)
    adsl = pd.DataFrame(
        {
            "USUBJID": subjects,
            "TRT01P": rng.choice(["Placebo", "Low", "High"], SUBJECTS),
            "ITTFL": rng.choice(["Y", "N"], SUBJECTS, p=[0.98, 0.02]),
            "AGE": rng.integers(30, 90, SUBJECTS),
            "SEX": rng.choice(["F", "M"], SUBJECTS),
            "DCUTDT": "2024-06-30",
        }
    )
    adtte = pd.concat(
        pd.DataFrame(
            {
                "USUBJID": subjects,
                "PARAMCD": code,
                "STARTDT": start.astype(str),
                "ADT": (start + aval - 1).astype(str),
                "AVAL": aval,
                "CNSR": rng.integers(0, 2, SUBJECTS),
                "STRATA1": np.where(days % 2, "A", "B"),
            }
        )
        for code, aval in (("OS", days), ("PFS", days // 2))
    )

    def records(size, **columns):
        owner = rng.integers(0, SUBJECTS, size)
        dates = (start[owner] + rng.integers(-100, 900, size)).astype(str)
        return pd.DataFrame({"USUBJID": subjects[owner], "ADT": dates, **columns})

    size = MEDICATIONS if large == "adcm" else MEDICATIONS // 50
    drug = rng.integers(0, DRUGS, size)
    adcm = records(size, CMDECOD=np.char.add("DRUG ", drug.astype(str)), CMCAT=np.where(drug < 30, "CANCER", "OTHER"))
    adrs = records(SUBJECTS * VISITS, PARAMCD="OVR", AVALC=rng.choice(["SD", "PR", "PD"], SUBJECTS * VISITS))
    study = {"adsl": adsl, "adtte": adtte, "adcm": adcm.rename(columns={"ADT": "ASTDT"}), "adrs": adrs}
    if large == "adex":
        # Short periods in no order, with overlaps and gaps.
        owner = rng.integers(0, SUBJECTS, MEDICATIONS)
        first = start[owner] + rng.integers(0, days[owner])
        treatment = np.where(adsl["TRT01P"].to_numpy()[owner] == "Placebo", "PLACEBO", "DRUG")
        dates = {"ASTDT": first.astype(str), "AENDT": (first + rng.integers(0, 7, MEDICATIONS)).astype(str)}
        study["adex"] = pd.DataFrame({"USUBJID": subjects[owner], "EXTRT": treatment, **dates})
    return study


def plan(suffix, study):
    def switch(where, **more):
        return {"switch": {"dataset": f"adcm.{suffix}", "date": "ASTDT", "where": where, **more}}

    arms = {"variable": "TRT01P", "control": "Placebo", "experimental": ["Low", "High"]}
    estimands = {
        "low": {"arms": arms | {"experimental": "Low"}},
        "high": {"arms": arms | {"experimental": "High"}},
        "women": {"population": "ITTFL = 'Y' and SEX = 'F'"},
        "younger": {"population": "ITTFL = 'Y' and AGE < 75"},
        "pfs": {"endpoint": "PFS"},
        "first": {"cut_at": "2021-06-30"},
        "second": {"cut_at": "2022-06-30"},
        "any": switch("CMCAT = 'CANCER'", arms="both"),
        "later": switch("CMCAT = 'CANCER' and ASTDT >= 2021-01-01"),
        "others": switch("CMCAT = 'CANCER' and CMDECOD not in ('DRUG 1', 'DRUG 2')"),
    }
    trial = {
        **{name: f"{name}.{suffix}" for name in ("adsl", "adtte")},
        "population": "ITTFL = 'Y'",
        "endpoint": "OS",
        "arms": arms,
        "derive": {"AGEGRP": {"younger": "AGE < 65", "older": "AGE >= 65"}},
        "progression": {"dataset": f"adrs.{suffix}", "date": "ADT", "where": "PARAMCD = 'OVR' and AVALC = 'PD'"},
        "cutoff": {"date": "DCUTDT"},
        **switch("CMDECOD in ('DRUG 1', 'DRUG 2', 'DRUG 3')"),
    }
    if "adex" in study:
        trial["exposure"] = {"dataset": f"adex.{suffix}", "start": "ASTDT", "end": "AENDT", "where": "EXTRT = 'DRUG'"}
    return {
        "plan_version": 1,
        "study": {"id": "BIG", "title": "A large study"},
        "trial": trial,
        "estimands": estimands,
        "defaults": {"strata": ["STRATA1", "AGEGRP"]},
        "analyses": [{"id": "itt", "method": "itt"}, {"id": "rpsftm", "method": "rpsftm", "estimand": list(estimands)}],
    }


def seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def measure(folder, suffix, study, repeats):
    paths = [folder / f"{name}.{suffix}" for name in study]
    for table, path in zip(study.values(), paths, strict=True):
        WRITERS[suffix](table, path)
    (folder / "plan.yaml").write_text(yaml.safe_dump(plan(suffix, study)))
    actions = (
        lambda: [read_table(path) for path in paths],
        lambda: [trialswitch.read_dataset(path) for path in paths],
        lambda: trialswitch.check(folder / "plan.yaml"),
    )
    return np.min([[seconds(action) for action in actions] for _ in range(repeats)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", default=",".join(WRITERS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--large", choices=["adcm", "adex"], default="adcm")
    arguments = parser.parse_args()
    study, worst = tables(np.random.default_rng(1), arguments.large), 0
    print("| Format | Parsing (s) | `read_dataset` (s) | `check` (s) | Over parsing |\n| --- | --- | --- | --- | --- |")
    for suffix in arguments.formats.split(","):
        with tempfile.TemporaryDirectory() as folder:
            parsing, reading, checking = measure(Path(folder), suffix, study, arguments.repeats)
        worst = max(worst, checking / parsing)
        print(f"| {suffix} | {parsing:.2f} | {reading:.2f} | {checking:.2f} | {checking / parsing:.1f} |")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
