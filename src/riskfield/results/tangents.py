"""The limit's tangent planes at failing parts, and what first-order theory reads off them.

The moments of failing parts tell little of one factor among strongly correlated ones, or among very
many. The slopes of the limit state do. All that is given here is exact for a linear limit state in
normal factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.special import log_ndtr

from riskfield.core.arrays import Array, Indices
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import LimitState
from riskfield.risk.sampler import resampled

_POINTS = 400
_STEP = 0.1  # in σ
_ONE_SIDED = 0.9  # of a factor's share: with less on one side, parts fail at both


@dataclass(frozen=True)
class Tangents:
    """For each of m failing parts, the plane that touches its limit state.

    With z the factors' normal scores, a part fails beyond `slopes` · z + e = `distances`. e is the
    model's scatter, and the left side has unit variance.
    """

    space: Space  # of all D factors
    slopes: Array  # (m, D)
    distances: Array  # (m,)

    @classmethod
    def of_failures(
        cls, estimate: Estimate, sides: Sequence[LimitState], u: Array, parts: Array
    ) -> "Tangents":
        """The planes at a random choice of the sampled points u, in proportion to `parts`.

        `sides` are the one-sided limit states, of which each point takes the one that it most
        surely misses.
        """
        u = u[resampled(parts, _POINTS)]
        x = estimate.space.values(u)
        worst = np.argmax([side.membership(x) for side in sides], axis=0)
        planes = [cls.at(estimate, sides[i], u[worst == i]) for i in np.unique(worst)]
        slopes, distances = zip(*((plane.slopes, plane.distances) for plane in planes), strict=True)
        return cls(planes[0].space, np.vstack(slopes), np.concatenate(distances))

    @classmethod
    def at(cls, estimate: Estimate, side: LimitState, u: Array) -> "Tangents":
        """The planes of one limit state at the points u. A point with no slope is left out."""
        space, subspace = estimate.space, estimate.system.subspace
        x, z = space.values(u), u @ space.root
        gradients = np.zeros(u.shape)
        for column in np.flatnonzero(~space.discrete):
            ends = np.vstack([x, x])
            steps = np.repeat([_STEP, -_STEP], len(x))
            ends[:, column] = space.marginals[column].at_score(np.tile(z[:, column], 2) + steps)
            gradients[:, column] = np.subtract(*np.split(side.margin(ends), 2)) / (2 * _STEP)
        lengths = np.linalg.norm(gradients @ space.root, axis=1)
        kept = np.isfinite(lengths) & (lengths > 0)
        distances = ((gradients * z).sum(axis=1) - side.margin(x))[kept] / lengths[kept]
        normals = gradients[kept] / lengths[kept, None]
        return cls(subspace.full, subspace.of_factors(normals), distances)

    def shares(self) -> Array:
        """Each factor's share of the variance across the limit, averaged over the planes.

        Factors that are correlated with each other have a share together. They divide it by the
        squares of their own slopes, as in Der Kiureghian's importance vector γ.
        """
        _, blocks = csgraph.connected_components(csr_array(self.space.correlation) != 0)
        together = np.mean(self.slopes * (self.slopes @ self.space.correlation), axis=0)
        squares = np.mean(self.slopes**2, axis=0)
        totals = np.bincount(blocks, squares)
        return squares * (np.bincount(blocks, together) / np.where(totals, totals, 1))[blocks]

    def directions(self) -> list[str]:
        """For each factor, whether parts fail at its `high` values, its `low` ones or `both`."""
        rising = (np.maximum(self.slopes, 0) ** 2).sum(axis=0)
        share = rising / ((self.slopes**2).sum(axis=0) + 1e-300)
        return np.select(
            [share > _ONE_SIDED, share < 1 - _ONE_SIDED], ["high", "low"], "both"
        ).tolist()

    def ratio_with(self, factor: int, other: Marginal) -> float:
        """The factor by which the risk changes if one factor gets the distribution `other`."""
        nearest = self.distances * (self.slopes @ self.space.correlation[:, [factor]]).ravel()
        below, middle, above = (
            self.space.marginals[factor].extended_score(other.at_score(nearest + step))
            for step in (-_STEP, 0, _STEP)
        )
        stretch = (above - below) / (2 * _STEP)
        return self.ratio(
            np.array([factor]), (middle - stretch * nearest)[:, None], stretch[:, None]
        )

    def ratio(self, factors: Indices, shifts: Array | float, stretches: Array | float) -> float:
        """The factor by which the risk changes if these factors' scores z become shift + stretch z.

        `shifts` and `stretches` broadcast to a row for each plane and a column for each factor.
        """
        own = self.slopes[:, factors]
        change = own * (stretches - np.ones(1))
        columns = self.space.correlation[:, factors]
        growth = change * (2 * self.slopes @ columns + change @ columns[factors])
        moved = (self.distances - (own * shifts).sum(axis=1)) / np.sqrt(
            np.maximum(1 + growth.sum(axis=1), 1e-12)
        )
        return float(np.exp(log_ndtr(-moved) - log_ndtr(-self.distances)).mean())
