"""Sampling the posterior of a sparse regression: its terms, and one path or two.

A pilot chain has a slope and a square for every factor. It picks the strong factors, which then get
products and cubes, and a direction through the others. Each later draw is projected onto those
features, and what is left of it goes to the residual.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import kurtosis, skew

from riskfield.core.arrays import Array, Indices, Mask, Matrix
from riskfield.surrogates.base import Validation
from riskfield.surrogates.regression.draws import (
    CROSSED,
    Draws,
    bends,
    hermite,
    knees,
    setting_terms,
)
from riskfield.surrogates.regression.horseshoe import Group, Regression
from riskfield.surrogates.regression.paths import Paths
from riskfield.surrogates.regression.residual import (
    cornish_fisher,
    fourth_cumulants,
    third_cumulant,
)
from riskfield.surrogates.regression.sharing import Sharing
from riskfield.thresholds.surrogates import UNSEEN_SLOPES

DRAWS = 48

_MOST_STRONG = 10
_LEAST_SHARE = 0.004  # of the variance, for a factor to be strong
_BENT = 0.03  # share of the variance off the plane, above which two paths are tried
_SELDOM = 0.15  # share of the runs: of a path that leads in fewer, little need be known
_HINGED = 0.05  # about the variance of an inner knee
_SECOND_PATH = 8.0  # nats by which two paths must predict the runs better
_SECOND_PATH_A_RUN = 0.2  # and at least this for each run: on plain noise they gain up to 0.1
_FURTHEST = 7.0  # in σ: a score beyond this is an outlier, and must not rule its square
_SHAPE_STDS = (0.3, 0.5)  # in the noise's skewness and kurtosis, however many runs there are
_FACTORIALS = np.array([1, 2, 6])


@dataclass(frozen=True)
class Sweeps:
    """How many Gibbs steps the regression's Markov chain takes in each of its phases."""

    pilot: int = 100  # on plain terms
    settling: int = 40  # with the bends
    apart: int = 3  # between draws


@dataclass(frozen=True)
class Regressors:
    """The inputs of n runs for a regression on D factors, and those factors' distributions."""

    values: Array  # standardised
    scores: Array
    settings: Array  # (n, C)
    series: Array  # (3, D): each value in Hermite polynomials of its score
    smooth: Mask  # the factors that are not discrete
    correlation: Matrix
    real_noise: bool  # whether the noise is scatter between parts, and so belongs in the residual
    kept: Indices  # factors that are strong whatever their effect
    sharing: Sharing

    @property
    def size(self) -> int:
        return self.values.shape[1]


@dataclass(frozen=True)
class Sampled:
    """A sparse regression's posterior draws, with measures of how well they fit the runs."""

    draws: Draws
    unexplained: float  # the share of the variance that is noise, or posterior variance
    noise: float  # its standard deviation at a typical run
    validation: Validation


def sample_posterior(
    regressors: Regressors, low: Array, high: Array, sweeps: Sweeps, rng: np.random.Generator
) -> Sampled:
    """Posterior draws of the regression, for runs whose scaled values lie from `low` to `high`.

    The response is modelled as the larger or smaller of two regressions, in place of one, if that
    clearly raises the leave-one-out log density.
    """
    single = _Chain(regressors, low, high, sweeps, rng)
    best = single.finished()
    if single.off_plane > _BENT:
        double = _Chain(regressors, low, high, sweeps, rng, *single.crease)
        if double.score > single.score - _SECOND_PATH:
            other = double.finished()
            needed = max(_SECOND_PATH, _SECOND_PATH_A_RUN * len(low))
            best = other if double.score > single.score + needed else best
    return best


def _coefficients(path: Regression, sharing: Sharing) -> list[Array]:
    """The regression's current coefficients: the factors' slopes, then each further group's."""
    slopes, count = sharing.slopes(path.coefficients), sharing.group_count
    return [slopes, *path.coefficients[count:]]


