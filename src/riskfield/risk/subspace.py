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
    """The few coordinates in which a risk is sampled, in place of all the factors.

    First come the `named` factors. Then come the `directions`, each a weighted sum of the factors'
    normal scores. Last come standard normal noise terms: one for what each direction leaves out,
    and `scatters` more for the scatter between runs. A run can set all but the noise terms.
    """

    full: Space  # of all D factors
    named: Indices  # the factors that are coordinates, in order
    directions: Array  # (b, D): loadings on the normal scores, of unit variance
    scatters: int
    noise_correlation: Array | None = None

    @property
    def is_whole(self) -> bool:
        """Whether the sampled coordinates, apart from noise terms, are simply all the factors."""
        return len(self.named) == self.full.size and not len(self.directions)

    @property
    def noise_scores(self) -> int:
        """The number of sampled coordinates that are noise terms, which no run can set."""
        return len(self.directions) + self.scatters

    @property
    def residuals(self) -> slice:
        """The columns of a sampled point that stand for what each weighted sum of factors omits."""
        return slice(self.settable.size, self.settable.size + len(self.directions))

    @cached_property
    def _loadings(self) -> Array:
        """The weights that turn all the factors' normal scores into the subspace's coordinates.

        It has a row for each factor, and a column for each coordinate that is not a noise term.
        """
        picks = np.zeros((self.full.size, len(self.named)))
        picks[self.named, np.arange(len(self.named))] = 1
        return np.hstack([picks, self.directions.T])

    @cached_property
    def settable(self) -> Space:
        """The joint distribution of the coordinates that a run can set: all but the noise terms."""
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
        """The joint distribution of all the sampled coordinates, with the noise terms last."""
        return self.settable.with_hidden(self.noise_scores, self.noise_correlation)

    @cached_property
    def axes(self) -> Array:
        """An orthonormal basis of the subspace, within the standard normal space of all factors.

        It has a row for each factor, and a column for each coordinate that is not a noise term.
        """
        return self.full.root @ self._loadings @ self.settable.inverse_root

    def of_factors(self, slopes: Array) -> Array:
        """Slopes in all the factors' normal scores, from rows of `slopes` in the coordinates'."""
        slopes = slopes[:, : self.settable.size]
        return slopes if self.is_whole else slopes @ self._loadings.T

    def completed(self, x: Array) -> Array:
        """The parts x with a column for every factor: missing last ones take their medians."""
        medians = [marginal.median() for marginal in self.full.marginals[x.shape[1] :]]
        return np.hstack([x, np.broadcast_to(medians, (len(x), len(medians)))])

    def project(self, x: Array) -> Array:
        """The parts x, a row of factor values each, in the subspace's coordinates, noise at 0."""
        x = self.completed(x)
        if not self.is_whole:
            x = np.hstack([x[:, self.named], self.full.scores(x) @ self.directions.T])
        return np.pad(x, ((0, 0), (0, self.noise_scores)))

    def noiseless(self, u: Array) -> Array:
        """Points of the subspace whose noise terms are 0.

        `u` holds the other coordinates, in standard normal form.
        """
        return np.pad(self.settable.values(u), ((0, 0), (0, self.noise_scores)))

    def moved(self, marginals: Mapping[int, Marginal], u: Array) -> Array:
        """The subspace's points at standard normal coordinates u, if some factors varied otherwise.

        `marginals` maps the index of each such factor to its new distribution. Unless the subspace
        is simply all the factors, only the shifts of their medians count.
        """
        if self.is_whole:
            return self.space.with_marginals(marginals).values(u)
        shifts = np.zeros(self.full.size)
        for index, marginal in marginals.items():
            shifts[index] = self.full.marginals[index].score(marginal.median())
        step = shifts @ self._loadings @ self.settable.inverse_root
        return self.space.values(u + np.pad(step, (0, self.noise_scores)))

    def lift(self, u: Array, others: Array | None = None) -> Array:
        """Parts, in the standard normal coordinates of all factors, that project to the points u.

        `u` is in the subspace's standard normal coordinates. At right angles to the subspace, each
        part equals its row of `others`, or is 0.
        """
        u = u[:, : self.settable.size]
        if self.is_whole:
            return u
        if others is None:
            return u @ self.axes.T
        return others + (u - others @ self.axes) @ self.axes.T
