"""Runs, objectives and true risks of optimised designs: `python -m benchmarks.optimise`."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import heading, logged, row
from benchmarks.designs import PROBLEMS


def study(name, seed):
    case, started = PROBLEMS[name], time.process_time()
    result = rf.Study(case.problem(), seed=seed).optimise(case.simulate, max_risk=case.max_risk)
    return {
        "seconds": time.process_time() - started,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "runs": result.n_runs,
        "verdict": result.verdict,
        "design": result.design,
        "objective": result.objective,
        "risk": case.risk(result.design) / case.max_risk,
        "doubts": [doubt.code for doubt in result.doubts],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    cases = [(name, seed) for seed in range(options.seeds) for name in options.problems]
    studies = logged(study, cases, options.log)
    titles = (
        "Objective divided by the best",
        "True risk divided by the limit",
        "Seconds a run",
        "Peak MB",
    )
    heading("Problem", "Median runs", "Passed", *titles)
    for name in options.problems:
        own = [s for s in studies if s["key"][0] == name]
        runs, objectives, risks = (
            np.array([s[k] for s in own]) for k in ("runs", "objective", "risk")
        )
        objectives /= PROBLEMS[name].best or objectives.min()
        row(
            name,
            f"{np.median(runs):g}",
            f"{sum(s['verdict'] == 'pass' for s in own)} of {len(own)}",
            f"{objectives.min():.3f} to {objectives.max():.3f}",
            f"{risks.min():.2f} to {risks.max():.2f}",
            sum(s["seconds"] for s in own) / runs.sum(),
            round(max(s["megabytes"] for s in own)),
        )


if __name__ == "__main__":
    main()
