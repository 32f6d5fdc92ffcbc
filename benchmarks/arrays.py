"""An array's extreme, by its elements and as one number: `python -m benchmarks.arrays`."""

import argparse
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks.common import covers, heading, logged, row
from benchmarks.many import along

BUDGET = 150
PLACES = np.linspace(0, 1, 200)


def _field(u):
    """A random function of the place, which each further factor makes rougher."""
    orders = np.arange(1, u.shape[1] + 1)
    return (u / orders) @ np.cos(np.pi * orders[:, None] * PLACES)


def bar(u):
    """The stresses along a bar of uneven thickness."""
    shape = 1 - 0.6 * (PLACES - 0.4) ** 2
    return (1 + 0.08 * u[:, :1]) * shape / (1 + 0.04 * _field(u[:, 1:])) ** 2


def converter(u):
    """Each code's distance from the line through the ends."""
    return np.cumsum(u - u.mean(axis=1, keepdims=True), axis=1)


def paths(u):
    """The delays of five paths that share no gate."""
    gates = 1 / (1 - 0.06 * u.reshape(len(u), 5, -1))
    return gates.sum(axis=2) * (1 - 0.01 * np.arange(5))


def notches(u):
    """Two hot spots. The second is lower at nominal, and more sensitive."""
    heights = 1 + 0.05 * along(u, 1)[:, None], 0.8 * np.exp(0.11 * along(u, 1.5, 3)[:, None])
    bumps = (np.exp(-(((PLACES - at) / 0.1) ** 2)) for at in (0.25, 0.7))
    return sum(height * bump for height, bump in zip(heights, bumps, strict=True))


def ringing(u):
    """A step response, whose peak moves. Here the extreme is the smoother of the two."""
    rate, damping = 30 * np.exp(0.15 * u[:, :1]), 0.25 * np.exp(0.15 * along(u[:, 1:], 1)[:, None])
    return 1 - np.exp(-damping * rate * PLACES) * np.cos(rate * PLACES)


def ripple(u):
    """A filter's gain across its band, from taps with tolerances."""
    taps = np.hamming(u.shape[1]) * (1 + 0.1 * u)
    waves = np.exp(-1j * np.pi * np.arange(u.shape[1])[:, None] * (0.4 + 0.6 * PLACES))
    return np.abs(taps @ waves)


def clearance(u):
    """The gap round a rotor that is off centre, and not round."""
    angles = 2 * np.pi * np.arange(1, u.shape[1] // 2 + 1)[:, None] * PLACES
    waves = np.vstack([np.cos(angles), np.sin(angles)])
    return -1 + 0.1 * np.tanh(u / 4) * 4 @ waves


# A function, its factors, and a formula of its array. The last two were not used in tuning.
PROBLEMS = {
    "bar_15": (bar, 15, "max(y)"),
    "converter_16": (converter, 16, "max(abs(y))"),
    "converter_64": (converter, 64, "max(abs(y))"),
    "paths_20": (paths, 20, "max(y)"),
    "notches_6": (notches, 6, "max(y)"),
    "ringing_4": (ringing, 4, "max(y)"),
    "bar_6": (bar, 6, "max(y)"),
    "ripple_11": (ripple, 11, "max(y)"),
    "clearance_8": (clearance, 8, "max(y)"),
}
RISK = 1e-3


def _extremes(name, u):
    respond, _, formula = PROBLEMS[name]
    return (np.abs(respond(u)) if "abs" in formula else respond(u)).max(axis=1)


@cache
def limit(name):
    """By plain sampling, which makes the risk good to 2%."""
    rng, size = np.random.default_rng(1), PROBLEMS[name][1]
    found = [_extremes(name, rng.standard_normal((2000, size))) for _ in range(1000)]
    return float(np.quantile(found, 1 - RISK))


def study(name, high, by_element, seed):
    respond, size, formula = PROBLEMS[name]

    def simulate(point):
        u = np.array([[*point.values()]])
        return {"y": respond(u)[0]} if by_element else {"worst": _extremes(name, u)[0]}

    factors = {f"x{i:02}": stats.norm() for i in range(size)}
    formulas = {"worst": formula} if by_element else {}
    problem = rf.Problem(factors, {"worst": rf.Spec(max=high)}, formulas=formulas)
    result = rf.Study(problem, seed=seed).run(simulate, budget=BUDGET)
    return {
        "runs": f"{result.n_runs}{'' if result.stop_reason == 'converged' else '*'}",
        "ratio": f"{result.risk.mean() / RISK:.2f}",
        "covered": bool(covers(result, RISK)),
        "notices": [own.code for own in (*result.warnings, *result.notes)],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=3, help="the single number gets one")
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    ways = [(False, 0), *((True, seed) for seed in range(options.seeds))]
    cases = [(name, limit(name), *way) for name in options.problems for way in ways]
    studies = logged(study, cases, options.log)
    heading("Problem", "Given", "Runs", "Mean divided by truth", "Covered")
    for name, by_element in dict.fromkeys((name, own) for name, _, own, _ in cases):
        own = [s for s in studies if s["key"][::2] == [name, by_element]]
        runs, ratios = (", ".join(s[key] for s in own) for key in ("runs", "ratio"))
        covered = f"{sum(s['covered'] for s in own)} of {len(own)}"
        row(name, "the array" if by_element else "its extreme", runs, ratios, covered)


if __name__ == "__main__":
    main()
