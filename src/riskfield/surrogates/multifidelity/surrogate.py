"""The multi-fidelity `Surrogate`: a low-fidelity trend, and the true runs' departure from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import in_blocks
from riskfield.surrogates.base import (
    Diagnostics,
    Inputs,
    Observations,
    Support,
    Surrogate,
    Task,
    Validation,
)
from riskfield.surrogates.multifidelity.posterior import Departure, Features
from riskfield.surrogates.multifidelity.trend import Trend
from riskfield.surrogates.prediction import Prediction, Student
from riskfield.surrogates.scale import Scale
from riskfield.thresholds.surrogates import SHARED_ERROR

FEWEST_WITH_PRIOR = 4  # runs: two for the level and the scale, and two to check the trend

_MOST_RUNS = 150  # with more, a single-fidelity model does as well
_SURE = 0.75  # the probability that the trend is of use, from which it counts
_SETTINGS = 0.3  # their weight together, where the factors together have 1
_MOST_NAMED = 8  # factors outside the trend's support that are read because their slopes changed
_NOTABLE = 0.07  # such a change, divided by the response's spread
_BLOCK = 1024


def _features(trend: Trend, at: Inputs, scores: Array) -> Features:
    """The points as the multi-fidelity kernel reads them, given the low-fidelity `trend`.

    The result holds the trend's value and errors at each point, and the terms in which the true
    response may differ from it. `scores` (points, factors) are the normal scores of all the
    factors, or their means given each point.
    """
    values, errors, deviations = trend.with_errors(at)
    cases = trend.case_of(at.settings)
    settings = trend.cases[cases] * np.sqrt(_SETTINGS / max(trend.cases.shape[1], 1))
    c = trend.coordinates(at)
    slopes = trend.slopes(c)
    return Features(
        (values - trend.centres[cases]) / trend.spread,
        (trend.centres[cases] - trend.centres.mean()) / trend.spread,
        errors / trend.spread,
        deviations / trend.spread,
        np.hstack([scores * np.sqrt(trend.factor_weights), settings, c * slopes, slopes]),
        np.hstack([c * np.sqrt(trend.coordinate_weights), settings]),
    )


@dataclass(frozen=True)
class MultiFidelity(Surrogate):
    """A Gaussian process whose prior mean, `trend`, is the surrogate of a low-fidelity model.

    It reads the inputs that the trend reads, and also the `named` factors: those that the trend
    ignores and whose slopes the true runs show to have changed.
    """

    trend: Trend
    scale: Scale  # its span is the response's spread in production
    departure: Departure
    named: Indices
    x: Array  # the runs
    real_noise: bool
    sign: float  # of ρ

    @cached_property
    def support(self) -> Support:
        return replace(
            self.trend.support, factors=np.append(self.trend.support.factors, self.named)
        )

    @cached_property
    def _lift(self) -> tuple[Array, Array]:
        """Two matrices that tie the D factors' normal scores to the model's k coordinates c.

        The coordinates are the scores of some factors, and weighted sums of scores. The first
        matrix (D, k) holds the covariances of the scores with c. The second is B (k, D), with
        E[scores | c] = c B.
        """
        space, support = self.trend.space, self.trend.support
        picks = [
            1.0 * (np.arange(space.size)[:, None] == rows) for rows in (support.factors, self.named)
        ]
        loadings = np.hstack([picks[0], support.directions.reshape(-1, space.size).T, picks[1]])
        ties = space.correlation @ loadings
        return ties, np.linalg.pinv(loadings.T @ ties, 1e-9, True) @ ties.T

    def _features(self, at: Inputs) -> Features:
        trend = self.trend
        columns = zip(self.named, at.factors.T[len(trend.support.factors) :], strict=True)
        named = [trend.space.marginals[index].score(column) for index, column in columns]
        scores = np.column_stack([trend.coordinates(at), *named]) @ self._lift[1]
        return _features(self.trend, at, scores)

    @cached_property
    def _unseen(self) -> Array:
        """The variance from noise, and from changed slopes in factors that are not read.

        There is one value for each of the averaged Gaussian processes.
        """
        space, weights = self.trend.space, self.trend.factor_weights
        means, variances = (moment[:, : space.size] for moment in self.departure.slope_changes())
        ties, lift = self._lift
        left, changes = np.maximum(1 - (ties * lift.T).sum(axis=1), 0), means * np.sqrt(weights)
        whole = (changes * (changes @ space.correlation)).sum(axis=1)
        known = whole - ((changes @ ties) * (changes @ lift.T)).sum(axis=1)
        noise = self.departure.noises**2 * (1 if self.real_noise else SHARED_ERROR)
        return np.maximum(known + variances @ (weights * left), 0) + noise

    @property
    def _trend_residual(self) -> float:
        """The signed standard deviation that the low-fidelity model treats as random.

        It stands for scatter and for what that model leaves out of the factors, and is in units of
        the response's spread.
        """
        return self.sign * self.trend.typical_residual / self.trend.spread

    @cached_property
    def _residuals(self) -> Array:
        """The standard deviation of all that the model's coordinates leave unexplained.

        There is one value for each of the averaged Gaussian processes. It multiplies the normal
        score of the low-fidelity model's residual, and so has that residual's sign.
        """
        return np.copysign(np.sqrt(self._trend_residual**2 + self._unseen), self._trend_residual)

    def _members(self, at: Inputs, features: Features) -> tuple[Array, Array]:
        """Each averaged Gaussian process's mean and variance, both (processes, points).

        They include the variation that the model's coordinates leave unexplained. That moves the
        mean if the points have a normal score for it, and else adds to the variance.
        """
        means, variances = self.departure.predict(features)
        if not self.support.noise_scores:
            return means, variances + self._unseen[:, None]
        return means + np.outer(self._residuals - self._trend_residual, at.noise[:, 0]), variances

    def predict(self, at: Inputs) -> Prediction:
        def block(rows: Array) -> Array:
            part = at.taken(rows.astype(int))
            return np.array(self.departure.averaged(*self._members(part, self._features(part))))

        return Prediction(
            [Student(*in_blocks(block, np.arange(1.0 * len(at)), _BLOCK))], self.scale
        )

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        features, weights = self._features(at), self.departure.weights
        means, variances = self._members(at, features)
        mean, covariance = weights @ means, self.departure.covariance(features)
        np.fill_diagonal(covariance, weights @ variances)
        covariance += (weights * (means - mean).T) @ (means - mean)
        noise = weights @ self._residuals**2 if self.support.noise_scores else 0.0
        return mean - self.scale.scaled(limits), covariance, np.full(len(at), noise)

    def reducible_variances(self, at: Inputs) -> tuple[Array, Array]:
        """The variances (m,) that low-fidelity runs would remove, and that true runs would."""
        features = self._features(at)
        sure = replace(features, deviation=0 * features.deviation, errors=0 * features.errors)
        rest = self.departure.averaged(*self._members(at, sure))[1]
        unknown = self._trend_residual if len(self.trend.support.directions) else 0.0
        return features.deviation**2 + (features.errors**2).sum(axis=1) + unknown**2, rest**2

    @cached_property
    def diagnostics(self) -> Diagnostics:
        departure, of_trend = self.departure, self.trend.surrogate.diagnostics
        left_out = Student(*departure.averaged(*departure.leave_one_out()))
        residual = float(departure.weights @ np.abs(self._residuals))
        return Diagnostics(
            len(self.x),
            validation=Validation.of(departure.y, [left_out]).mapped(self.scale.unscaled, self.x),
            noise=self.scale.span * residual if of_trend.noise else 0.0,
            unexplained=None if of_trend.unexplained is None else residual**2,
            model="multi-fidelity Gaussian process",
        )


def fit_multifidelity(task: Task, observations: Observations, trend: Trend) -> MultiFidelity | None:
    """A model of the true runs whose prior mean is `trend`, a low-fidelity surrogate.

    The runs must be exact values, at cases that the trend covers. The result is None if they are
    too few or too many, or do not show that the trend is of use.
    """
    x, settings = np.split(observations.x, [task.space.size], axis=1)
    y = observations.low
    if not (FEWEST_WITH_PRIOR <= len(np.unique(y)) <= _MOST_RUNS and trend.spread > 0):
        return None
    at = trend.inputs(x, settings)
    scores = np.clip(trend.space.scores(x), -8, 8)
    runs = _features(trend, at, scores)
    heights = runs.trend + runs.centre
    if not heights.std() > 0:
        return None
    sign = float(np.copysign(1, np.cov(heights, y)[0, 1]))
    unit = float(y.std() / heights.std())
    scale = Scale(float(y.mean() - sign * unit * heights.mean()), unit)
    # What no term fits is mostly of the second order, and grows with a run's radius.
    growth = np.maximum((scores**2).mean(axis=1), 1) ** (2 if len(trend.support.directions) else 0)
    known = growth * (trend.residual(at) / trend.spread) ** 2
    departure = Departure.fit(runs, scale.scaled(y), known, growth)
    if departure.usefulness < _SURE:
        return None
    named = _changed_factors(departure, trend)
    return MultiFidelity(trend, scale, departure, named, observations.x, task.real_noise, sign)


def _changed_factors(departure: Departure, trend: Trend) -> Indices:
    """The factors that the low-fidelity `trend` ignores, but that have a slope in true runs.

    `departure` is the fitted difference between the true runs and the trend. Only the few largest
    changes of slope count, and only if they are notable.
    """
    means = departure.weights @ departure.slope_changes()[0][:, : trend.space.size]
    sizes = np.abs(means) * np.sqrt(trend.factor_weights)
    sizes[trend.support.factors] = 0
    chief = np.argsort(-sizes)[:_MOST_NAMED]
    return chief[sizes[chief] > _NOTABLE]