class _Chain:
    """A Markov chain for a response that is one sparse regression, or the larger of two.

    There are two if it is given `gaps`, a guess at their difference in each run. Making it runs a
    pilot chain, which finds the strongest factors, and for each regression a weighted sum of the
    others. The runs' values y lie from `low` to `high`. With `sign` −1 it models 1 − y.
    """

    def __init__(
        self,
        regressors: Regressors,
        low: Array,
        high: Array,
        sweeps: Sweeps,
        rng: np.random.Generator,
        sign: int = 1,
        gaps: Array | None = None,
    ) -> None:
        paths = 1 if gaps is None else 2
        self.regressors, self.sign, self.sweeps, self.rng = regressors, sign, sweeps, rng
        self.low, self.high = (low, high) if sign > 0 else (1 - high, 1 - low)
        size = regressors.size
        z = np.clip(regressors.scores, -_FURTHEST, _FURTHEST) * regressors.smooth
        _, squares, cubes = (terms * regressors.smooth for terms in hermite(z))
        shared = [squares.sum(axis=1) / np.sqrt(2 * size), cubes.sum(axis=1) / np.sqrt(6 * size)]
        groups = [
            *regressors.sharing.groups(regressors.values),
            Group(squares, 0.02 / size, every=4),
            Group(np.column_stack([*shared, setting_terms(regressors.settings)]), 0.02),
        ]
        # What no term fits is mostly of the second order, and grows with a run's radius.
        noises = np.maximum((z**2).mean(axis=1), 1) ** 2
        regressions = [Regression(groups, noises, rng) for _ in range(paths)]
        self.chain = Paths(regressions, self.low, self.high, rng)
        if gaps is not None:
            self.chain.start_apart(gaps)
        slopes, predicted = [], []
        for sweep in range(sweeps.pilot):
            self.chain.sweep()
            if sweep >= sweeps.pilot / 2:
                slopes.append([_coefficients(path, regressors.sharing)[:2] for path in regressions])
                if sweep % 8 == 0:
                    predicted.append(self.chain.predicted())
        self._choose(*np.mean(slopes, axis=0).transpose(1, 0, 2))
        self._score(predicted)

    def _choose(self, slopes: Array, curvatures: Array) -> None:
        """Choose the factors that get terms of their own, and weights for a sum of the others.

        `slopes` and `curvatures` (regressions, factors) are the posterior mean coefficients of each
        factor and of its square.
        """
        regressors, effects = self.regressors, slopes**2 + 2 * curvatures**2
        shares = (effects / (effects.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        ranked = np.argsort(-shares)[:_MOST_STRONG]
        ranked = ranked[: max(2, int(np.sum(shares[ranked] > _LEAST_SHARE)))]
        self.strong = np.append(ranked, np.setdiff1d(regressors.kept, ranked))
        if len(self.strong) == regressors.size:  # a direction needs a factor: the weakest
            self.strong = self.strong[self.strong != shares.argmin()]
        weak = slopes * regressors.series[0] + 1e-100
        weak[:, self.strong] = 0
        self.directions = (
            weak / np.sqrt(((weak @ regressors.correlation) * weak).sum(axis=1))[:, None]
        )
        along = ((weak @ regressors.correlation) * self.directions).sum(axis=1)
        indices = np.column_stack([slopes[:, self.strong], along])
        self.indices = (
            indices
            / np.sqrt(((slopes @ regressors.correlation) * slopes).sum(axis=1) + 1e-200)[:, None]
        )

    def _score(self, predicted: list[Array]) -> None:
        """Store the mean of several Gibbs steps' leave-one-out predictions, and their score.

        The score is the sum of the log densities of the runs that are not censored.
        """
        self.predicted = np.mean(predicted, axis=0)
        self.score = float(self.predicted[0, self.low == self.high].sum())

    def finished(self) -> Sampled:
        """The posterior draws, from running the Markov chain on after its pilot.

        The regression first gains nonlinear terms in the factors that the pilot found strongest.
        """
        regressors, chain, predicted = self.regressors, self.chain, []
        drawn: list[list[Any]] = []
        values = regressors.values[:, self.strong]
        for path, direction, index in zip(chain.paths, self.directions, self.indices, strict=True):
            along = regressors.scores @ direction
            path.add(Group(bends(values, along, regressors.settings), 0.003))
            path.add(Group(knees(values, along, index), 0.003))
        warps = []
        for sweep in range(-self.sweeps.settling, DRAWS * self.sweeps.apart):
            chain.sweep()
            if sweep >= 0 and sweep % self.sweeps.apart == 0:
                warps.append(chain.warp)
                drawn.append(
                    [
                        (path.constant, path.drawn_noise, *_coefficients(path, regressors.sharing))
                        for path in chain.paths
                    ]
                )
                if sweep % 16 == 0:
                    predicted.append(chain.predicted())
        self._score(predicted)
        means, deviations = chain.left_out()
        left = (chain.warp(chain.hidden) / chain.unit - means) / deviations
        seen = [
            self._in_features(
                direction, errors, *(np.array(part) for part in zip(*path_draws, strict=True))
            )
            for direction, errors, path_draws in zip(
                self.directions, left, zip(*drawn, strict=True), strict=True
            )
        ]
        coefficients, residuals, unexplained = (np.array(part) for part in zip(*seen, strict=True))
        draws = Draws(
            self.strong,
            self.directions,
            self.indices,
            chain.unit * coefficients,
            chain.unit * residuals,
            tuple(warps),
            self.sign,
        )
        middle = np.median(self.low[self.low == self.high])
        noises = np.min([[path[1] for path in paths] for paths in drawn], axis=1)
        noise = chain.unit * np.median(np.divide(noises, [warp.slope(middle) for warp in warps]))
        leads = np.bincount(means.argmax(axis=0), minlength=len(means)) / means.shape[1]
        return Sampled(
            draws, float(unexplained[leads >= _SELDOM].max()), float(noise), self._validation()
        )

    def _validation(self) -> Validation:
        """The leave-one-out predictions of the runs.

        A censored run counts as at its bound, unless the model agrees with it.
        """
        _, rank, *bands = self.predicted
        observed = np.clip(bands[0], self.low, self.high)
        rank = np.where((observed == bands[0]) & (self.low < self.high), 0.5, rank)
        if self.sign > 0:
            return Validation(observed, bands[0], bands[1], bands[2], rank)
        return Validation(1 - observed, 1 - bands[0], 1 - bands[2], 1 - bands[1], 1 - rank)

    def _in_features(
        self,
        direction: Array,
        errors: Array,
        constants: Array,
        noises: Array,
        slopes: Array,
        curvatures: Array,
        few: Array,
        bent: Array,
        hinged: Array,
    ) -> tuple[Array, Array, float]:
        """One regression's draws, restated in the strong factors and a weighted sum of the rest.

        `direction` holds that sum's weights. The results are the coefficients of `path_terms`, the
        Hermite coefficients of a residual for all that those terms leave out, and the share of the
        variance that is unexplained. It also sets `off_plane` and `crease`, which say whether and
        how to try the larger of two regressions.

        `errors` are the standardised leave-one-out errors. The later arguments have a row for each
        draw: the constant, the noise's deviation, and the coefficients of the factors, of their
        squares, of the terms that all factors share and the conditions and variables (`few`), of
        `bends` and of `knees`.
        """
        regressors, size = self.regressors, self.regressors.size
        weak = slopes.copy()
        weak[:, self.strong] = 0
        series = weak * regressors.series[:, None]
        series[1] += (curvatures + few[:, :1] / np.sqrt(2 * size)) * regressors.smooth
        series[2] += few[:, 1:2] / np.sqrt(6 * size) * regressors.smooth
        parts, variances = self._projected(series, direction)
        beyond = np.maximum(1 - _FACTORIALS @ regressors.series**2, 0)
        left_out = 0.0 if regressors.real_noise else noises**2
        noises = noises**2 + weak**2 @ beyond
        series[0] -= parts[0][:, -1:] * direction
        variances[0] += UNSEEN_SLOPES * slopes.var(axis=0).sum()
        residuals = self._residual(series, variances, noises - left_out, errors)

        plane = (slopes**2).sum(axis=1).mean()
        curved = (bent**2).sum(axis=1).mean() + 2 * (curvatures**2).sum(axis=1).mean()
        total = plane + curved + (few[:, :2] ** 2).sum(axis=1).mean() + noises.mean()
        posterior_variance = (
            slopes.var(axis=0).sum() + 2 * curvatures.var(axis=0).sum() + bent.var(axis=0).sum()
        )
        self.off_plane = (curved + _HINGED * (hinged**2).sum(axis=1).mean() + noises.mean()) / total
        self.crease = self._crease(curvatures.mean(axis=0), bent.mean(axis=0))
        columns = [constants, slopes[:, self.strong], *parts, few[:, 2:], bent, hinged]
        return np.column_stack(columns), residuals, (posterior_variance + noises.mean()) / total

    def _crease(self, curvatures: Array, bent: Array) -> tuple[int, Array]:
        """A start for modelling the response as the larger or smaller of two regressions.

        It is +1 for the larger or −1 for the smaller, and a guess at their difference in each run.
        The direction of strongest curvature is taken to cross the crease where they meet.
        `curvatures` are the mean coefficients of the factors' squares, and `bent` those of the
        strongest factors' products and powers.
        """
        count = min(len(self.strong), CROSSED)
        form = np.zeros((count + 1, count + 1))  # with the direction, as `bends` begins
        form[np.triu_indices(count + 1, 1)] = bent[: count * (count + 1) // 2] / 2
        squares = curvatures[self.strong] + bent[-2 * len(self.strong) : -len(self.strong)]
        values, axes = np.linalg.eigh((form + form.T)[:-1, :-1] + np.diag(squares[:count]))
        chief = np.abs(values).argmax()
        along = self.regressors.values[:, self.strong[:count]] @ axes[:, chief]
        # For a normal t, |t| has the He₂ coefficient 1/√(2π) = 0.4, and the gap is twice the
        # crease.
        return 1 if values[chief] > 0 else -1, 5 * abs(values[chief]) * self.chain.unit * along

    def _projected(self, series: Array, direction: Array) -> tuple[list[Array], Array]:
        """Hermite terms in all the factors, projected onto a few inputs, and the variance left.

        `series` (3, draws, factors) holds the coefficients of He₁ to He₃ of each factor's normal
        score. Each order is regressed on the same polynomial of the strongest factors, and of the
        sum of scores with the weights `direction`. Normal scores with the correlation ρ have E[Heₙ
        Heₙ] = n! ρⁿ.
        """
        correlation = self.regressors.correlation
        loadings = np.zeros((self.regressors.size, len(self.strong) + 1))
        loadings[self.strong, np.arange(len(self.strong))], loadings[:, -1] = 1, direction
        ties = correlation @ loadings
        parts, variances = [], []
        for order, coefficients in enumerate(series, 1):
            shared = coefficients @ ties**order
            parts.append(shared @ np.linalg.pinv((loadings.T @ ties) ** order, 1e-9, True))
            whole = ((coefficients @ correlation**order) * coefficients).sum(axis=1)
            variances.append(np.maximum(whole - (parts[-1] * shared).sum(axis=1), 0))
        return parts, _FACTORIALS[:, None] * np.array(variances)

    def _residual(self, series: Array, variances: Array, noises: Array, errors: Array) -> Array:
        """Hermite coefficients (K, 3) of the residual in each of K posterior draws.

        The residual is a cubic in one normal score that stands for all that a draw's terms leave
        out. `series` (3, K, factors) holds the Hermite coefficients that are left of each factor,
        and `variances` (3, K) their variance by order. `noises` (K,) is the noise variance, and
        `errors` are the runs' standardised leave-one-out errors, which give the noise its shape.
        """
        first, second, third = series
        second[:, self.strong] = third[:, self.strong] = 0
        # Correlated squares with r times the variance of independent ones act as 1/r as many, each
        # r times as large. Their third cumulant is then r² times as large, as if each were r^⅔.
        ratio = np.maximum(variances[1] / (2 * (second**2).sum(axis=1) + 1e-100), 1)
        second *= np.sqrt(ratio)[:, None] ** (4 / 3)
        chances, count = self.rng.standard_normal((3, DRAWS)), len(errors)
        # A sample's skewness and kurtosis have the variances 6/n and 24/n.
        noise_skew = skew(errors) + chances[0] * np.hypot(np.sqrt(6 / count), _SHAPE_STDS[0])
        noise_kurtosis = kurtosis(errors) + chances[1] * np.hypot(
            np.sqrt(24 / count), _SHAPE_STDS[1]
        )
        of_squares, of_cubes = (
            cumulant.sum(axis=1) for cumulant in fourth_cumulants(second, third)
        )
        return cornish_fisher(
            variances.sum(axis=0) + noises,
            third_cumulant(first, second, third).sum(axis=1) + noise_skew * noises**1.5,
            # Cubes have tails too heavy for the expansion, so their part is only known in size.
            of_squares + of_cubes * np.exp(chances[2]) + noise_kurtosis * noises**2,
        )
