"""The few coordinates in which a risk is sampled, and maps between them and whole parts.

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
    """The coordinates of a sample: named factors, then directions, then noise scores.

    The noise scores are a residual for each direction, and then `scatters` more.
    """

    full: Space  # of all D factors
    named: Indices  # the factors that are coordinates, in order
    directions: Array  # (b, D): loadings on the normal scores, of unit variance
    scatters: int
    noise_correlation: Array | None = None

    @property
    def is_whole(self) -> bool:
        """Whether the coordinates that a run can set are just all the factors."""
        return len(self.named) == self.full.size and not len(self.directions)

    @property
    def noise_scores(self) -> int:
        """The number of coordinates that no run can set."""
        return len(self.directions) + self.scatters

    @property
    def residuals(self) -> slice:
        """The columns of the residuals, which stand for all that the directions leave out."""
        return slice(self.settable.size, self.settable.size + len(self.directions))

    @cached_property
    def _loadings(self) -> Array:
        """The loadings (D, k) of each settable coordinate's normal score on the factors' scores."""
        picks = np.zeros((self.full.size, len(self.named)))
        picks[self.named, np.arange(len(self.named))] = 1
        return np.hstack([picks, self.directions.T])

    @cached_property
    def settable(self) -> Space:
        """The joint distribution of the k coordinates that a run can set."""
        if self.is_whole:
            return self.full
        count = len(self.directions)
        size = self._loadings.shape[1]
        names = [self.full.names[i] for i in self.named] + [""] * count
        marginals = [self.full.marginals[i] for i in self.named] + [Marginal.normal()] * count
        matrix = self._loadings.T @ (self.full.correlation @ self._loadings)
        matrix = (1 - _RIDGE) * matrix + _RIDGE * np.eye(size)
        return Space(tuple(names), tuple(marginals), np.arange(size), matrix)

    @cached_property
    def space(self) -> Space:
        """The joint distribution of all the coordinates, with the noise scores."""
        return self.settable.with_hidden(self.noise_scores, self.noise_correlation)

    @cached_property
    def axes(self) -> Array:
        """The settable coordinates as orthonormal directions (D, k) in standard normal space."""
        return self.full.root @ self._loadings @ self.settable.inverse_root

    def completed(self, x: Array) -> Array:
        """Whole parts (m, D) from their first factors, with the others at their medians."""
        medians = [marginal.median() for marginal in self.full.marginals[x.shape[1] :]]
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

    def moved(self, marginals: Mapping[int, Marginal], u: Array) -> Array:
        """Points of `space` from normal coordinates u, if some factors had other `marginals`.

        Those are given by the factors' indices. Unless `is_whole`, only their medians count.
        """
        if self.is_whole:
            return self.space.with_marginals(marginals).values(u)
        shifts = np.zeros(self.full.size)
        for index, marginal in marginals.items():
            shifts[index] = self.full.marginals[index].score(marginal.median())
        step = shifts @ self._loadings @ self.settable.inverse_root
        return self.space.values(u + np.pad(step, (0, self.noise_scores)))

    def lift(self, u: Array, others: Array | None = None) -> Array:
        """Whole parts in standard normal coordinates (m, D) that project to the points u.

        Outside the subspace they follow `others` (m, D), or are 0.
        """
        u = u[:, : self.settable.size]
        if self.is_whole:
            return u
        if others is None:
            return u @ self.axes.T
        return others + (u - others @ self.axes) @ self.axes.T
