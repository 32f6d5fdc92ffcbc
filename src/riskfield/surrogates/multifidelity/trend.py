"""Another model's surrogate as a known function m(x), with its doubt and its slopes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.linalg import squared_distances
from riskfield.problem.space import Space
from riskfield.surrogates.base import Inputs, Support, Surrogate
from riskfield.surrogates.multifidelity.gradient import Gradient

_PARTS, _FOR_SLOPES = 256, 24  # that stand for production
_STEP = 0.5  # in σ
_WIDER = 0.8, 2.2  # times production: where the gradient is followed
_MOST_DOUBT = 10  # times the spread
_ADDED = 0.25  # of a change in proportion to a local slope: one that is the same everywhere
_ANY_FACTOR, _NEW_FACTORS = 0.1, 1.0  # shares of the variance that their changes get beforehand


@dataclass(frozen=True)
class Trend:
    """A surrogate of other runs, over the same factors.

    It has coordinates of its own for each case: `cases` are today's, and `own_cases` are those.
    """

    surrogate: Surrogate
    space: Space
    cases: Array
    own_cases: Array
    new: Mask  # the factors that those runs did not have, or had under another name

    @cached_property
    def support(self) -> Support:
        return self.surrogate.support

    def case_of(self, settings: Array) -> Indices:
        if len(self.cases) == 1:
            return np.zeros(len(settings), int)
        return squared_distances(settings, self.cases).argmin(axis=1)

    def inputs(self, x: Array, settings: Array) -> Inputs:
        """Whole parts (m, D) in its coordinates, with noise scores of 0."""
        own = self.support
        directions = self.space.scores(x) @ own.directions.reshape(-1, self.space.size).T
        return Inputs(x[:, own.factors], directions, np.zeros((len(x), own.noise_scores)), settings)

    def _members(self, at: Inputs) -> tuple[Array, Array]:
        own = replace(
            at,
            factors=at.factors[:, : len(self.support.factors)],
            settings=self.own_cases[self.case_of(at.settings)],
        )
        return self.surrogate.predict(own).members()

    def values(self, at: Inputs) -> Array:
        """m at points whose first factors are those of its support."""
        return self._members(at)[0].mean(axis=0)

    def with_errors(self, at: Inputs) -> tuple[Array, Array, Array]:
        """m; a root E (m, k) of the covariance of its members; and the deviation beside that."""
        members, doubt = self._members(at)
        mean, most = members.mean(axis=0), _MOST_DOUBT * self.spread
        errors = np.clip(members - mean, -most, most).T / np.sqrt(len(members))
        return mean, errors, np.minimum(doubt, most)

    def residual(self, at: Inputs) -> Array:
        """How far m rises with each σ of its noise scores."""
        low, high = (self.values(replace(at, noise=at.noise + step)) for step in (-1, 1))
        return (high - low) / 2

    @cached_property
    def _production(self) -> Inputs:
        u = np.random.default_rng(0).standard_normal((_PARTS, self.space.size))
        return self.inputs(
            self.space.values(u), np.resize(self.cases, (_PARTS, self.cases.shape[1]))
        )

    @cached_property
    def centres(self) -> Array:
        """m for the median part, at each case."""
        x = self.space.values(np.zeros((len(self.cases), self.space.size)))
        return self.values(self.inputs(x, self.cases))

    @cached_property
    def spread(self) -> float:
        """The deviation of m in production, at a typical case."""
        at = self._production
        gaps = self.values(at) - self.centres[self.case_of(at.settings)]
        return float(np.hypot(np.quantile(np.abs(gaps), 0.68), self.typical_residual))

    @cached_property
    def typical_residual(self) -> float:
        return float(np.median(self.residual(self._production)))

    def coordinates(self, at: Inputs) -> Array:
        """The normal scores of its support's factors, and then its directions."""
        distributions = (self.space.marginals[index] for index in self.support.factors)
        scores = [
            distribution.score(column)
            for distribution, column in zip(distributions, at.factors.T, strict=False)
        ]
        return np.clip(np.column_stack([*scores, at.directions]), -8, 8)

    def _at_coordinates(self, c: Array) -> Array:
        """m at these `coordinates`, at the cases in turn and less their `centres`."""
        distributions = [self.space.marginals[index] for index in self.support.factors]
        x = np.array(
            [distribution.at_score(z) for distribution, z in zip(distributions, c.T, strict=False)]
        ).T
        cases, noise = (
            np.arange(len(c)) % len(self.cases),
            np.zeros((len(c), self.support.noise_scores)),
        )
        return (
            self.values(Inputs(x, c[:, len(distributions) :], noise, self.cases[cases]))
            - self.centres[cases]
        )

    @cached_property
    def _slope_shares(self) -> Array:
        """Each coordinate's share in the mean square of m's gradient."""
        count = len(self.cases) * -(-_FOR_SLOPES // len(self.cases))  # each step at the same cases
        c = np.resize(self.coordinates(self._production), (count, self._size))
        steps = _STEP * np.vstack([np.eye(self._size), -np.eye(self._size)])
        up, down = self._at_coordinates((c + steps[:, None]).reshape(-1, self._size)).reshape(
            2, self._size, -1
        )
        squares = ((up - down) ** 2).mean(axis=1) + 1e-200
        return squares / squares.sum()

    @property
    def _size(self) -> int:
        return len(self.support.factors) + len(self.support.directions)

    @cached_property
    def _gradient(self) -> Gradient:
        c = self.coordinates(self._production) * np.linspace(*_WIDER, _PARTS)[:, None]
        return Gradient.through(
            c * np.sqrt(self._slope_shares), self._at_coordinates(c) / self.spread
        )

    def slopes(self, c: Array) -> Array:
        """About m's gradient at these `coordinates`, in units of its spread."""
        return self._gradient(c * np.sqrt(self._slope_shares)) * np.sqrt(self._slope_shares)

    @cached_property
    def _floors(self) -> Array:
        return _ANY_FACTOR / self.space.size + _NEW_FACTORS * self.new / max(self.new.sum(), 1)

    @cached_property
    def factor_weights(self) -> Array:
        """(D,): the prior variance of each slope's change. It goes by the slope, with a floor."""
        own, shares = self.support, self._slope_shares
        loadings = own.directions.reshape(-1, self.space.size) ** 2
        weights = shares[len(own.factors) :] @ (loadings / loadings.sum(axis=1, keepdims=True))
        weights[own.factors] += _ADDED * shares[: len(own.factors)]
        return weights + self._floors

    @cached_property
    def coordinate_weights(self) -> Array:
        """The same for `coordinates`."""
        directions = len(self.support.directions)
        return self._slope_shares + np.pad(self._floors[self.support.factors], (0, directions))
