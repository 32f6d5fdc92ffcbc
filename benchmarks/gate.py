"""The calibration gate: `python -m benchmarks.gate`. It exits with 1 if a figure is out of bounds.

It runs small seeded studies whose true risks are known, and counts how often the 90% interval holds
the truth, how many bad and good designs pass, and the runs that they take. Every factor is standard
normal, and a response depends on them only through five projections. So the truth comes from
importance sampling in those, with no use of riskfield.
"""

import argparse
import itertools
import secrets
import sys
import time
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks.common import covers, heading, logged, row
from riskfield.simulators import pools

FACTORS = {"under 10": (2, 3, 4, 6, 8), "10 to 50": (10, 14, 20, 40), "over 50": (55, 60, 100)}
# How many studies there are of each kind, at each of those sizes.
STUDIES = {
    "converged": (12, 5, 3),
    "cut short": (24, 26, 20),
    "good": (10, 4, 3),
    "bad": (12, 4, 3),
    "hidden": (10, 4, 4),
    "table": (90, 0, 0),
}
ALLOWED = {"good": 4, "bad": 0.6, "hidden": 0.5}  # the allowed risk, divided by the true one

# Each bound leaves room for the noise of so few studies. That for tables lies between today's
# figure and the one with no inflation and no common error.
LEAST_COVERAGE = 0.85
MOST_RUNS = {"under 10": 36, "10 to 50": 80, "over 50": 99}  # the median, to converge
SHARES = {  # the kind of study, the figure that is counted, and its bounds
    "Tables covered": ("table", "covered", 0.7, 1),
    "Good designs passed": ("good", "passed", 0.8, 1),
    "Bad designs passed": ("bad", "passed", 0, 0.06),
    "Bad by a hidden mode, passed": ("hidden", "passed", 0, 0.28),
}

# Responses of p, the weighted sum of all the factors; of a and b, its two chief ones; and a size k.
SHAPES = {
    "bowl": lambda p, a, b, k: p + 0.15 * k * b**2,
    "cap": lambda p, a, b, k: p - 0.1 * k * b**2 - 0.03 * a**2,
    "twist": lambda p, a, b, k: p + 0.2 * k * a * b,
    "growth": lambda p, a, b, k: np.exp(0.4 * k * p) + 0.15 * b,
    "ripple": lambda p, a, b, k: p + 0.3 * k * np.sin(1.5 * b + a),
    "knee": lambda p, a, b, k: p + 0.5 * k * np.logaddexp(0, 2 * (b - 1)),
    "softening": lambda p, a, b, k: 3 * np.tanh(p / 3) + 0.02 * k * b**3,
    "ratio": lambda p, a, b, k: (8 + p) / (6 + 0.5 * k * b),
}
# Second failure modes, of p and two other projections. None is a half-space in a random direction,
# which is what the audit draws its own candidates from.
HIDDEN = {
    "leaning on the first": lambda p, c, d: 0.6 * p + 0.8 * c,
    "a paraboloid": lambda p, c, d: c - 0.15 * d**2,
    "a corner": lambda p, c, d: np.minimum(c, d),
    "a ring": lambda p, c, d: np.hypot(c, d),
}


def unit(vector):
    return vector / np.linalg.norm(vector)


@dataclass
class Drawn:
    """One problem. A hidden mode is a step in the response, and holds nearly all of the risk."""

    size: str
    kind: str
    seed: int

    def __post_init__(self):
        labels = [list(FACTORS).index(self.size), list(STUDIES).index(self.kind)]
        rng = np.random.default_rng([*labels, self.seed])
        self.count = count = rng.choice(FACTORS[self.size])
        slopes = rng.choice([-1, 1], count) / np.arange(1, count + 1) ** rng.uniform(0.7, 1.6)
        c, d = np.linalg.qr(rng.standard_normal((count, 2)) * (np.arange(count) < 6)[:, None])[0].T
        self.axes = np.array([unit(slopes), *np.eye(count)[:2], c, d])[:, rng.permutation(count)]
        self.shape, self.k = list(SHAPES)[self.seed % len(SHAPES)], rng.uniform(0.5, 1.5)
        if self.kind == "table":  # no polynomial, which a surrogate would extend exactly
            self.shape = list(SHAPES)[3 + self.seed % 5]
        self.hidden = list(HIDDEN)[self.seed % len(HIDDEN)] if self.kind == "hidden" else None
        self.aim = 10 ** rng.uniform(-4, -2)

    def heights(self, projections):
        """The smooth response, and the height of the hidden mode."""
        p, a, b, c, d = projections
        second = HIDDEN[self.hidden](p, c, d) if self.hidden else 0 * p
        return SHAPES[self.shape](p, a, b, self.k), second

    @cached_property
    def solved(self):
        """The limit, the height at which the hidden mode begins, and the true risk."""
        root, wider = np.linalg.qr(self.axes.T, mode="r"), 1.7
        z = wider * stats.norm.ppf(stats.qmc.Sobol(len(root), rng=0).random_base2(19).T + 2**-31)
        weights = np.exp(-(z**2).sum(axis=0) * (1 - wider**-2) / 2)
        weights /= weights.sum()
        y, second = self.heights(root.T @ z)

        def threshold(values, risk):
            order = np.argsort(-values)
            return values[order[np.searchsorted(np.cumsum(weights[order]), risk)]]

        limit = threshold(y, self.aim / (50 if self.hidden else 1))
        onset = threshold(second, self.aim) if self.hidden else np.inf
        return limit, onset, float(weights @ ((y > limit) | (second > onset)))

    def simulate(self, point):
        limit, onset, _ = self.solved
        y, second = self.heights(self.axes @ [point[f"x{i}"] for i in range(self.count)])
        return max(y, limit + 0.05) if second > onset else y


