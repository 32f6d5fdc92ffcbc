"""Problems of 100 to 5,000 factors. A risk is from a closed form, or from `sampled`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import ndtr

import riskfield as rf


@dataclass(frozen=True, eq=False)
class Many:
    """`respond(x, **condition)` maps parts (n, D) to a response, or to several by name."""

    kind: str
    size: int
    respond: Callable
    specs: dict
    risk: float | None = None
    law: object = field(default_factory=stats.norm)
    pairs: float = 0.0  # the correlation of each even factor with the next
    conditions: dict = field(default_factory=dict)
    late: bool = False  # written after the defaults were settled

    @property
    def names(self):
        return [f"x{i:04}" for i in range(self.size)]

    def problem(self):
        names = self.names
        tied = dict.fromkeys(zip(names[::2], names[1::2], strict=False), self.pairs)
        factors = dict.fromkeys(names, self.law)
        return rf.Problem(
            factors, self.specs, tied if self.pairs else {}, conditions=self.conditions
        )

    def responses(self, x, **condition):
        found = self.respond(x, **condition)
        return found if isinstance(found, dict) else {"y": found}

    def simulate(self, point):
        values = [*point.values()]
        condition = {name: point[name] for name in self.conditions}
        found = self.responses(np.array([values[: self.size]]), **condition)
        return {name: float(y[0]) for name, y in found.items()}

    def draw(self, count, rng):
        z = rng.standard_normal((count, self.size))
        z[:, 1::2] = self.pairs * z[:, :-1:2] + np.sqrt(1 - self.pairs**2) * z[:, 1::2]
        if self.law.dist.name == "norm":
            return z
        return np.interp(z, grid := np.linspace(-7, 7, 2001), self.law.ppf(ndtr(grid)))

    def table(self, count, rng):
        x = self.draw(count, rng)
        return dict(zip(self.names, x.T, strict=True)) | self.responses(x)

    def fails(self, x):
        cases = [{name: value} for name, own in self.conditions.items() for value in own] or [{}]
        found = (
            (self.specs[n].bounds, y) for at in cases for n, y in self.responses(x, **at).items()
        )
        return np.any([~((y >= low) & (y <= high)) for (low, high), y in found], axis=0)

    def sampled(self, count=2_000_000):
        """By plain sampling: good to 2% at a risk of 1e-3."""
        rng = np.random.default_rng(1)
        return np.mean([self.fails(self.draw(20_000, rng)).mean() for _ in range(count // 20_000)])


@cache
def weights(size, decay, seed=None):
    """The i-th strongest factor weighs i^−decay, as in a circuit where few devices matter much."""
    rng = np.random.default_rng(size if seed is None else seed)
    w = rng.permutation(np.arange(1.0, size + 1) ** -decay) * rng.choice([-1, 1], size)
    return w / np.linalg.norm(w)


def along(x, decay, seed=None):
    return x @ weights(x.shape[1], decay, seed)


def one(kind, size, respond, risk=None, *, low=None, high=None, **more):
    return Many(kind, size, respond, {"y": rf.Spec(low, high)}, risk, **more)


@cache
def _bar():
    grid = np.linspace(0, 1, 501)
    values, vectors = np.linalg.eigh(0.3 * np.exp(-abs(grid[:, None] - grid) / 0.1))
    modes = (vectors * np.sqrt(values))[:, :-204:-1]
    wells = sum(0.8 * stats.norm.pdf(grid, centre, 0.05) for centre in (0.2, 0.4, 0.6, 0.8))
    return grid, modes * np.sign(modes[0]), np.cumsum(wells) / 500


def highest_head(u):
    """In a bar with a lognormal conductivity field and a random inflow."""
    grid, modes, source = _bar()
    slope = (1 - np.sqrt(0.2) * u[:, :1] - source) * np.exp(-1 - u[:, 1:] @ modes.T)
    return (np.cumsum(slope, axis=1) / 500 + 1 - np.trapezoid(slope, grid)[:, None]).max(axis=1)


def lognormal_sum(u):
    sigma = np.sqrt(np.log1p(0.2**2))
    return np.exp(sigma * u - sigma**2 / 2).sum(axis=1)


def linearity(u):
    """A converter's worst distance from the line through its ends."""
    return np.abs(np.cumsum(u - u.mean(axis=1, keepdims=True), axis=1)).max(axis=1)


