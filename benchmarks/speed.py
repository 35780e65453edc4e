"""Time each job beside R's coxph, lifelines and cvxpy, at 1 and 10 times the size of the crossover case.

Usage: python benchmarks/speed.py [--scales 1,10] [--jobs NAME,...] [--commands start,paper,large,study,stress]

Needs Rscript with the survival package, on Linux. Each job runs in a process of its own, warm and on one
thread, so that its peak memory is its own. The unit is one call of coxph on the case at its own size.

The jobs' targets are in JOBS. The commands' targets are: --help within 10 bare starts of Python; a run without a
report within twice the import of the libraries; the large run within 2 GB; stress within 300 seconds; and a study
with two workers within 0.6 of its time with one.
"""

import argparse
import dataclasses
import itertools
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import yaml

CASE = Path(__file__).parents[1] / "validation/trialswitch_validation/cases/crossover"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
LOGISTIC = {"numerator": ["SLDBL"], "denominator": ["SLDBL", "ECOG"], "covariates": ["SLDBL"]}
FIRST_STAGE = {"confounders": ["SLDBL", "ECOG"], "bootstrap": 1000}
REFINED = {"variant": "refined", "bootstrap": 1000}
DISTRIBUTIONS = ["exponential", "weibull", "gompertz", "loglogistic", "lognormal", "gamma", "gengamma"]
EXTRAPOLATE = {"horizon": 240, "times": [60], "distributions": DISTRIBUTIONS}

# Each job's target in calls of coxph, and its analysis.
JOBS = {
    "rpsftm": (150, {"method": "rpsftm", "bootstrap": 1000}),
    "ipe": (400, {"method": "ipe", "bootstrap": 1000}),
    "tse": (110, {"method": "tse", **FIRST_STAGE}),
    "msm": (450, {"method": "msm", "bootstrap": 1000, **LOGISTIC}),
    "tse_gest": (1800, {"method": "tse_gest", **FIRST_STAGE}),
    "tse_refined": (200, {"method": "tse", **FIRST_STAGE, "variant": "refined"}),
    "ipcw_refined": (600, {"method": "ipcw", "denominator": ["SLDBL", "ECOG"], **REFINED}),
    "tvw_refined": (2500, {"method": "tvw", **REFINED}),
    "extrapolation": (900, {"method": "rpsftm", "bootstrap": 1000, "extrapolate": EXTRAPOLATE}),
    "ipcw": (5, {"method": "ipcw", "denominator": ["SLDBL", "ECOG"]}),
    "tvw": (5, {"method": "tvw"}),
    "replicate": (15, None),
    "replicate_without_warnings": (15, None),
    "itt": (None, {"method": "itt"}),
    "lifelines": (None, {"method": "itt"}),
    "cvxpy": (None, {"method": "tvw"}),
}

COXPH = """
suppressMessages(library(survival))
adtte <- subset(read.csv("adtte.csv"), PARAMCD == "OS")
x <- with(merge(read.csv("adsl.csv"), adtte, by = "USUBJID"),
          data.frame(t = AVAL, d = as.integer(CNSR == 0), z = as.integer(TRT01P == "Experimental"), SEX, BMRKR))
once <- function() coxph(Surv(t, d) ~ z + strata(SEX, BMRKR), x)
for (i in 1:20) once()
requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
  cat(system.time(for (i in 1:40) once())[["elapsed"]] / 40, "\\n")
  flush(stdout())
}
"""


def copy_case(folder, scale):
    """The case with each subject repeated; a little noise keeps the copies from being each other's best donors."""
    folder.mkdir()
    for path in CASE.glob("*.yaml"):
        (folder / path.name).write_text(path.read_text().replace("plan_version: 1", "plan_version: 2"))
    for name in ("adsl", "adtte", "adqs", "ext_adsl", "ext_adtte"):
        table = pd.read_csv(CASE / f"{name}.csv", dtype=str, keep_default_na=False)
        copies = [table.assign(USUBJID=table["USUBJID"] + f"-{copy}") for copy in range(scale)]
        if "SLDBL" in table:
            copies = [
                own.assign(SLDBL=own["SLDBL"].astype(float) * (1 + copy / 100)) for copy, own in enumerate(copies)
            ]
        pd.concat(copies).to_csv(folder / f"{name}.csv", index=False)