def study(size, kind, seed, seconds=0):
    if seconds:  # a clock by which each run takes that long
        pools.time = SimpleNamespace(monotonic=partial(next, itertools.count(0, seconds)))
    drawn, started = Drawn(size, kind, seed), time.process_time()
    limit, _, truth = drawn.solved
    factors = {f"x{i}": stats.norm() for i in range(drawn.count)}
    problem = rf.Problem(factors, {"y": rf.Spec(max=limit)})
    search = rf.Study(problem, seed=seed)
    if kind == "table":  # random parts, so the limit mostly lies beyond the runs
        x = np.random.default_rng(seed).standard_normal((8 + 3 * drawn.count, drawn.count))
        y = [drawn.simulate(dict(zip(factors, part, strict=True))) for part in x]
        result = rf.assess(problem, dict(zip(factors, x.T, strict=True), y=y), seed=seed)
    elif kind == "cut short":  # a first design, and one batch
        for count in (min(8 + int(drawn.count), 28), 4):
            for trial in search.ask(count):
                search.tell(trial, drawn.simulate(trial.point))
        result = search.result()
    else:
        max_risk = truth * ALLOWED[kind] if kind in ALLOWED else None
        # Once a hidden mode is met the design cannot pass, and further runs only cost time.
        budget = min(30 + drawn.count, 60) if drawn.hidden else min(50 + drawn.count, 100)
        result = search.run(drawn.simulate, budget=int(budget), max_risk=max_risk)
    return {
        "shape": drawn.hidden or drawn.shape,
        "covered": bool(covers(result, truth)),
        "width": float(np.ptp(result.risk.bounds) / truth),
        "passed": result.verdict == "pass",
        "runs": result.n_runs,
        "rules": sorted({trial.rule for trial in search.trials}),
        "seconds": time.process_time() - started,
    }


def report(studies):
    """Print the figures, and give a sentence for each that is out of bounds."""

    def values(figure, kinds, sizes=FACTORS):
        return [s[figure] for s in studies if s["key"][0] in sizes and s["key"][1] in kinds]

    def share(flags):
        return f"{sum(flags)} of {len(flags)}"

    faults, stages = [], [["converged"], ["cut short"], ["good", "bad"]]
    heading("Factors", "Covered", "Converged", "Cut short", "At a verdict", "Width", "Median runs")
    for size in FACTORS:
        covered = [values("covered", kinds, [size]) for kinds in stages]
        coverage = np.mean(np.concatenate(covered))
        width, runs = (np.median(values(key, ["converged"], [size])) for key in ("width", "runs"))
        row(size, f"{coverage:.0%}", *map(share, covered), width, runs)
        if coverage < LEAST_COVERAGE:
            faults.append(f"With {size} factors, coverage is under {LEAST_COVERAGE:.0%}.")
        if runs > MOST_RUNS[size]:
            faults.append(
                f"With {size} factors, the median study takes over {MOST_RUNS[size]} runs."
            )
    heading("Figure", "Studies", "Bound", "Median runs")
    for title, (kind, figure, low, high) in SHARES.items():
        flags = values(figure, [kind])
        bound = f"at least {low:.0%}" if low else f"at most {high:.0%}"
        row(title, share(flags), bound, np.median(values("runs", [kind])))
        if not low <= np.mean(flags) <= high:
            faults.append(f"{title}: {share(flags)}, and the bound is {bound}.")
    seconds = sum(values("seconds", STUDIES))
    print(f"\n{len(studies)} studies, in {seconds:.0f} s of processor time.")
    return faults


def cases(first=0, seconds=0):
    """The arguments of each study, in the order of their seeds."""
    found = [
        (size, kind, first + index, seconds)
        for kind, counts in STUDIES.items()
        for size, count in zip(FACTORS, counts, strict=True)
        for index in range(count)
    ]
    return sorted(found, key=lambda case: case[2])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--fresh", action="store_true", help="draw the first seed at random")
    parser.add_argument("--seconds", type=int, default=0, help="that each run seems to take")
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    first = 1000 + secrets.randbelow(10**9) if options.fresh else options.first
    print(f"Seeds from {first}.")
    faults = report(logged(study, cases(first, options.seconds), options.log))
    print(*faults or ["Every figure is within its bounds."], sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
