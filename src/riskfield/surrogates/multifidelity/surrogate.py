"""A trend and the departure from it as a `Surrogate`, and the way there from observations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import in_blocks
from riskfield.surrogates.base import Diagnostics, Inputs, Observations, Support, Task
from riskfield.surrogates.calibration import SHARED_ERROR
from riskfield.surrogates.multifidelity.posterior import Departure, Features
from riskfield.surrogates.multifidelity.trend import Trend
from riskfield.surrogates.student import StudentSurrogate, validated

FEWEST_WITH_PRIOR = 4  # runs: two for the level and the scale, and two to check the trend

_MOST_RUNS = 150  # more need no help
_SURE = 0.75  # the probability that the trend is of use, from which it counts
_SETTINGS = 0.3  # their weight together, where the factors together have 1
_MOST_NAMED, _NOTABLE = 8, 0.07  # weak factors whose slopes have changed; such a change
_BLOCK = 1024


@dataclass(frozen=True)
class _View:
    """The way from points to `Features`. The response is `origin` + `unit` × what is modelled."""

    trend: Trend
    origin: float
    unit: float

    def features(self, at: Inputs, scores: Array) -> Features:
        """`scores` (m, D) are those of all the factors, or their means given the point."""
        trend, (values, errors, doubts) = self.trend, self.trend.with_doubt(at)
        cases = trend.case_of(at.settings)
        settings = trend.cases[cases] * np.sqrt(_SETTINGS / max(trend.cases.shape[1], 1))
        c = trend.coordinates(at)
        slopes = trend.slopes(c)
        return Features(
            (values - trend.centres[cases]) / trend.spread,
            (trend.centres[cases] - trend.centres.mean()) / trend.spread,
            errors / trend.spread,
            doubts / trend.spread,
            np.hstack([scores * np.sqrt(trend.factor_weights), settings, c * slopes, slopes]),
            np.hstack([c * np.sqrt(trend.coordinate_weights), settings]),
        )


@dataclass(frozen=True)
class MultiFidelity(StudentSurrogate):
    """It reads the trend's support, and after those factors the ones that are `named`."""

    view: _View
    departure: Departure
    named: Indices
    x: Array  # the runs
    real_noise: bool
    sign: float  # of ρ

    @cached_property
    def support(self) -> Support:
        own = self.view.trend.support
        return replace(own, factors=np.append(own.factors, self.named))

    @cached_property
    def _lift(self) -> tuple[Array, Array]:
        """The loadings L (D, k) of its coordinates c, and B (k, D) with E[scores | c] = c B."""
        space, own = self.view.trend.space, self.view.trend.support
        picks = [
            1.0 * (np.arange(space.size)[:, None] == rows) for rows in (own.factors, self.named)
        ]
        loadings = np.hstack([picks[0], own.directions.reshape(-1, space.size).T, picks[1]])
        ties = space.correlation @ loadings
        return ties, np.linalg.pinv(loadings.T @ ties, 1e-9, True) @ ties.T

    def _features(self, at: Inputs) -> Features:
        trend = self.view.trend
        columns = zip(self.named, at.factors.T[len(trend.support.factors) :], strict=True)
        named = [trend.space.marginals[index].score(column) for index, column in columns]
        scores = np.column_stack([trend.coordinates(at), *named]) @ self._lift[1]
        return self.view.features(at, scores)

    @cached_property
    def _unseen(self) -> Array:
        """Each member's variance (K,) from noise, and from slopes that its coordinates lack."""
        space, weights = self.view.trend.space, self.view.trend.factor_weights
        means, variances = (own[:, : space.size] for own in self.departure.slope_changes())
        ties, lift = self._lift
        left, changes = np.maximum(1 - (ties * lift.T).sum(axis=1), 0), means * np.sqrt(weights)
        whole = (changes * (changes @ space.correlation)).sum(axis=1)
        known = whole - ((changes @ ties) * (changes @ lift.T)).sum(axis=1)
        noise = self.departure.noises**2 * (1 if self.real_noise else SHARED_ERROR)
        return np.maximum(known + variances @ (weights * left), 0) + noise

    @cached_property
    def _residuals(self) -> Array:
        """Each member's deviation (K,) for all that its coordinates leave out, signed as m's."""
        own = self.sign * self.view.trend.typical_residual / self.view.trend.spread
        return np.copysign(np.sqrt(own**2 + self._unseen), own)

    def _members(self, at: Inputs, features: Features) -> tuple[Array, Array]:
        """What is unseen varies with the trend's noise score. Without one, it is doubt."""
        means, variances = self.departure.predict(features)
        if not self.support.noise_scores:
            return means, variances + self._unseen[:, None]
        in_trend = self.sign * self.view.trend.typical_residual / self.view.trend.spread
        return means + np.outer(self._residuals - in_trend, at.noise[:, 0]), variances

    @property
    def unit(self) -> float:
        return self.view.unit

    def distribution(self, at: Inputs) -> Array:
        def block(rows: Array) -> Array:
            part = at.taken(rows.astype(int))
            return np.array(self.departure.averaged(*self._members(part, self._features(part))))

        location, scale = self.view.unit * in_blocks(block, np.arange(1.0 * len(at)), _BLOCK)
        return np.array([self.view.origin + location, scale])

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        features, weights = self._features(at), self.departure.weights
        means, variances = self._members(at, features)
        mean, covariance = weights @ means, self.departure.covariance(features)
        np.fill_diagonal(covariance, weights @ variances)
        covariance += (weights * (means - mean).T) @ (means - mean)
        noise = weights @ self._residuals**2 if self.support.noise_scores else 0.0
        return (
            mean - (limits - self.view.origin) / self.view.unit,
            covariance,
            np.full(len(at), noise),
        )

    def doubts(self, at: Inputs) -> tuple[Array, Array]:
        """The variances (m,) that runs of the helper would remove, and that true ones would."""
        features, trend = self._features(at), self.view.trend
        sure = replace(features, doubt=0 * features.doubt, errors=0 * features.errors)
        rest = self.departure.averaged(*self._members(at, sure))[1]
        unknown = trend.typical_residual / trend.spread * bool(len(trend.support.directions))
        return features.doubt**2 + (features.errors**2).sum(axis=1) + unknown**2, rest**2

    @cached_property
    def diagnostics(self) -> Diagnostics:
        departure, theirs = self.departure, self.view.trend.surrogate.diagnostics
        check = validated(departure.y, *departure.averaged(*departure.leave_one_out()))
        residual = float(departure.weights @ np.abs(self._residuals))
        return Diagnostics(
            len(self.x),
            validation=check.mapped(lambda y: self.view.origin + self.view.unit * y, self.x),
            noise=self.view.unit * residual * bool(theirs.noise),
            unexplained=None if theirs.unexplained is None else residual**2,
        )


