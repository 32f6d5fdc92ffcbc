"""The risk under joint posterior draws of which parts fail.

The paper's mixture lets all doubtful parts fail together. Here each keeps its membership m, and
the surrogates' posterior correlations R say how far they do so together. That is a Student copula:
with z ~ N(0, R) and s² = ν/χ²(ν), a part fails in a draw if s z exceeds the 1 − m quantile of
Student's law. So the mean is the mixture's, and the spread is at most the mixture's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import ndtri, stdtrit

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import one_blas_thread
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimators import BetaMixture, Failure, Risk
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.sampler import Sample
from riskfield.surrogates.base import Surrogate
from riskfield.thresholds.surrogates import COMMON_ERROR, COPULA_DF

_POINTS = 256  # that stand for all the doubtful ones
_DRAWS, _GROUPS = 2000, 200
_NOTABLE_NOISE = 0.05  # of the runs' spread


@dataclass(frozen=True)
class Doubt:
    """Doubtful parts (m,), each with the share of production that it stands for."""

    memberships: Array
    shares: Array
    correlations: Array  # (m, m), of their margins
    sure: float  # the share of all parts that more likely fail than not
    expected: Array  # (2,): the expected shares that fail among the others, and pass among those

    @classmethod
    def of(cls, failure: Failure, sample: Sample) -> "Doubt":
        m, weights = failure.memberships, sample.weights
        rows, shares = _resampled(weights, m * (1 - m))
        x, fails = failure.space.values(sample.u[rows]), m > 0.5
        expected = np.array([weights @ (m * ~fails), weights @ ((1 - m) * fails)])
        return cls(
            m[rows], shares, _correlations(failure.states, x), float(weights @ fails), expected
        )

    def risks(self, wider: float, rng: np.random.Generator) -> Array:
        """Draws of the risk, with the surrogates' errors so many times `wider`."""
        m, fails = self.memberships, self.memberships > 0.5
        values, axes = np.linalg.eigh((1 - COMMON_ERROR) * self.correlations + COMMON_ERROR)
        z = rng.standard_normal((_DRAWS // 2, len(m))) @ (axes * np.sqrt(values.clip(0))).T
        chances = rng.permutation(np.arange(0.5, len(z)) / len(z))
        z *= wider * np.sqrt(COPULA_DF / stats.chi2.ppf(chances, COPULA_DF))[:, None]
        flips = (np.vstack([z, -z]) > -stdtrit(COPULA_DF, m)) != fails
        # Each kind of flip is scaled to its mean over the whole sample, which is known exactly.
        kinds = np.array([self.shares * ~fails, self.shares * fails])
        kinds *= (self.expected / (kinds @ np.minimum(m, 1 - m) + 1e-300))[:, None]
        return self.sure + flips @ (kinds[0] - kinds[1])


def _resampled(weights: Array, doubts: Array) -> tuple[Indices, Array]:
    """Systematic resampling in proportion to weight × doubt, and the new weights."""
    order = np.argsort(doubts)
    totals = np.cumsum((weights * doubts)[order])
    picks = np.searchsorted(totals, totals[-1] * np.arange(0.5, _POINTS) / _POINTS)
    rows, counts = np.unique(order[picks], return_counts=True)
    return rows, counts * totals[-1] / _POINTS / doubts[rows]


def _correlations(states: Sequence[LimitState], x: Array) -> Array:
    """Each part goes by the limit that it most likely misses. Responses err independently."""
    sides = AnyOf(states).sides()
    nearest = np.argmax([side.membership(x) for side in sides], axis=0) if sides[1:] else 0
    nearest, matrix = np.broadcast_to(nearest, len(x)), np.zeros((len(x), len(x)))
    cases, levels, signs = np.array(
        [(side.case, side.level, 1 if np.isfinite(side.high) else -1) for side in sides]
    )[nearest].T
    for quantity in {id(side.quantity): side.quantity for side in sides}.values():
        if len(rows := np.flatnonzero([sides[i].quantity is quantity for i in nearest])):
            at = x[rows], cases[rows].astype(int)
            for source in quantity.sources(*at, levels[rows]):
                own = source.response.surrogate.joint(source.response.inputs(*at), source.levels)[1]
                scale = signs[rows] * source.share / np.sqrt(own.diagonal() + 1e-300)
                matrix[np.ix_(rows, rows)] += own * np.outer(scale, scale)
    scale = 1 / np.sqrt(matrix.diagonal() + 1e-300)
    return matrix * np.outer(scale, scale)


def _has_joint_law(surrogate: Surrogate) -> bool:
    """A process's covariance leaves out the doubt about its noise, which all parts share."""
    facts = surrogate.diagnostics
    is_noisy = facts.validation and facts.noise > _NOTABLE_NOISE * facts.validation.observed.std()
    return surrogate.varies and not (is_noisy and facts.unexplained is None)


def _overconfidence(surrogate: Surrogate) -> float:
    """How many times its own deviations its leave-one-out errors are, and at least 1."""
    if (check := surrogate.diagnostics.validation) is None:
        return 1.0
    return max(1.0, float(np.sqrt(np.mean(ndtri(check.rank.clip(1e-4, 1 - 1e-4)) ** 2))))


class JointDraws:
    """Where there is no joint law to draw from, it gives the paper's mixture."""

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        m, weights, mixture = (
            failure.memberships,
            sample.weights,
            BetaMixture().risk(failure, sample),
        )
        used = [own.surrogate for state in failure.states for own in state.quantity.modelled]
        if not (failure.states and weights @ (m * (1 - m)) > 1e-3 * (mean := weights @ m) > 0):
            return mixture
        if not (weights @ (m > 0.5) > 0 and all(map(_has_joint_law, used))):
            return mixture
        rng = np.random.default_rng(0)
        with one_blas_thread():
            risks = (
                Doubt.of(failure, sample)
                .risks(max(map(_overconfidence, used), default=1), rng)
                .clip(1e-3 * mean, 1)
            )
        error = sample.error(m) / mean
        blurred = risks * np.exp(error * rng.permutation(ndtri(np.arange(0.5, _DRAWS) / _DRAWS)))
        groups = np.sort(blurred).reshape(_GROUPS, -1).mean(axis=1)
        found = RiskDistribution.from_draws(groups * mean / groups.mean())
        low, high = np.quantile(risks, [0.05, 0.95])
        return replace(mixture, distribution=found, modelled=found, doubt=(low, high))
