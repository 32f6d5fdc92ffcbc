"""The few coordinates in which a risk is sampled, and the way between them and whole parts.

With few factors they are the factors themselves. With many, they are those that a model or a
formula names, and some directions through all the others. After either come the lucks.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space

_APART = 1e-6  # two responses may have the very same direction


@dataclass(frozen=True, eq=False)
class Lens:
    factors: Space
    named: Indices  # the factors that are coordinates, in order
    directions: Array  # (b, D): loadings on the normal scores, of unit variance
    lucks: int

    @property
    def is_whole(self) -> bool:
        return len(self.named) == self.factors.size and not len(self.directions)

    @cached_property
    def _loadings(self) -> Array:
        """(D, k)."""
        picks = np.zeros((self.factors.size, len(self.named)))
        picks[self.named, np.arange(len(self.named))] = 1
        return np.hstack([picks, self.directions.T])

    @cached_property
    def real(self) -> Space:
        """The coordinates that a run can set."""
        if self.is_whole:
            return self.factors
        count, size = len(self.directions), self._loadings.shape[1]
        names = [self.factors.names[i] for i in self.named] + [""] * count
        laws = [self.factors.marginals[i] for i in self.named] + [Marginal.normal()] * count
        matrix = self._loadings.T @ (self.factors.correlation @ self._loadings)
        matrix = (1 - _APART) * matrix + _APART * np.eye(size)
        return Space(tuple(names), tuple(laws), np.arange(size), matrix)

    @cached_property
    def space(self) -> Space:
        return self.real.with_hidden(self.lucks)

    @cached_property
    def axes(self) -> Array:
        """The real coordinates as orthonormal directions (D, k) among the factors' own."""
        return self.factors.root @ self._loadings @ self.real.inverse_root

    def whole(self, x: Array) -> Array:
        """Parts by their first factors, with the others at their medians."""
        medians = [law.median() for law in self.factors.marginals[x.shape[1] :]]
        return np.hstack([x, np.broadcast_to(medians, (len(x), len(medians)))])

    def sees(self, x: Array) -> Array:
        """Parts as points of `space`, with no luck."""
        x = self.whole(x)
        if not self.is_whole:
            x = np.hstack([x[:, self.named], self.factors.scores(x) @ self.directions.T])
        return np.pad(x, ((0, 0), (0, self.lucks)))

    def luckless(self, u: Array) -> Array:
        """Points of `space`, from the normal coordinates of `real`."""
        return np.pad(self.real.values(u), ((0, 0), (0, self.lucks)))

    def moved(self, laws: Mapping[int, Marginal], u: Array) -> Array:
        """Points of `space` with other laws for some factors. Among many, only means count."""
        if self.is_whole:
            return self.space.with_marginals(laws).values(u)
        shifts = np.zeros(self.factors.size)
        for index, law in laws.items():
            shifts[index] = self.factors.marginals[index].score(law.median())
        step = shifts @ self._loadings @ self.real.inverse_root
        return self.space.values(u + np.pad(step, (0, self.lucks)))

    def lifted(self, u: Array, others: Array | None = None) -> Array:
        """The factors' normal coordinates at these points: as `others` in all else, or else 0."""
        u = u[:, : self.real.size]
        if self.is_whole:
            return u
        return (
            u @ self.axes.T if others is None else others + (u - others @ self.axes) @ self.axes.T
        )