def fit_multifidelity(task: Task, observations: Observations, trend: Trend) -> MultiFidelity | None:
    """From exact values at listed cases. None unless they show that the trend is of use."""
    (x, settings), y = np.split(observations.x, [task.space.size], axis=1), observations.low
    if not (FEWEST_WITH_PRIOR <= len(np.unique(y)) <= _MOST_RUNS and trend.spread > 0):
        return None
    at, scores = trend.inputs(x, settings), np.clip(trend.space.scores(x), -8, 8)
    runs = _View(trend, 0, 1).features(at, scores)
    heights = runs.trend + runs.centre
    if not heights.std() > 0:
        return None
    sign = float(np.copysign(1, np.cov(heights, y)[0, 1]))
    unit = float(y.std() / heights.std())
    view = _View(trend, float(y.mean() - sign * unit * heights.mean()), unit)
    # What no term fits is mostly of the second order, and grows with a run's radius.
    growth = np.maximum((scores**2).mean(axis=1), 1) ** (2 * bool(len(trend.support.directions)))
    known = growth * (trend.residual(at) / trend.spread) ** 2
    departure = Departure.fit(runs, (y - view.origin) / unit, known, growth)
    if departure.usefulness < _SURE:
        return None
    named = _changed_factors(departure, trend)
    return MultiFidelity(view, departure, named, observations.x, task.real_noise, sign)


def _changed_factors(departure: Departure, trend: Trend) -> Indices:
    """The factors outside the trend's support whose slopes have notably changed."""
    means = departure.weights @ departure.slope_changes()[0][:, : trend.space.size]
    sizes = np.abs(means) * np.sqrt(trend.factor_weights)
    sizes[trend.support.factors] = 0
    chief = np.argsort(-sizes)[:_MOST_NAMED]
    return chief[sizes[chief] > _NOTABLE]