PROBLEMS = {
    "ridge_500": one("sparse", 500, lambda u: along(u, 1), ndtr(-3.5), high=3.5),
    "bent_ridge_400": one(
        "sparse", 400, lambda u: np.exp(along(u, 1.5) / 4), ndtr(-4.5), high=np.exp(4.5 / 4)
    ),
    "ridge_2000": one("sparse", 2000, lambda u: along(u, 1.25), ndtr(-4), high=4),
    "diffusion_204": one("sparse", 204, highest_head, 3.41e-5, high=2.7),
    "plane_100": one("dense", 100, lambda u: along(u, 0), ndtr(-3), high=3),
    "RP63": one("dense", 100, lambda u: (u[:, 1:] ** 2).sum(1) / 10 - u[:, 0], 3.769e-4, low=4.5),
    "cubic_100": one("dense", 100, lambda u: (u + u**2 + u**3).sum(axis=1), 3.61e-4, high=300),
    "lognormal_sum_250": one("dense", 250, lognormal_sum, 1.588e-3, high=250 + 0.6 * 250**0.5),
    "linearity_100": one("no model", 100, linearity, high=15),
    "both sides": one(
        "shapes", 200, lambda u: along(u, 1.2), ndtr(-3.2) + ndtr(-3.5), low=-3.2, high=3.5
    ),
    "two specs": Many(
        "shapes",
        150,
        lambda u: {"a": along(u, 1.3), "b": 1 / (6 + along(u, 1.5, 1))},
        {"a": rf.Spec(max=3.1), "b": rf.Spec(max=1 / 3)},
    ),
    "two paths": one("shapes", 120, lambda u: np.maximum(along(u, 1.5), along(u, 1.5, 1)), high=3),
    "skewed": one("shapes", 150, lambda x: along(x - 1, 1.2), high=1.05, law=stats.lognorm(0.25)),
    "correlated": one("shapes", 150, lambda u: along(u, 1.2), high=3.1, pairs=0.7),
    "conditions": one(
        "shapes",
        120,
        lambda u, t: (1 + t / 400) * along(u, 1.4) + t / 300 * (1 + u[:, 0]),
        high=4.4,
        conditions={"t": [-40, 27, 125]},
    ),
    "hidden cliff": one(
        "hidden mode",
        120,
        lambda u: along(u, 1.5) + 12 * np.maximum(u[:, 7] - 2.6, 0),
        high=3.5,
    ),
}


def differential_pair(u):
    """An offset that is mostly two devices' difference, with a gain that process moves."""
    return (u[:, 0] - u[:, 1] + 0.5 * along(u[:, 2:], 1)) / (1 + 0.06 * u[:, 2])


def stages(u):
    """The delay of a chain of gates, of which the first are the slowest."""
    return (0.85 ** np.arange(u.shape[1]) / (1 - 0.07 * u) ** 1.3).sum(axis=1)


# Written after the defaults were settled.
PROBLEMS |= {
    name: replace(case, late=True)
    for name, case in {
        "pair": one("shapes", 180, differential_pair, low=-4.9, high=4.9),
        "chain": one("shapes", 100, stages, high=7.3),
        "magnitude": one(
            "shapes", 140, lambda u: np.abs(along(u, 1.4, 2)), 2 * ndtr(-3.3), high=3.3
        ),
        "even spreads": one(
            "shapes", 110, lambda x: along(x, 1.1, 3), high=1.5, law=stats.uniform(-1, 2)
        ),
        "thirty alike": one(
            "dense", 120, lambda u: u[:, :30].sum(axis=1), ndtr(-3.7), high=3.7 * 30**0.5
        ),
        "product": one(
            "shapes", 130, lambda u: (5 + along(u, 1.3, 4)) * (8 + along(u, 1.6, 5)), low=14
        ),
        "leakage": one(
            "shapes", 300, lambda u: np.exp(0.9 * along(u, 1.35, 6)), ndtr(-4.2), high=np.exp(3.78)
        ),
        "saturating": one(
            "shapes",
            160,
            lambda u: np.tanh(along(u, 1.2, 7) / 3),
            ndtr(-3.4),
            low=-np.tanh(3.4 / 3),
        ),
        "ridge_1000": one("sparse", 1000, lambda u: along(u, 1.6), ndtr(-5), high=5),
        "lesser of two": one(
            "shapes", 100, lambda u: np.minimum(0.3 + along(u, 1.7, 8), along(u, 1.7, 9)), low=-3.1
        ),
    }.items()
}
