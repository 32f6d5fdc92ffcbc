"""The draws of a sparse regression as a `Surrogate`, and the way there from observations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.problem.marginal import Marginal
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.problem.space import Space
from riskfield.surrogates.base import (
    FEWEST_RUNS,
    MOST_FITTED,
    Diagnostics,
    Inputs,
    Observations,
    Support,
    Surrogate,
    Task,
)
from riskfield.surrogates.constant import Constant
from riskfield.surrogates.prediction import Component, Prediction
from riskfield.surrogates.regression.chain import Regressors, Sweeps, sample_posterior
from riskfield.surrogates.regression.draws import Draws
from riskfield.surrogates.scale import Scale
from riskfield.surrogates.subset import distinct, snapped
from riskfield.surrogates.tails import upper_tail
from riskfield.thresholds.surrogates import ERROR_BEYOND_DRAWS, MOST_UNEXPLAINED, REGRESSION_DF

_FEWEST_VALUES, _FEWEST_TRUSTED = 12, 16
_MOST_KEPT = 20  # factors of words or of measured parts that are modelled one by one
_NEARLY_NORMAL, _MOST_UNLIKE = 0.99, 50  # a value's correlation with its score; factors
_MOST_BENT = 4  # variables
_MISFIT = 0.03  # of the spread: less noise is mostly terms that the regression lacks
_FEW_DRAWS = 24  # enough for a mean and a deviation at one point
_WILD = 3  # in standard deviations of the draws: further ones are held there
_FAR = 1e6  # times the runs' range
_FAR_LIMIT = 20  # deviations of the runs: a shorter chain shows as well that no part gets there
_HURRIED = Sweeps(32, 8, 1)


@dataclass(frozen=True)
class SparseRegression(Surrogate):
    """`distributions` are those of its strong factors."""

    posterior: Draws
    distributions: tuple[Marginal, ...]
    scale: Scale
    facts: Diagnostics
    variables: int  # of the settings

    @cached_property
    def support(self) -> Support:
        return Support(self.posterior.strong, self.posterior.directions)

    @property
    def diagnostics(self) -> Diagnostics:
        return self.facts

    def _features(self, at: Inputs) -> Array:
        settings = _with_powers(at.settings, self.variables)
        pairs = list(zip(self.distributions, at.factors.T, strict=True))
        values = [
            (column - distribution.mean()) / distribution.std() for distribution, column in pairs
        ]
        scores = [distribution.score(column) for distribution, column in pairs]
        return np.array(
            [*values, *scores, *at.directions.T, *(at.noise.T * at.noise_ratios), *settings.T]
        ).T

    @cached_property
    def _few(self) -> Draws:
        return self.posterior.thinned(_FEW_DRAWS)

    def thinned(self, count: int) -> Self:
        """A handful of draws could not show the doubt, so this keeps more than it is asked to."""
        return replace(self, posterior=self._few)

    def predict(self, at: Inputs) -> Prediction:
        summary = _Summary(self._few, self._few.warped(self._features(at)), df=REGRESSION_DF)
        return Prediction([summary], self.scale)

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """From the draws. A run's residual is not known, so it acts as noise."""
        draws = self.posterior
        margins = draws.margins(draws.warped(self._features(at)), self.scale.scaled(limits))
        noise = np.full(len(at), np.mean(draws.residuals[..., 0] ** 2))
        return margins.mean(axis=0), np.atleast_2d(np.cov(margins.T)), noise


@dataclass(frozen=True)
class _Summary(Component):
    """A Student distribution that is matched to a few posterior draws, each with another warp.

    No one warp suits them all, so each method matches it where that is most reliable.
    """

    draws: Draws
    warped: Array  # (K, m): the warped response in each draw

    def _quantiles(self) -> tuple[Array, Array, Array, Array]:
        """The draws (K, m), their median, and its distances to their 16% and 84% quantiles."""
        values = self.draws.unwarped(self.warped)
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84], axis=0)
        return values, middle, middle - low, high - middle

    def quantile(self, t: Array) -> Array:
        """The response at t scales above the draws' median, with another scale on each side."""
        _, middle, below, above = self._quantiles()
        return middle + t * np.where(t > 0, above, below)

    def outside(self, low: float, high: float) -> Array:
        """The probability outside [low, high], from the warped margins or the values, if surer.

        A few wild draws make either distribution too wide. The warps disagree on a limit that is
        far from the runs, and a warp may send a far part's value anywhere.
        """
        values = np.clip(self.draws.unwarped(self.warped), -_FAR, _FAR)
        total = np.zeros(values.shape[1])
        for sign, end in ((-1, low), (1, high)):
            if np.isfinite(end):
                both = self.draws.margins(self.warped, end), values - end
                t = [-sign * gaps.mean(axis=0) / (gaps.std(axis=0) + 1e-12) for gaps in both]
                total += upper_tail(np.where(np.abs(t[0]) > np.abs(t[1]), *t), self.df)
        return total

    def margin(self, limit: float) -> tuple[Array, Array]:
        margins = self.draws.margins(self.warped, limit)
        return margins.mean(axis=0), margins.std(axis=0)

    def members(self, scale: Scale) -> tuple[Array, Array]:
        """The draws with wild ones clipped, and a deviation for the errors that so few miss."""
        values, middle, below, above = self._quantiles()
        held = scale.response(np.clip(values, middle - _WILD * below, middle + _WILD * above))
        return held, ERROR_BEYOND_DRAWS * held.std(axis=0)


