"""Crude Monte Carlo on the runs themselves: the count of failures, and tests that it is valid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from riskfield.core.arrays import Array, Mask
from riskfield.fitting.runs import Points
from riskfield.problem.discrete import Discrete
from riskfield.problem.space import Space
from riskfield.risk.distribution import RiskDistribution
from riskfield.thresholds.risk import (
    CONTRADICTING_COUNT_CHANCE,
    FEWEST_RUNS_TO_COUNT,
    RANDOMNESS_TEST_LEVEL,
)

_MOST_PAIRED = 500  # factors whose correlations are tested


def looks_random(space: Space, x: Array) -> bool:
    """Whether the parts x, a row each, could be a random sample of the factors in `space`.

    Their standard normal coordinates are tested for each one's shape, mean and variance, for their
    overall and their largest radius, and for correlation, with Bonferroni's allowance for many
    factors.
    """
    count, size = x.shape
    if count < FEWEST_RUNS_TO_COUNT or len(np.unique(x, axis=0)) < 0.9 * count:
        return False
    z = space.scores(x)
    rng = np.random.default_rng(0)
    for column, marginal in enumerate(space.marginals):
        if isinstance(marginal, Discrete):
            z[:, column] = marginal.score(x[:, column], rng.random(count))
    u = z @ space.inverse_root
    squares = (u**2).sum(axis=0)
    chances = [
        stats.ks_1samp(u, stats.norm.cdf, axis=0, method="asymp").pvalue.min() * size,
        2 * stats.norm.sf(np.abs(u.sum(axis=0)).max() / np.sqrt(count)) * size,
        _two_sided(stats.chi2(count), squares).min() * size,
        _two_sided(stats.chi2(count * size), squares.sum()),
        # A sample that lacks its far parts, or has too many, would miscount a small risk.
        _two_sided(stats.beta(count, 1), stats.chi2.cdf((u**2).sum(axis=1).max(), size)),
    ]
    if (size := min(size, _MOST_PAIRED)) > 1:
        unit = u[:, :size] / np.sqrt(squares[:size] + 1e-300)
        tie = np.abs(unit.T @ unit - np.eye(size)).max()
        chances.append(stats.beta.sf(tie**2, 0.5, (count - 1) / 2) * size * (size - 1) / 2)
    return bool(min(chances) > RANDOMNESS_TEST_LEVEL)


def _two_sided(distribution: stats.rv_continuous, value: Array) -> Array:
    """The two-sided p-value of a statistic with this distribution."""
    return 2 * np.minimum(distribution.cdf(value), distribution.sf(value))


@dataclass(frozen=True)
class Judged:
    """For each run, whether it misses one given spec, and whether that outcome is known."""

    missed: Mask
    known: Mask  # whether the run surely passes or fails


@dataclass(frozen=True)
class Count:
    """How many parts of a random sample fail."""

    failures: int
    parts: int

    @classmethod
    def of(cls, points: Points, specs: Sequence[Judged], cases: int) -> "Count":
        """The count of failing parts, from runs at these `points` that `specs` have judged.

        A part fails if it misses any spec. `cases` is the number of cases, and a part needs a run
        at each. It is counted if it has all those runs, or if one of its runs fails.
        """
        missed = np.any([spec.missed for spec in specs], axis=0)
        known = np.all([spec.known for spec in specs], axis=0)
        known |= np.any([spec.missed & spec.known for spec in specs], axis=0)
        parts = np.arange(len(points))
        if cases > 1:
            parts = np.unique(points.x, axis=0, return_inverse=True)[1]
        failed = np.unique(parts[missed & known])
        pairs = np.unique(np.column_stack([parts, points.cases])[known], axis=0)
        whole = np.flatnonzero(np.bincount(pairs[:, 0]) == cases)
        return cls(len(failed), len(np.union1d(failed, whole)))

    @property
    def risk(self) -> RiskDistribution:
        """The posterior of the risk from this count, under a uniform prior."""
        return RiskDistribution.from_counts(self.failures, self.parts)

    def contradicts(self, modelled: RiskDistribution) -> bool:
        """Whether so many failures are very unlikely at every risk in the interval of `modelled`.

        `modelled` is the distribution of the risk that the surrogates give.
        """
        low, high = modelled.bounds
        too_few = stats.binom.cdf(self.failures, self.parts, low)
        too_many = stats.binom.sf(self.failures - 1, self.parts, high)
        return bool(min(too_few, too_many) < CONTRADICTING_COUNT_CHANCE)
