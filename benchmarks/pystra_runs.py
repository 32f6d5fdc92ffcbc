"""PySTRA's active learning on `loop`'s public problems: `python -m benchmarks.pystra_runs LOG`.

PySTRA 2.0 needs Python 3.12, and is no dependency: install it in an environment of its own. LOG is
that of `benchmarks.loop`. It has PC-Kriging, subset simulation and EFF, and stops when its band for
the risk is as narrow as ours must be.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pystra as ra
from pystra import active_learning as al
from scipy.special import ndtr

from benchmarks.common import heading, row
from benchmarks.public import PROBLEMS

MOST_FACTORS, MOST_RUNS = 10, 120
HALF_WIDTH = 0.1 * 2 / 1.645  # its band is ±2 deviations, and ours 90%


class AsNarrowAsOurs(al.StoppingCriterion):
    def should_stop(self, history):
        steps = [(np.ptp(own.probability_band), own.failure_probability) for own in history[-2:]]
        return len(steps) == 2 and all(width < 2 * HALF_WIDTH * risk for width, risk in steps)


def solved(case):
    """The runs, and the risk divided by the truth."""
    model, names, runs = ra.StochasticModel(), [f"u{i}" for i in range(case.dim)], []
    for name in names:
        model.add_variable(ra.Normal(name, 0, 1))

    def margins(**u):
        shares = [ndtr(np.clip(np.ravel(u[name]), -8, 8)) for name in names]
        runs.extend(shares[0])
        return case.g(
            np.transpose([law.ppf(p) for law, p in zip(case.inputs, shares, strict=True)])
        )

    first = max(10, 2 * case.dim)
    analysis = al.ActiveLearning(
        model,
        ra.LimitState(margins),
        surrogate="pc_kriging",
        learning_function="eff",
        estimator=al.SubsetSimulationEstimator(),
        stopping_criterion=AsNarrowAsOurs(),
        n_initial=first,
        max_iterations=MOST_RUNS - first,
        rng=0,
    )
    risk = analysis.run().estimate.failure_probability
    return len(runs), risk / case.pf


def main(log, names):
    warnings.simplefilter("ignore")
    studies = map(json.loads, log.read_text().splitlines())
    ours, ratios = {s["name"]: s for s in studies if (s["way"], s["seed"]) == ("default", 0)}, []
    heading("Problem", "PySTRA's runs", "Divided by truth", "Ours", "Divided by truth")
    for name in names or [name for name, case in PROBLEMS.items() if case.dim <= MOST_FACTORS]:
        runs, ratio = solved(PROBLEMS[name])
        ratios.append(ours[name]["runs"] / runs)
        row(name, runs, ratio, ours[name]["runs"], ours[name]["ratio"])
    print(f"\nOur runs divided by PySTRA's, median: {np.median(ratios):.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
