"""The interval of `confirm`, with right and wrong models: `python -m benchmarks.confirm`.

The problems are the gate's. A model is fitted to a small table, frozen, and confirmed by counting.
Every third one is fitted to a wrong simulator, with other slopes and an offset.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks.common import heading, logged, row
from benchmarks.gate import FACTORS, Drawn
from riskfield.core.trial import Trial
from riskfield.learning.confirmation import Confirmation, parts_to_confirm
from riskfield.study.storage.judging import runs_of

RUNS = 200


def study(seed):
    rng, size = np.random.default_rng([seed, 9]), list(FACTORS)[(0, 0, 0, 1, 2)[seed % 5]]
    drawn, is_wrong = Drawn(size, "converged", seed), seed % 3 == 0
    (limit, _, truth), names = drawn.solved, [f"x{i}" for i in range(drawn.count)]
    problem = rf.Problem(dict.fromkeys(names, stats.norm()), {"y": rf.Spec(max=limit)})
    x = rng.normal(0, 1.5, (15 + min(2 * drawn.count, 45), drawn.count))
    gains, offset = rng.normal(1, 0.2 * is_wrong, drawn.count), rng.normal(0, 0.25 * is_wrong)
    y = np.array([drawn.simulate(dict(zip(names, gains * part, strict=True))) for part in x])
    table = dict(zip(names, x.T, strict=True), y=y + offset * y.std() / 1.5)
    frozen = rf.assess(problem, table, seed=seed)
    parts = parts_to_confirm(frozen.estimate, RUNS, "", 0)
    trials = [
        Trial(
            0,
            point := problem.point(part, 0),
            "refine",
            "done",
            {"y": drawn.simulate(point)},
            draw=draw,
        )
        for part, draw in zip(parts.x, parts.draws, strict=True)
    ]
    counted = replace(frozen.estimate, runs=runs_of(problem, trials))
    count = Confirmation.of(counted, frozen.goal, "")
    low, high = count.risk.bounds
    return {
        "is_wrong": is_wrong,
        "covered": bool(low <= truth <= high),
        "half_width": (high - low) / 2 / truth,
        "ratio": count.risk.mean() / truth,
        "model_off": float(np.exp(abs(np.log(count.modelled / truth)))),
        "agrees": bool(count.agrees),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first", type=int, default=6000, help="the first seed")
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.studies)
    studies = logged(study, [(seed,) for seed in seeds], options.log)
    heading("Model", "Covered", "Median half-width", "Mean ratio", "Model off by", "Clashes")
    for title, kinds in {"Any": (True, False), "Right": (False,), "Made wrong": (True,)}.items():
        found = [s for s in studies if s["is_wrong"] in kinds]
        column = {key: np.array([s[key] for s in found]) for key in found[0]}
        covered, clashes = (
            f"{flags.sum()} of {len(found)}" for flags in (column["covered"], ~column["agrees"])
        )
        width = f"{np.median(column['half_width']):.0%}"
        row(title, covered, width, column["ratio"].mean(), np.median(column["model_off"]), clashes)


if __name__ == "__main__":
    main()
