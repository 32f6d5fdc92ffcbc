"""A low-fidelity model's surrogate as a known function m(x), with its errors and its slopes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.linalg import squared_distances
from riskfield.problem.space import Space
from riskfield.surrogates.base import Inputs, Support, Surrogate
from riskfield.surrogates.multifidelity.gradient import Gradient

_PARTS = 256  # that stand for production
_FOR_SLOPES = 24  # of those parts, at which the slopes are measured
_STEP = 0.5  # in σ
_WIDER = 0.8, 2.2  # times production: where the gradient is followed
_MOST_ERROR = 10  # times the spread
_ADDED = 0.25  # of a change in proportion to a local slope: one that is the same everywhere
# The prior variance of the slopes' changes that all factors share, and that the new ones share.
_ANY_FACTOR = 0.1
_NEW_FACTORS = 1.0


@dataclass(frozen=True)
class Trend:
    """The prior mean m(x) of a multi-fidelity model: a surrogate of low-fidelity runs.

    It has the same factors as the study. Row i of `cases` holds the settings of case i in the
    study's coordinates, and row i of `own_cases` holds them in the surrogate's.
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
        """The index of the nearest case to each row of `settings`, the conditions' coordinates."""
        if len(self.cases) == 1:
            return np.zeros(len(settings), int)
        return squared_distances(settings, self.cases).argmin(axis=1)

    def inputs(self, x: Array, settings: Array) -> Inputs:
        """Parts x (parts, factors) in the coordinates that the low-fidelity surrogate reads.

        `settings` gives each part's case. The normal scores for residuals and scatter are 0.
        """
        support = self.support
        directions = self.space.scores(x) @ support.directions.reshape(-1, self.space.size).T
        return Inputs(
            x[:, support.factors], directions, np.zeros((len(x), support.noise_scores)), settings
        )

    def _members(self, at: Inputs) -> tuple[Array, Array]:
        """The low-fidelity surrogate's medians at the points, and the deviation about them.

        The medians have a row for each model that it averages. The points' cases are given in the
        study's coordinates, and are converted to the surrogate's.
        """
        inputs = replace(
            at,
            factors=at.factors[:, : len(self.support.factors)],
            settings=self.own_cases[self.case_of(at.settings)],
        )
        return self.surrogate.predict(inputs).members()

    def values(self, at: Inputs) -> Array:
        """The low-fidelity surrogate's prediction at each point.

        The points' factors must start with those that it reads. Any further ones are ignored.
        """
        return self._members(at)[0].mean(axis=0)

    def with_errors(self, at: Inputs) -> tuple[Array, Array, Array]:
        """The low-fidelity surrogate's prediction at m points, and two measures of its error.

        They are a root (m, k) of the covariance between the k models that it averages, and the
        standard deviation (m,) about those models.
        """
        members, deviation = self._members(at)
        mean, most = members.mean(axis=0), _MOST_ERROR * self.spread
        errors = np.clip(members - mean, -most, most).T / np.sqrt(len(members))
        return mean, errors, np.minimum(deviation, most)

    def residual(self, at: Inputs) -> Array:
        """The signed standard deviation, at each point, that the surrogate treats as random.

        It is how far the low-fidelity prediction rises when the normal scores for its residuals and
        scatter rise by 1.
        """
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
        """The low-fidelity prediction for the median part, at each case."""
        x = self.space.values(np.zeros((len(self.cases), self.space.size)))
        return self.values(self.inputs(x, self.cases))

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the low-fidelity response in production, at a typical case."""
        at = self._production
        gaps = self.values(at) - self.centres[self.case_of(at.settings)]
        return float(np.hypot(np.quantile(np.abs(gaps), 0.68), self.typical_residual))

    @cached_property
    def typical_residual(self) -> float:
        """The signed standard deviation that the low-fidelity surrogate treats as random.

        It stands for scatter and for what the surrogate leaves out of the factors, and is the
        median over parts in production.
        """
        return float(np.median(self.residual(self._production)))

    def coordinates(self, at: Inputs) -> Array:
        """The points as standard normal coordinates, clipped at ±8.

        These are the normal scores of the factors that the low-fidelity surrogate reads singly, and
        then the weighted sums of scores that it reads.
        """
        marginals = (self.space.marginals[index] for index in self.support.factors)
        scores = [
            marginal.score(column)
            for marginal, column in zip(marginals, at.factors.T, strict=False)
        ]
        return np.clip(np.column_stack([*scores, at.directions]), -8, 8)

    def _at_coordinates(self, c: Array) -> Array:
        """The low-fidelity prediction at the points c, less that for the median part.

        c is in standard normal coordinates, as `coordinates` gives them. Its rows take the cases in
        turn.
        """
        marginals = [self.space.marginals[index] for index in self.support.factors]
        x = np.array([marginal.at_score(z) for marginal, z in zip(marginals, c.T, strict=False)]).T
        cases = np.arange(len(c)) % len(self.cases)
        noise = np.zeros((len(c), self.support.noise_scores))
        return (
            self.values(Inputs(x, c[:, len(marginals) :], noise, self.cases[cases]))
            - self.centres[cases]
        )

    @cached_property
    def _slope_shares(self) -> Array:
        """Each input coordinate's share in the low-fidelity prediction's mean square gradient."""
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
        """The approximate gradient of the low-fidelity prediction at the points c.

        c is in standard normal coordinates, as `coordinates` gives them. The prediction is in units
        of its standard deviation in production.
        """
        return self._gradient(c * np.sqrt(self._slope_shares)) * np.sqrt(self._slope_shares)

    @cached_property
    def _floors(self) -> Array:
        """For each factor, the least prior variance of its true slope less its low-fidelity one.

        It is larger for a factor that the low-fidelity runs did not have.
        """
        return _ANY_FACTOR / self.space.size + _NEW_FACTORS * self.new / max(self.new.sum(), 1)

    @cached_property
    def factor_weights(self) -> Array:
        """For each factor, the prior variance of its true slope less its low-fidelity one.

        It grows with the low-fidelity slope.
        """
        support, shares = self.support, self._slope_shares
        loadings = support.directions.reshape(-1, self.space.size) ** 2
        weights = shares[len(support.factors) :] @ (loadings / loadings.sum(axis=1, keepdims=True))
        weights[support.factors] += _ADDED * shares[: len(support.factors)]
        return weights + self._floors

    @cached_property
    def coordinate_weights(self) -> Array:
        """The prior variance of the true slope less the low-fidelity one, along each coordinate.

        The coordinates are the factors, and the weighted sums of factors, that the low-fidelity
        surrogate reads.
        """
        directions = len(self.support.directions)
        return self._slope_shares + np.pad(self._floors[self.support.factors], (0, directions))
