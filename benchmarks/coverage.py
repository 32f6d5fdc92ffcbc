"""How often the interval holds the truth on fixed designs: `python -m benchmarks.coverage`."""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

import riskfield as rf
from benchmarks.common import covers, heading, in_parallel, row, width
from benchmarks.problems import (
    CASES,
    FIFTY,
    HIDDEN,
    PAPER,
    PUBLIC,
    Case,
    as_problem,
    as_table,
    sine,
    sobol_points,
)
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.sampler import draw_sample

SINES = {
    f"sine {w}": sine(*w)
    for w in [(2, 1), (-1, 2, 1), (1, 1, -1, 1), (1, -1, 0, 1, 1), (1, 1, -2, 1, -1)]
}
SLOPES = np.array([3, -2, 1, 1, 1]) / 4
SIX_SIGMA = Case([stats.norm()] * 5, lambda x: 6 - x @ SLOPES, ndtr(-6), "ours")
ALL = {**CASES, **SINES, "six sigma": SIX_SIGMA, "fifty": FIFTY}


def assessed(name, runs, seed, method="bayes", random=False):
    """Whether the truth is covered, the width, the mean, and `trusted` and `enough_runs`."""
    case, rng = ALL[name], np.random.default_rng(seed)
    x = sobol_points(case, runs, seed)
    if random:
        x = np.column_stack([law.rvs(runs, random_state=rng) for law in case.inputs])
    result = rf.assess(as_problem(case), as_table(case, x), seed=seed, method=method)
    verdict = result.trusted, result.enough_runs
    return covers(result, case.pf), width(result), result.risk.mean(), *verdict


def over_seeds(name, runs, seeds, method="bayes", random=False):
    return [(name, runs, seed, method, random) for seed in range(seeds)]


def fixed_designs():
    names = [name for name, case in {**PUBLIC, **PAPER}.items() if case.pf > 1e-3]
    cells = [(n, per * ALL[n].dim, m) for n in names for per in (5, 20) for m in ("bayes", "mle")]
    cases = [case for name, runs, method in cells for case in over_seeds(name, runs, 5, method)]
    found = np.array(list(in_parallel(assessed, cases))).reshape(len(names), 2, 2, 5, -1)
    covered = found[..., 0]
    widths = found[..., 1] / np.array([ALL[name].pf for name in names])[:, None, None, None]
    heading(
        "Runs",
        "Studies",
        "Covered",
        "Covered, mle",
        "Median width divided by risk",
        "The same, mle",
    )
    for title, part in (("5 per factor", [0]), ("20 per factor", [1]), ("both", [0, 1])):
        shares = (f"{covered[:, part, method].mean():.1%}" for method in (0, 1))
        medians = (np.median(widths[:, part, method]) for method in (0, 1))
        row(title, covered[:, part, 0].size, *shares, *medians)
    heading("Problem with a miss", "Covered of 5 at 5 runs per factor", "At 20 per factor")
    for name, counts in zip(names, covered[:, :, 0].sum(axis=2).astype(int), strict=True):
        if counts.min() < 5:
            row(name, *counts)


def verdicts():
    """How often the verdict misleads, also on problems that a fixed design cannot settle."""
    small = {name: case for name, case in {**PUBLIC, **PAPER}.items() if case.dim <= 20}
    groups = {
        "risk above 1e-3": [name for name, case in small.items() if case.pf > 1e-3],
        "rarer": [name for name, case in small.items() if case.pf <= 1e-3],
        "hidden mode": HIDDEN,
    }
    heading("Problems", "Studies", "Covered", "Warned", '"Enough"', "Of those, over 25% off")
    for title, names in groups.items():
        cases = [c for n in names for per in (5, 20) for c in over_seeds(n, per * ALL[n].dim, 5)]
        covered, _, means, trusted, enough = np.array(list(in_parallel(assessed, cases))).T
        sure, errors = trusted * enough > 0, means / [ALL[name].pf for name, *_ in cases] - 1
        shares = f"{covered.mean():.0%}", f"{1 - trusted.mean():.0%}"
        row(title, len(cases), *shares, sure.sum(), np.sum(np.abs(errors[sure]) > 0.25))


def special_cases():
    cells = [
        ("quadric", 10, 20),
        ("quadric", 10, 20, "mle"),
        ("quadric", 100, 10),
        ("quadric", 100, 10, "mle"),
        *((name, 50, 10) for name in ("sine", *SINES)),
        ("six sigma", 40, 10, "bayes", True),
        ("fifty", 150, 10),
        ("fifty", 40, 10),
    ]
    found = in_parallel(assessed, [case for cell in cells for case in over_seeds(*cell)])
    heading("Problem", "Runs", "Method", "Covered", "Median width", "Mean divided by truth, range")
    for name, runs, seeds, *more in cells:
        covered, widths, means, *_ = np.array([next(found) for _ in range(seeds)]).T
        ratios = means / ALL[name].pf
        span = f"{ratios.min():.2f} to {ratios.max():.2f}"
        row(
            name,
            runs,
            (more or ["bayes"])[0],
            f"{covered.sum():g} of {seeds}",
            np.median(widths),
            span,
        )


@dataclass(frozen=True)
class TrueFailure:
    case: Case

    def membership(self, x):
        return 1.0 * (self.case.g(x) <= 0)

    def margin(self, x):
        return -self.case.g(x)

    def sides(self):
        return [self]


def sampled(name, seed):
    case = PUBLIC[name]
    sample = draw_sample([TrueFailure(case)], as_problem(case).space, np.random.default_rng(seed))
    return RiskDistribution.from_memberships(sample.joint, sample.weights).mean() / case.pf - 1


def sampler():
    cases = [(name, seed) for name in PUBLIC for seed in range(3)]
    errors = np.abs(list(in_parallel(sampled, cases)))
    worst = sorted(zip(errors, cases, strict=True), reverse=True)[:3]
    print(
        f"\nSampler, {len(PUBLIC)} true functions, 3 seeds: median error {np.median(errors):.1%}."
    )
    print("The worst:", ", ".join(f"{name} {error:.1%}" for error, (name, _) in worst))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sampler, special_cases, fixed_designs, verdicts)}
    for part in sys.argv[1:] or parts:
        parts[part]()
