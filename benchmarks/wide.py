"""Runs, coverage and our own time with many factors: `python -m benchmarks.wide`."""

import argparse
import resource
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import riskfield as rf
from benchmarks import many
from benchmarks.common import covers, covers_when_cut, heading, in_parallel, logged, row
from benchmarks.middle import ASIDE, MIDDLE

PROBLEMS = many.PROBLEMS | MIDDLE | ASIDE
BUDGET = 400
UNSETTLED = {"cubic_100": 200, "linearity_100": 150}  # these spend any budget
TABLES = (0.4, 0.9)  # runs divided by factors
MOST_ROWS = 200


@cache
def truth(name):
    return PROBLEMS[name].risk or PROBLEMS[name].sampled(
        4_000_000 if PROBLEMS[name].size < 60 else 2_000_000
    )


def study(name, way, seed):
    case, started = PROBLEMS[name], time.process_time()
    if way == "run":
        search, budget = rf.Study(case.problem(), seed=seed), BUDGET if case.size > 60 else 150
        result = search.run(case.simulate, budget=UNSETTLED.get(name, budget))
    else:
        runs = int(way * min(case.size, MOST_ROWS))
        table = case.table(runs, np.random.default_rng([seed, runs]))
        result = rf.assess(case.problem(), table, seed=seed)
    return {
        "seconds": time.process_time() - started,
        "runs": result.n_runs,
        "converged": result.stop_reason == "converged",
        "ratio": result.risk.mean() / truth(name),
        "bounds": [end / truth(name) for end in result.risk.bounds],
        "covered": bool(covers(result, truth(name))),
        "covered_when_cut": way == "run" and covers_when_cut(search, truth(name)),
        "warnings": [warning.code for warning in result.warnings],
    }


def cost(size):
    """Seconds a run, and the peak MB."""
    case, started = (
        many.one("", size, lambda u: many.along(u, 1.25), ndtr(-4), high=4),
        time.process_time(),
    )
    result = rf.Study(case.problem()).run(case.simulate)
    result.to_dict()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return result.n_runs, (time.process_time() - started) / result.n_runs, round(peak)


def tables(studies):
    def own(names, searched):
        return [s for s in studies if s["key"][0] in names and (s["key"][1] == "run") == searched]

    def covered(found):
        return f"{sum(s['covered'] for s in found)} of {len(found)}"

    heading("Problem", "Runs", "Mean divided by truth", "Covered", "Tables covered")
    for name in dict.fromkeys(s["key"][0] for s in studies):
        found = own([name], True)
        runs = ", ".join(f"{s['runs']}{'' if s['converged'] else '*'}" for s in found)
        ratios = ", ".join(f"{s['ratio']:.2f}" for s in found)
        row(name, runs, ratios, covered(found), covered(own([name], False)))
    heading("Problems", "Covered", "False stops", "Tables covered")
    late = [name for name, case in PROBLEMS.items() if case.late]
    for group, names in (("all", PROBLEMS), ("written late", late)):
        stops = [abs(s["ratio"] - 1) > 0.25 for s in own(names, True) if s["converged"]]
        false = f"{sum(stops)} of {len(stops)}"
        row(group, covered(own(names, True)), false, covered(own(names, False)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--ways", nargs="+", default=["run", "table", "cost"])
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    ways = [way for way in ("run", *TABLES) if ("run" if way == "run" else "table") in options.ways]
    cases = [
        (name, way, seed)
        for seed in range(options.seeds)
        for name in options.problems
        for way in ways
        if way == "run" or not PROBLEMS[name].conditions
    ]
    tables(logged(study, cases, options.log))
    if "cost" in options.ways:
        heading("Factors", "Runs", "Seconds a run", "Peak MB")
        sizes = [(500,), (5000,)]
        for (size,), figures in zip(sizes, in_parallel(cost, sizes, 1), strict=True):
            row(size, *figures)


if __name__ == "__main__":
    main()
