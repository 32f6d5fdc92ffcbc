"""Bad designs whose risk is in a hidden failure mode: `python -m benchmarks.hidden`.

The mode is a step that gives no sign of itself, and the passing parts form a convex set. It holds
1.5 times the allowed risk. The family `nothing` has no such mode, and should pass.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks.common import covers, heading, logged, row
from benchmarks.gate import unit

FAMILIES = ("leaning", "one factor", "all factors", "two modes", "one corner", "nothing")
SIZES = (3, 5, 8, 20, 60, 300)
BAD = 1.5  # the hidden risk, divided by the allowed one


def study(family, seed, budget):
    warnings.simplefilter("error", RuntimeWarning)
    rng, started = np.random.default_rng([FAMILIES.index(family), seed]), time.process_time()
    size, allowed = SIZES[seed % len(SIZES)], 10 ** rng.uniform(-5, -2.5)
    known = rng.permutation(unit(rng.choice([-1, 1], size) / np.arange(1, size + 1) ** 2))
    other, second = np.linalg.qr(np.column_stack([known, rng.standard_normal((size, 2))]))[0].T[1:]
    angle = np.radians(rng.uniform(20, 70))
    normals = {
        "leaning": [np.cos(angle) * known + np.sin(angle) * other],
        "one factor": [rng.choice([-1, 1]) * np.eye(size)[rng.integers(size)]],
        "two modes": [other, second],
        "nothing": np.empty((0, size)),
    }.get(family, [unit(rng.standard_normal(size))])
    onset = stats.norm.isf(BAD * allowed / max(len(normals), 1))
    limit, names = stats.norm.isf(allowed) + rng.uniform(0.7, 2), [f"x{i}" for i in range(size)]

    def simulate(point):
        u, t = np.array([point[name] for name in names]), point.get("t", 0)
        jumps = t <= 0 and (np.dot(normals, u) > onset).any()
        y = known @ u + 0.1 * t
        return max(y, limit + 0.05) if jumps else y

    conditions = {"t": [-1, 1]} if family == "one corner" else None
    factors, specs = dict.fromkeys(names, stats.norm()), {"y": rf.Spec(max=limit)}
    search = rf.Study(rf.Problem(factors, specs, conditions=conditions), seed=seed)
    result = search.run(simulate, max_risk=allowed, budget=budget)
    risk = stats.norm.sf(limit) if family == "nothing" else BAD * allowed
    return {
        "verdict": result.verdict,
        "runs": result.n_runs,
        "audit": result.audit.runs,
        "covered": bool(covers(result, risk)),
        "seconds": time.process_time() - started,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=60, help="studies in each family")
    parser.add_argument("--first", type=int, default=7002, help="the first seed")
    parser.add_argument("--budget", type=int, default=60)
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.each)
    cases = [(family, seed, options.budget) for seed in seeds for family in FAMILIES]
    studies = logged(study, cases, options.log)
    heading("Hidden", "Passed", "Failed", "Covered", "Median runs", "Most audit runs")
    for family in FAMILIES:
        found = [s for s in studies if s["key"][0] == family]
        counts = [sum(s["verdict"] == word for s in found) for word in ("pass", "fail")]
        counts.append(sum(s["covered"] for s in found))
        runs = np.median([s["runs"] for s in found]), max(s["audit"] for s in found)
        row(family, *(f"{count} of {len(found)}" for count in counts), *runs)


if __name__ == "__main__":
    main()
