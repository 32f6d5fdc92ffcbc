"""Sparse Bayesian regression as a `Surrogate`, and its fit to observations."""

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
from riskfield.surrogates.regression.sharing import Sharing
from riskfield.surrogates.scale import Scale
from riskfield.surrogates.subset import distinct, snapped
from riskfield.surrogates.tails import upper_tail
from riskfield.thresholds.surrogates import ERROR_BEYOND_DRAWS, MOST_UNEXPLAINED, REGRESSION_DF

_FEWEST_VALUES = 12  # distinct ones, for any fit
_FEWEST_TRUSTED = 16  # runs
_MOST_KEPT = 20  # factors of words or of measured parts that are modelled one by one
_NEARLY_NORMAL = 0.99  # the correlation of a factor's value with its normal score
_MOST_UNLIKE = 50  # factors that are far from normal: the sum of more is nearly normal again
_MOST_BENT = 4  # design variables, up to which their squares and cubes are terms too
_MISFIT = 0.03  # of the spread: less noise is mostly terms that the regression lacks
_FEW_DRAWS = 24  # enough for a mean and a deviation at one point
_WILD = 3  # in standard deviations of the draws: further ones are held there
_FAR = 1e6  # times the runs' range
_FAR_LIMIT = 20  # deviations of the runs: a shorter chain shows as well that no part gets there
_HURRIED = Sweeps(32, 8, 1)


@dataclass(frozen=True)
class SparseRegression(Surrogate):
    """A regression on a few strong factors, and on a weighted sum of all the others.

    It models a Box-Cox transform of the response.
    """

    posterior: Draws
    marginals: tuple[Marginal, ...]  # of the strong factors
    scale: Scale
    facts: Diagnostics
    variables: int  # how many of the last settings are design variables

    @cached_property
    def support(self) -> Support:
        return Support(self.posterior.strong, self.posterior.directions)

    @property
    def diagnostics(self) -> Diagnostics:
        return self.facts

    def _features(self, at: Inputs) -> Array:
        """The points as the regression's inputs, with a row for each point.

        A row holds the strong factors' standardised values and their normal scores, the weighted
        sums of the other factors, the residuals' normal scores, and then the conditions and design
        variables.
        """
        settings = _with_powers(at.settings, self.variables)
        pairs = list(zip(self.marginals, at.factors.T, strict=True))
        values = [(column - marginal.mean()) / marginal.std() for marginal, column in pairs]
        scores = [marginal.score(column) for marginal, column in pairs]
        return np.array(
            [*values, *scores, *at.directions.T, *(at.noise.T * at.noise_ratios), *settings.T]
        ).T

    @cached_property
    def _few(self) -> Draws:
        return self.posterior.thinned(_FEW_DRAWS)

    def thinned(self, count: int) -> Self:
        """The regression with fewer posterior draws, but enough to show its uncertainty."""
        return replace(self, posterior=self._few)

    def predict(self, at: Inputs) -> Prediction:
        summary = _Summary(self._few, self._few.warped(self._features(at)), df=REGRESSION_DF)
        return Prediction([summary], self.scale)

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """The points' mean heights above `limits`, their covariance, and a run's noise variance.

        The moments are over the posterior draws. What the regression leaves to its residual acts as
        the noise.
        """
        draws = self.posterior
        margins = draws.margins(draws.warped(self._features(at)), self.scale.scaled(limits))
        noise = np.full(len(at), np.mean(draws.residuals[..., 0] ** 2))
        return margins.mean(axis=0), np.atleast_2d(np.cov(margins.T)), noise