def beside_coxph(job, budget=6.0):
    """Median seconds of the job and of coxph, and their median ratio. They take turns, as a machine's speed drifts."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["Rscript", "-e", COXPH], cwd=CASE, **pipes) as r:

        def coxph():
            print(file=r.stdin, flush=True)
            return float(r.stdout.readline())

        job()
        rounds, before, start = [], coxph(), time.perf_counter()
        while time.perf_counter() - start < budget:
            began, repeats = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - began) < 0.2:
                job()
                repeats += 1
            after = coxph()
            seconds, unit, before = elapsed / repeats, (before + after) / 2, after
            rounds.append((seconds, unit, seconds / unit))
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def study_replicate(scale, warnings):
    from trialswitch.simulation.definition import load_study
    from trialswitch.simulation.replicates import Analyses, Batch, run_batch

    analyses = yaml.safe_load((CASE / "paper.yaml").read_text())["analyses"]
    for analysis in analyses:
        analysis |= {
            key: value for key, value in {"imputations": 10, "denominator": ["SLDBL"]}.items() if key in analysis
        }
    defaults = {
        "strata": ["AGEGR1", "SEX", "BMRKR"],
        "balance": ["AGEGR1", "SEX", "BMRKR", "SLDBL"],
        "variance": "robust",
    }
    scenarios = {"n": 600 * scale, "n_external": 1000 * scale, "external": "sicker"}
    study = load_study(
        {"study_version": 1, "replicates": 2, "scenarios": scenarios, "defaults": defaults, "analyses": analyses}
    )
    numbers, analyses = iter(range(10**6)), Analyses(methods=study.methods, warnings=warnings)

    def job():
        number = next(numbers)
        assert not run_batch(Batch(1, (study.scenarios[0][1],), range(number, number + 1), analyses)).failures

    return job


def make_job(name, folder, scale):
    from trialswitch.engine.prepare import load_document, prepare
    from trialswitch.estimator.apply import Application
    from trialswitch.estimator.curves import Horizons
    from trialswitch.estimator.diagnostics import BalancingProblem
    from trialswitch.kernels.balancing import solve_with_cvxpy
    from trialswitch.results.extrapolation import extrapolate
    from trialswitch.results.uncertainty import summarise

    if name.startswith("replicate"):
        return study_replicate(scale, name == "replicate")
    os.chdir(folder)
    plan = yaml.safe_load(Path("options.yaml").read_text()) | {"analyses": [{"id": "job", **JOBS[name][1]}]}
    prepared = prepare(*load_document(plan, None))
    method, trial = prepared.analyses[0].method, prepared.selections["job"].trial

    def apply():
        # A new trial each time, so that nothing is remembered from the last fit.
        return Application(
            method.estimator,
            dataclasses.replace(trial),
            method.options,
            (1,),
            horizons=Horizons((365.25, 730.5), days_per_unit=30.4375),
            population=prepared.populations.get("job"),
        )

    if name == "lifelines":
        from lifelines import CoxPHFitter

        frame = pd.DataFrame(
            {"t": trial.time, "d": trial.event, "z": trial.arm, "s": trial.strata(method.options.strata)}
        )
        return lambda: CoxPHFitter().fit(frame, "t", "d", strata=["s"])
    if name == "cvxpy":
        (problem,) = (item for item in apply().diagnostics() if isinstance(item, BalancingProblem))
        pairs = list(zip(problem.targets, problem.allowed, strict=True))
        return lambda: [solve_with_cvxpy(target, problem.donors[allowed], problem.penalty) for target, allowed in pairs]

    def job():
        application = apply()
        curves = application.resamples and summarise(application, application.curves)
        return application.effect, application.psi_limits, curves, extrapolate(application)

    return job


def measure_commands(commands, repeats):
    """Each command's median seconds and peak megabytes. They take turns, as a machine's speed drifts."""
    figures = {name: [] for name in commands}
    for _, (name, command) in itertools.product(range(repeats), commands.items()):
        arguments, began = command() if callable(command) else command, time.perf_counter()
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, arguments
        figures[name].append((time.perf_counter() - began, usage.ru_maxrss / 1024))
    for name, own in figures.items():
        seconds, peak = statistics.median(seconds for seconds, _ in own), max(peak for _, peak in own)
        # A child starts with this process's memory, which hides a smaller peak.
        print(f"| {name} | {seconds:.3g} | {f'{peak:.0f}' if seconds > 1 else ''} |", flush=True)


def time_commands(scratch, scales, groups):
    program = str(Path(sys.executable).with_name("trialswitch"))

    def fresh(*arguments):
        return lambda: [program, *map(str, arguments), "--out", tempfile.mkdtemp(dir=scratch)]

    print("\n| Command | Seconds | Peak MB |\n|---|---|---|")
    if "start" in groups:
        measure_commands({"bare Python start": [sys.executable, "-c", "pass"], "--help": [program, "--help"]}, 30)
    for scale in scales if "paper" in groups else ():
        plan = scratch / str(scale) / "paper.yaml"
        commands = {
            "import of the libraries": [sys.executable, "-c", "import pandas, scipy.stats, pandera, numba"],
            f"paper.yaml, --formats none, {scale}×": fresh("run", plan, "--formats", "none"),
            f"paper.yaml, PDF and Excel, {scale}×": fresh("run", plan, "--formats", "pdf,xlsx"),
        }
        measure_commands(commands, 5 if scale == 1 else 1)
    if "large" in groups:
        sizes = ["--n", "6000", "--n-external", "100000"]
        subprocess.run([program, "simulate", "--out", scratch / "large", *sizes], check=True, capture_output=True)
        command = fresh("run", scratch / "large" / "plan.yaml", "--only", "tvw", "--formats", "none")
        measure_commands({"refined tvw, 6,000 subjects and 100,000 external controls": command}, 1)
    if "stress" in groups:
        subprocess.run([program, "simulate", "--out", scratch / "demo", "--external", "sicker"], check=True)
        measure_commands({"stress of the demo's plan": fresh("stress", scratch / "demo" / "plan.yaml")}, 1)
    for jobs in (1, 2) if "study" in groups else ():
        study = Path(__file__).parents[1] / "examples/study-quick.yaml"
        command = fresh("study", study, "--formats", "none", "--jobs", jobs)
        measure_commands({f"study-quick.yaml, --jobs {jobs}": command}, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scales", default="1,10")
    parser.add_argument("--jobs", default=",".join(JOBS))
    parser.add_argument("--commands", default="start,paper,large,study,stress")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        name, folder, scale = arguments.child
        figures = beside_coxph(make_job(name, folder, int(scale)))
        print(json.dumps([*figures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
        return
    os.environ |= ONE_THREAD
    scales = [int(scale) for scale in arguments.scales.split(",")]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for scale in scales:
            copy_case(scratch / str(scale), scale)
        print("| Job | Size | ms | coxph, ms | Calls | Target | Peak MB |\n|---|---|---|---|---|---|---|")
        for job, scale in itertools.product(filter(None, arguments.jobs.split(",")), scales):
            child = [sys.executable, __file__, "--child", job, scratch / str(scale), str(scale)]
            seconds, unit, calls, peak = json.loads(subprocess.check_output(child))
            target = JOBS[job][0] if scale == 1 and JOBS[job][0] else ""
            figures = f"{1000 * seconds:.1f} | {1000 * unit:.2f} | {calls:.2f} | {target} | {peak:.0f}"
            print(f"| {job} | {scale}× | {figures} |", flush=True)
        time_commands(scratch, scales, arguments.commands.split(","))


if __name__ == "__main__":
    main()
