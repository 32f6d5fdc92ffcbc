"""The few coordinates in which a risk is sampled, and the way between them and whole parts.

They are the factors that a surrogate or a formula names, then directions through the other
factors, and then noise scores. Where every factor is named, the subspace is the whole space.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space

_RIDGE = 1e-6  # two responses may have the very same direction


@dataclass(frozen=True, eq=False)
class Subspace:
    """The noise scores are a residual for each direction, and then `scatters` more."""

    full: Space  # of all D factors
    named: Indices  # the factors that are coordinates, in order
    directions: Array  # (b, D): loadings on the normal scores, of unit variance
    scatters: int
    noise_correlation: Array | None = None

    @property
    def is_whole(self) -> bool:
        return len(self.named) == self.full.size and not len(self.directions)

    @property
    def noise_scores(self) -> int:
        return len(self.directions) + self.scatters

    @property
    def residuals(self) -> slice:
        """Their columns. They stand for factors, but no run can be aimed along them."""
        return slice(self.settable.size, self.settable.size + len(self.directions))

    @cached_property
    def _loadings(self) -> Array:
        """Each settable coordinate's normal score, in terms of the factors' own, (D, k)."""
        picks = np.zeros((self.full.size, len(self.named)))
        picks[self.named, np.arange(len(self.named))] = 1
        return np.hstack([picks, self.directions.T])

    @cached_property
    def settable(self) -> Space:
        """The joint law of the k coordinates that a run can set."""
        if self.is_whole:
            return self.full
        count, size = len(self.directions), self._loadings.shape[1]
        names = [self.full.names[i] for i in self.named] + [""] * count
        distributions = [self.full.marginals[i] for i in self.named] + [Marginal.normal()] * count
        matrix = self._loadings.T @ (self.full.correlation @ self._loadings)
        matrix = (1 - _RIDGE) * matrix + _RIDGE * np.eye(size)
        return Space(tuple(names), tuple(distributions), np.arange(size), matrix)

    @cached_property
    def space(self) -> Space:
        """The joint law of all its coordinates."""
        return self.settable.with_hidden(self.noise_scores, self.noise_correlation)

    @cached_property
    def axes(self) -> Array:
        """The settable coordinates as orthonormal directions (D, k) in standard normal space."""
        return self.full.root @ self._loadings @ self.settable.inverse_root

    def completed(self, x: Array) -> Array:
        """Whole parts (m, D) from their first factors, with the others at their medians."""
        medians = [distribution.median() for distribution in self.full.marginals[x.shape[1] :]]
        return np.hstack([x, np.broadcast_to(medians, (len(x), len(medians)))])

    def project(self, x: Array) -> Array:
        """Parts as points of `space`, with noise scores of 0."""
        x = self.completed(x)
        if not self.is_whole:
            x = np.hstack([x[:, self.named], self.full.scores(x) @ self.directions.T])
        return np.pad(x, ((0, 0), (0, self.noise_scores)))

    def noiseless(self, u: Array) -> Array:
        """Points of `space`, from the standard normal coordinates of `settable`."""
        return np.pad(self.settable.values(u), ((0, 0), (0, self.noise_scores)))

    def moved(self, distributions: Mapping[int, Marginal], u: Array) -> Array:
        """Points of `space` under other laws for some factors. A direction sees only a shift."""
        if self.is_whole:
            return self.space.with_marginals(distributions).values(u)
        shifts = np.zeros(self.full.size)
        for index, distribution in distributions.items():
            shifts[index] = self.full.marginals[index].score(distribution.median())
        step = shifts @ self._loadings @ self.settable.inverse_root
        return self.space.values(u + np.pad(step, (0, self.noise_scores)))

    def lift(self, u: Array, others: Array | None = None) -> Array:
        """Standard normal coordinates (m, D) that project to u, and are else `others`, or 0."""
        u = u[:, : self.settable.size]
        if self.is_whole:
            return u
        if others is None:
            return u @ self.axes.T
        return others + (u - others @ self.axes) @ self.axes.T