@dataclass(frozen=True)
class _Summary(Component):
    """A Student distribution of the response at each point, matched to a few posterior draws.

    Each draw has its own Box-Cox transform of the response. No one transform suits them all, so
    each method matches the distribution on the scale where that is most reliable.
    """

    draws: Draws
    warped: Array  # (K, m): the warped response in each draw

    def _quantiles(self) -> tuple[Array, Array, Array, Array]:
        """The response's posterior draws (draws, points), their median, and two half-widths.

        Those are the distances from the median down to the 16% quantile, and up to the 84% one.
        """
        values = self.draws.unwarped(self.warped)
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84], axis=0)
        return values, middle, middle - low, high - middle

    def quantile(self, t: Array) -> Array:
        """The posterior draws' median response at each point, plus t standard deviations.

        The deviation is the distance to the draws' 84% quantile for t > 0, and else to their 16%
        one.
        """
        _, middle, below, above = self._quantiles()
        return middle + t * np.where(t > 0, above, below)

    def outside(self, low: float, high: float) -> Array:
        """Each point's probability of a response outside [low, high], from the posterior draws.

        Their distances from a limit are taken both with and without each draw's Box-Cox transform,
        and the surer result is used, since a few wild draws make either too wide. The transforms
        disagree on a limit that is far from the runs, and undoing one may send a far part's value
        anywhere.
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
        """The response's posterior draws (draws, points), and a deviation for the error beyond.

        Wild draws are clipped, and `scale` converts to the user's unit. The standard deviation
        (points,) allows for the errors that so few draws miss.
        """
        values, middle, below, above = self._quantiles()
        held = scale.response(np.clip(values, middle - _WILD * below, middle + _WILD * above))
        return held, ERROR_BEYOND_DRAWS * held.std(axis=0)


def fit_regression(task: Task, observations: Observations) -> Surrogate:
    """A regression with a horseshoe prior, which needs fewer runs than factors.

    It models a Box-Cox transform of the response. The result is a `Constant` if the runs have too
    few distinct values, or one has no finite bound.
    """
    space, x, low, high = task.space, observations.x, observations.low, observations.high
    values, ends = low[observations.exact], np.where(np.isfinite(low), low, high)
    if len(np.unique(values)) < _FEWEST_VALUES or not np.isfinite(ends).all():
        facts = Diagnostics(len(x) if len(x) >= FEWEST_RUNS else 0, reaches_tail=False)
        value = next(iter([*values, *ends[np.isin(ends, task.saturation) & np.isfinite(ends)]]), 0)
        return Constant(float(value), facts, Support(np.arange(1)), np.asarray)
    scale = Scale(float(values.min()), float(np.ptp(values)), task.saturation)
    rows = distinct(x, ends)
    fitted = rows[np.sort(np.random.default_rng(task.seed).permutation(len(rows))[:MOST_FITTED])]
    low, high = (snapped(scale.scaled(end[fitted])) for end in (low, high))
    apart = _kept_apart(space)
    regressors = _regressors(
        task, x[fitted], np.union1d(apart[:_MOST_KEPT], _far_from_normal(space))
    )
    sweeps = _HURRIED if _is_far(values, task.limits) else Sweeps()
    sampled = sample_posterior(regressors, low, high, sweeps, np.random.default_rng(task.seed))
    noise = scale.span * sampled.noise
    facts = Diagnostics(
        len(rows),
        _FEWEST_TRUSTED,
        subset=f"a random {MOST_FITTED:,} of the runs" if len(fitted) < len(rows) else "",
        validation=sampled.validation.mapped(scale.unscaled, x[fitted]),
        noise=noise if noise > _MISFIT * values.std() else 0.0,
        unexplained=sampled.unexplained,
        saturation=task.saturation,
        reaches_tail=sampled.unexplained <= MOST_UNEXPLAINED,
        caveat=_caveat(len(apart) - _MOST_KEPT),
        model="sparse Bayesian regression",
    )
    marginals = tuple(space.marginals[index] for index in sampled.draws.strong)
    return SparseRegression(sampled.draws, marginals, scale, facts, task.variables)


def _is_far(values: Array, limits: tuple[float, ...]) -> bool:
    """Whether the response has limits, and all of them lie far from these values."""
    gaps = [abs(limit - values.mean()) for limit in limits if abs(limit) < OUT_OF_REACH]
    return min(gaps, default=0) > _FAR_LIMIT * values.std()


def _with_powers(settings: Array, variables: int) -> Array:
    """The conditions and design variables, with the variables' squares and cubes if few.

    The design variables are the last `variables` columns of `settings`. They get powers because a
    size scales the factors' slopes, and not linearly.
    """
    design = settings[:, settings.shape[1] - variables :]
    return (
        np.hstack([settings, design**2 - 1, design**3 / 2]) if variables <= _MOST_BENT else settings
    )


def _kept_apart(space: Space) -> Indices:
    """The factors that must be modelled singly, and not within a weighted sum of many.

    A factor that takes words has no slope, a measured distribution is itself uncertain, a design
    may move a distribution, and a yearly factor is drawn again while the others stay.
    """
    is_apart = [
        bool(m.samples or m.movable or m.yearly or getattr(m, "words", ())) for m in space.marginals
    ]
    return np.flatnonzero(is_apart)


def _far_from_normal(space: Space) -> Indices:
    """The factors whose distributions are far from normal, or none if there are many such.

    The sum of a few has tails that the regression would miss unless it models them singly. The sum
    of many is nearly normal again.
    """
    factors = np.flatnonzero([marginal.hermite[0] < _NEARLY_NORMAL for marginal in space.marginals])
    return factors if len(factors) <= _MOST_UNLIKE else factors[:0]


def _caveat(left: int) -> str:
    """The warning that `left` factors were modelled as plain numbers, or '' if none were.

    These are factors that take words or are given by measured parts, beyond the number that the
    regression can model as such.
    """
    return (
        f"In a study of many factors, only {_MOST_KEPT} that take words or are given by measured "
        f"parts are modelled as such. The other {left:,} count as plain numbers with exactly known "
        "distributions, so the interval may be too narrow. State the weakest of them as plain "
        "distributions."
        if left > 0
        else ""
    )


def _regressors(task: Task, x: Array, kept: Indices) -> Regressors:
    """The runs' inputs x, standardised and as normal scores, for the regression's sampler.

    The `kept` factors get terms of their own, however small their effect.
    """
    space = task.space
    marginals, values = space.marginals, x[:, : space.size]
    means, deviations = np.array([(marginal.mean(), marginal.std()) for marginal in marginals]).T
    return Regressors(
        snapped((values - means) / deviations),
        snapped(space.scores(values)),
        _with_powers(x[:, space.size :], task.variables),
        np.array([marginal.hermite for marginal in marginals]).T,
        ~space.discrete,
        space.correlation,
        task.real_noise,
        kept,
        Sharing.of(task.alike, space.size),
    )
