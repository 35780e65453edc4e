"""The illness-death design with one thing changed at a time, for docs/which-method.md.

Usage: python benchmarks/which_method.py OUT [--replicates 300] [--jobs 2]

A study runs every combination of its factors, so each world is a study of its own in OUT, and can be resumed.
Their rows are joined in OUT/summary.csv.
"""

import argparse
from pathlib import Path

import pandas as pd

import trialswitch

PLAIN = {"worsened_switching": 1}
WORLDS = {
    "plain": {},
    "no_effect": {"hypothesis": "h0"},
    "early_switching": {"early_switching": 0.6, "p_switch": 0.3},
    "nearly_all_switch": {"p_switch": 0.95, "switch_window": 0.5},
    "marker": {"switch_window": 6, "p_switch": 0.8, "worsened_switching": 0.2, "worsened_pace": 3},
    "switchers_gain_nothing": {"switch_time_ratio": 1},
    "fitter_switch": {"fitter_switch": 4},
    "frailer_cohort": {"external_pace": 1.25},
    "worse_later_care": {"external_later_care": 0.7},
}
DEFAULTS = {
    "strata": ["SEX", "BMRKR"],
    "denominator": ["AGEGR1", "SLDBL", "ECOG"],
    "confounders": ["AGEGR1", "SLDBL", "ECOG"],
    "balance": ["AGEGR1", "SEX", "BMRKR", "SLDBL"],
    "imputations": 40,
}
PUBLISHED = ("itt", "censor_switchers", "rpsftm", "ipe", "ipcw", "tse", "ec_treated", "tvw")
REFINED = ("ipcw", "msm", "tse", "tse_gest", "kmi", "tvw")
# Few resamples, for speed; the t interval allows for their number.
OPTIONS = {"tse": {"bootstrap": 20}, "tse_gest": {"bootstrap": 10}}
ANALYSES = [
    *({"id": name, "method": name, **OPTIONS.get(name, {})} for name in PUBLISHED),
    *({"id": f"{name}_refined", "method": name, "variant": "refined", **OPTIONS.get(name, {})} for name in REFINED),
    {"id": "progressors_refined", "method": "tvw", "variant": "refined", "replace": "progressors"},
]


def analyses_for(world):
    """Where the marker drives switching, the methods that match at the switch are given it too."""
    with_marker = {"balance": [*DEFAULTS["balance"], "ECOG"]}
    return [own | with_marker if world == "marker" and own["method"] in ("tvw", "kmi") else own for own in ANALYSES]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=2)
    arguments, summaries = parser.parse_args(), []
    study = {"study_version": 1, "design": "illness_death", "seed": 1, "replicates": arguments.replicates}
    for name, changes in WORLDS.items():
        definition = study | {"scenarios": PLAIN | changes, "defaults": DEFAULTS, "analyses": analyses_for(name)}
        summary = trialswitch.study(definition, arguments.out / name, jobs=arguments.jobs, formats="none").summary
        summaries.append(summary.loc[:, "analysis_id":].assign(world=name).set_index("world"))
    pd.concat(summaries).to_csv(arguments.out / "summary.csv", float_format="%.4f", lineterminator="\n")


if __name__ == "__main__":
    main()
