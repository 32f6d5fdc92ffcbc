"""True models with known risks, each beside a helper that is good, useless or misleading.

The first four are from the literature on cheap models. The others are made by one rule from the
other benchmarks' problems, so that nobody chooses them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.problems import CASES, as_problem, names
from benchmarks.wide import PROBLEMS as WIDE
from benchmarks.wide import truth


@dataclass(frozen=True)
class Pair:
    """`true` and `helper` take the factors' values (m, D), and give the one response."""

    kind: str
    name: str
    helper: Callable | None = None
    is_late: bool = False  # whether it was set aside while the defaults were tuned

    @property
    def risk(self):
        return CASES[self.name].pf if self.name in CASES else truth(self.name)

    def problem(self):
        return as_problem(CASES[self.name]) if self.name in CASES else WIDE[self.name].problem()

    def models(self):
        """The true model and the helper, as functions of a point."""
        problem = self.problem()
        (response,), factors = problem.specs, list(problem.factors)

        def true(x):
            if self.name in CASES:
                return CASES[self.name].g(x)
            rows = (dict(zip(factors, row, strict=True)) for row in x)
            return np.array([WIDE[self.name].simulate(row)[response] for row in rows])

        helper = self.helper or MADE[self.kind](true, Sample.of(problem, true))
        assert self.name not in CASES or factors == names(CASES[self.name])
        return [
            lambda p, f=f: {response: float(f(np.array([[p[n] for n in factors]]))[0])}
            for f in (true, helper)
        ]


@dataclass(frozen=True)
class Sample:
    """What production shows of a model: its factors' and its own means and spreads, its slopes."""

    means: np.ndarray
    stds: np.ndarray
    mean: float
    std: float
    slopes: np.ndarray

    @classmethod
    def of(cls, problem, true):
        rng = np.random.default_rng(0)
        x = np.transpose([law.rvs(3000, rng) for law in problem.factors.values()])
        y, z = true(x), (x - x.mean(axis=0)) / x.std(axis=0)
        slopes = np.linalg.lstsq(z, y - y.mean())[0]
        return cls(x.mean(axis=0), x.std(axis=0), y.mean(), y.std(), slopes)

    def z(self, x):
        return (x - self.means) / self.stds


def tracking(true, own):
    """Another level and scale, each factor's effect off by 10%, and a wave of 5% of the spread."""
    rng = np.random.default_rng(1)
    stretch, wave = (
        1 + 0.1 * rng.standard_normal(len(own.means)),
        rng.standard_normal(len(own.means)),
    )
    wave *= 0.7 / np.linalg.norm(wave)

    def helper(x):
        y = true(own.means + (x - own.means) * stretch)
        return own.mean + 0.9 * (y - own.mean) + own.std * (0.4 + 0.05 * np.sin(own.z(x) @ wave))

    return helper


def useless(true, own):
    """The same size, and nothing else in common."""
    slopes = np.random.default_rng(2).standard_normal(len(own.means))
    return lambda x: own.mean + own.std * np.sin(2 * own.z(x) @ slopes / np.linalg.norm(slopes))


def flattened(true, own):
    """The plane that fits the bulk. It lacks every bend and second mode."""
    return lambda x: own.mean + own.z(x) @ own.slopes


def saturating(true, own):
    """Right in the bulk, and far too kind in the tails."""
    return lambda x: own.mean + 2 * own.std * np.tanh((true(x) - own.mean) / (2 * own.std))


MADE = {"tracking": tracking, "useless": useless, "flattened": flattened, "saturating": saturating}


def _four_branch(x):
    along, across = np.abs(x[:, 0] + x[:, 1]), np.abs(x[:, 0] - x[:, 1])
    straight = 7 / np.sqrt(2) - np.abs(x[:, 0] - 0.9 * x[:, 1])
    return np.minimum(3 + across**2 / 10 - along / np.sqrt(2), straight)


def _oscillator(x):
    mass, c1, c2, yield_at, force, duration = x.T
    phase = np.sqrt((c1 + c2) / mass) * duration / 2 - 0.1
    return 3 * yield_at - np.abs(2 * force / (c1 + c2) * np.sin(phase))


def _rp53(wave):
    return lambda x: CASES["RP53"].g(x) - wave(*x.T)


PAIRS = {
    "RP53 a": Pair("tracking", "RP53", _rp53(lambda a, b: np.sin(5 * (a + b / 2) / 22 + 1.25))),
    "RP53 b": Pair("rough", "RP53", _rp53(lambda a, b: 3 * np.sin(5 * (a + b + 7) / 11))),
    "four_branch_7": Pair("tracking", "four_branch_7", _four_branch),
    "oscillator": Pair("tracking", "oscillator", _oscillator),
}
_CHOSEN = {
    "tracking": (
        "RP8 RP25 RP54 oscillator_rare damped_15 cell_22 ridge_45 bent_ridge_400",
        "RP31 truss_23 four_branch_6 chain_30 quadric",
    ),
    "useless": ("RP22 oscillator ridge_20", "truss_23 RP53"),
    "flattened": ("hidden_3 RP33 oscillator_rare bowl_18", "hidden_2 RP8 pair_24"),
    "saturating": ("RP22 ridge_20", "cantilever RP107"),
}
for _kind, _lists in _CHOSEN.items():
    for _is_late, _names in enumerate(_lists):
        PAIRS |= {f"{n}, {_kind}": Pair(_kind, n, is_late=bool(_is_late)) for n in _names.split()}
