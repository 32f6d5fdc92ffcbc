"""Whether bad designs pass, and good ones do: `python -m benchmarks.signoff`."""

import argparse
import time
from functools import cache
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks import awkward, stated
from benchmarks.common import covers, heading, logged, row

PROBLEMS = awkward.PROBLEMS | stated.PROBLEMS
BAD, GOOD = 0.5, 3  # the allowed risk divided by the true one
# Each study is a way to get runs, their most, and the allowed risk divided by the true one.
STUDIES = [
    ("full", 200, BAD),
    ("full", 200, GOOD),
    ("short", 15, BAD),
    ("short", 22, BAD),
    ("short", 30, BAD),
    ("table", 40, BAD),
    ("table", 120, BAD),
    ("table", 400, BAD),
]


@cache
def truth(name):
    return PROBLEMS[name].exact or float(PROBLEMS[name].risk(np.random.default_rng(1)))


def study(name, way, runs, allowed, seed):
    case, rng, started = PROBLEMS[name], np.random.default_rng([seed, runs]), time.perf_counter()
    max_risk = allowed * truth(name)
    if way == "table":
        result = rf.assess(case.problem(), case.table(runs, rng), seed=seed, max_risk=max_risk)
    else:
        searching = rf.Study(case.problem(), seed=seed + runs + (allowed == GOOD))
        result = searching.run(case.simulator(rng), budget=runs, max_risk=max_risk)
    return {
        "runs": result.n_runs,
        "verdict": result.verdict,
        "ratio": result.risk.mean() / truth(name),
        "covered": bool(covers(result, truth(name))),
        "doubts": [doubt.code for doubt in result.doubts],
        "seconds": time.perf_counter() - started,
    }


def figures(studies):
    def share(key, value, *ways, allowed=(BAD, GOOD)):
        own = [s for s in studies if s["key"][1] in ways and s["key"][3] in allowed]
        return f"{sum(s[key] == value for s in own)} of {len(own)}"

    passes = [s["runs"] for s in studies if s["key"][3] == GOOD]
    return (
        share("verdict", "pass", "full", "short", "table", allowed=[BAD]),
        share("verdict", "pass", "full", allowed=[GOOD]),
        f"{np.median(passes or 0):g}",
        *(share("covered", True, way) for way in ("full", "short", "table")),
    )


def tables(studies):
    groups = {"all": list(PROBLEMS), "written late": [n for n in PROBLEMS if PROBLEMS[n].late]}
    for name, case in PROBLEMS.items():
        groups.setdefault(case.kind, []).append(name)
    covered = [f"Covered, {way}" for way in ("full", "cut short", "tables")]
    heading("Kind", "Problems", "Bad designs passed", "Good ones passed", "Their runs", *covered)
    for group, names in groups.items():
        if own := [s for s in studies if s["key"][0] in names]:
            row(group, len({s["key"][0] for s in own}), *figures(own))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--ways", nargs="+", default=["full", "short", "table"])
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    cases = [
        (name, *kind, seed)
        for seed in range(options.seeds)
        for name in options.problems
        for kind in STUDIES
        if kind[0] in options.ways
    ]
    tables(logged(study, cases, options.log))


if __name__ == "__main__":
    main()