def fit_regression(task: Task, observations: Observations) -> Surrogate:
    """A warped regression with a horseshoe prior, which needs fewer runs than factors."""
    space, x, low, high = task.space, observations.x, observations.low, observations.high
    values, ends = low[observations.exact], np.where(np.isfinite(low), low, high)
    if len(np.unique(values)) < _FEWEST_VALUES or not np.isfinite(ends).all():
        facts = Diagnostics(len(x) if len(x) >= FEWEST_RUNS else 0, reaches_tail=False)
        value = next(iter([*values, *ends[np.isin(ends, task.saturation) & np.isfinite(ends)]]), 0)
        return Constant(float(value), facts, Support(np.arange(1)), np.asarray)
    scale, rows = (
        Scale(float(values.min()), float(np.ptp(values)), task.saturation),
        distinct(x, ends),
    )
    fitted = rows[np.sort(np.random.default_rng(task.seed).permutation(len(rows))[:MOST_FITTED])]
    low, high = (snapped(scale.scaled(own[fitted])) for own in (low, high))
    apart = _kept_apart(space)
    regressors = _regressors(
        task, x[fitted], np.union1d(apart[:_MOST_KEPT], _far_from_normal(space))
    )
    sweeps = _HURRIED if _is_far(values, task.limits) else Sweeps()
    found = sample_posterior(regressors, low, high, sweeps, np.random.default_rng(task.seed))
    noise = scale.span * found.noise
    facts = Diagnostics(
        len(rows),
        _FEWEST_TRUSTED,
        subset=f"a random {MOST_FITTED:,} of the runs" if len(fitted) < len(rows) else "",
        validation=found.validation.mapped(scale.unscaled, x[fitted]),
        noise=noise if noise > _MISFIT * values.std() else 0.0,
        unexplained=found.unexplained,
        saturation=task.saturation,
        reaches_tail=found.unexplained <= MOST_UNEXPLAINED,
        caveat=_caveat(len(apart) - _MOST_KEPT),
        model="sparse Bayesian regression",
    )
    distributions = tuple(space.marginals[index] for index in found.draws.strong)
    return SparseRegression(found.draws, distributions, scale, facts, task.variables)


def _is_far(values: Array, limits: tuple[float, ...]) -> bool:
    """Whether there are real limits, and all lie far from these values."""
    gaps = [abs(limit - values.mean()) for limit in limits if abs(limit) < OUT_OF_REACH]
    return min(gaps, default=0) > _FAR_LIMIT * values.std()


def _with_powers(settings: Array, variables: int) -> Array:
    """The settings, and powers of the design variables: a size scales slopes, and not linearly."""
    own = settings[:, settings.shape[1] - variables :]
    return np.hstack([settings, own**2 - 1, own**3 / 2]) if variables <= _MOST_BENT else settings


def _kept_apart(space: Space) -> Indices:
    """The factors that no direction can stand for.

    Words have no slope, a measured law has a doubt of its own, and a design may move a law.
    """
    own = [
        bool(distribution.samples or distribution.movable or getattr(distribution, "words", ()))
        for distribution in space.marginals
    ]
    return np.flatnonzero(own)


def _far_from_normal(space: Space) -> Indices:
    """The factors whose sum, if they are few, has tails that a direction and a residual miss."""
    found = np.flatnonzero(
        [distribution.hermite[0] < _NEARLY_NORMAL for distribution in space.marginals]
    )
    return found if len(found) <= _MOST_UNLIKE else found[:0]


def _caveat(left: int) -> str:
    return (
        f"Among many factors, only {_MOST_KEPT} of words or of measured parts are modelled as "
        f"such. The other {left:,} count as plain numbers with exact laws, so the interval may "
        "be too narrow. State the weakest of them as plain distributions."
        if left > 0
        else ""
    )


def _regressors(task: Task, x: Array, kept: Indices) -> Regressors:
    space = task.space
    distributions, values = space.marginals, x[:, : space.size]
    means, deviations = np.array(
        [(distribution.mean(), distribution.std()) for distribution in distributions]
    ).T
    return Regressors(
        snapped((values - means) / deviations),
        snapped(space.scores(values)),
        _with_powers(x[:, space.size :], task.variables),
        np.array([distribution.hermite for distribution in distributions]).T,
        ~space.discrete,
        space.correlation,
        task.real_noise,
        kept,
    )
