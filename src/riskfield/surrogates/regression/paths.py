"""A Gibbs sampler for a response that is the larger of one or two warped regressions.

Where a run is censored, or shows the other path, a path's value is latent. It is drawn given
that path's other runs, with the coefficients integrated out. The warp moves by Metropolis steps.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from riskfield.core.arrays import Array
from riskfield.surrogates.regression.horseshoe import Regression
from riskfield.surrogates.warp import Warp

_GENTLE = 0.1  # a warp's strength is this times the sinh of its parameter
_WARP_STDS = np.array([2.5, 0.7])  # prior deviations of that parameter, and of the power
_POWERS = (-1.0, 1.0)  # a higher one would mimic the other side's warp, and trap the chain
_WARP_STEPS = 3
_SETTLING = 30  # sweeps


class Paths:
    """The state of a Gibbs sampler for a response that is one regression, or the larger of two.

    Each regression is called a path. They share a Box-Cox transform of the response, which is
    sampled too. Each run's response lies from `low` to `high` (n,). Where those agree, they are in
    [0, 1].
    """

    def __init__(
        self, paths: Sequence[Regression], low: Array, high: Array, rng: np.random.Generator
    ) -> None:
        self.paths, self._low, self._high, self._rng = paths, low, high, rng
        self._exact = low == high
        self.unit = float(low[self._exact].std())
        self._bend = np.zeros(2)
        self.warp = self._warp_of(self._bend)
        start = np.where(np.isfinite(low), low, high)
        self.hidden = np.tile(start, (len(paths), 1))  # each path's value in each run

    def _warp_of(self, bend: Array) -> Warp:
        strength = _GENTLE * math.sinh(bend[0]) or 1e-6
        parameters = np.array([bend[1], -math.log(abs(strength))])
        return Warp.of(self._low[self._exact], 1 if strength > 0 else -1, parameters)

    def _seen(self, warp: Warp, y: Array) -> Array:
        """The responses y as the regressions fit them: transformed by `warp`, and standardised.

        Infinite values stay as they are.
        """
        return np.where(np.isfinite(y), warp(np.where(np.isfinite(y), y, 0)) / self.unit, y)

    def start_apart(self, gaps: Array) -> None:
        """Start two regressions, of which the response is the larger, on different values.

        In each run the first is guessed to be `gaps` above the second. Both then take some Gibbs
        steps on that guess.
        """
        self.hidden -= np.maximum([-gaps, gaps], 0)
        for _ in range(_SETTLING):
            for path, y in zip(self.paths, self._seen(self.warp, self.hidden), strict=True):
                path.sweep(y)

    def sweep(self) -> None:
        """Take one Gibbs step: the latent values, the Box-Cox transform, then each regression."""
        if len(self.paths) > 1 or not self._exact.all():
            self._draw_hidden()
        self._move_warp()
        for path, y in zip(self.paths, self._seen(self.warp, self.hidden), strict=True):
            path.sweep(y)

    def _move_warp(self) -> None:
        def height(bend: Array, warp: Warp) -> float:
            pairs = zip(self.paths, warp(self.hidden) / self.unit, strict=True)
            prior = -((bend / _WARP_STDS) ** 2).sum() / 2
            stretch = np.log(warp.slope(self.hidden)).sum()
            return float(sum(path.log_density(y) for path, y in pairs) + stretch + prior)

        rng, here = self._rng, height(self._bend, self.warp)
        for _ in range(_WARP_STEPS):
            bend = self._bend + 10 ** rng.uniform(-2, 0) * rng.standard_normal(2)
            if _POWERS[0] < bend[1] < _POWERS[1] and abs(bend[0]) < 15:
                there = height(bend, warp := self._warp_of(bend))
                if there - here > -rng.exponential():
                    self._bend, self.warp, here = bend, warp, there

    def _draw_hidden(self) -> None:
        y, low, high = (self._seen(self.warp, v) for v in (self.hidden, self._low, self._high))
        precisions = [path.precision() for path in self.paths]
        rows = np.flatnonzero(~self._exact | (len(y) > 1))
        for row, chances in zip(rows.tolist(), self._rng.random((len(rows), 3)), strict=True):
            normals = [
                (values[row] - p[row] @ values / p[row, row], p[row, row] ** -0.5)
                for values, p in zip(y, precisions, strict=True)
            ]
            y[:, row] = _truncated(normals, low[row], high[row], np.log(chances + 1e-300).tolist())
        self.hidden = np.where(y == low, self._low, self.warp.invert(y * self.unit))

    def left_out(self) -> tuple[Array, Array]:
        """Each regression's mean and standard deviation for each run, given the other runs.

        Both are (regressions, runs), and are of the transformed, standardised response.
        """
        y = self._seen(self.warp, self.hidden)
        precisions = np.array([path.precision() for path in self.paths])
        variances = 1 / precisions.diagonal(axis1=1, axis2=2)
        return y - variances * np.einsum("pij,pj->pi", precisions, y), np.sqrt(variances)

    def predicted(self) -> Array:
        """Five rows of leave-one-out predictions, with a column for each run.

        They are the ln density of the run's value, the probability of a lower value, the median,
        and the 5% and 95% quantiles.
        """
        means, deviations = self.left_out()
        at = np.where(np.isfinite(self._low), self._low, self._high)
        t = (self._seen(self.warp, at) - means) / deviations
        below = log_ndtr(t)
        logs = -(t**2) / 2 - np.log(deviations) + below.sum(axis=0) - below
        density = np.logaddexp.reduce(logs, axis=0) + np.log(self.warp.slope(at))
        bands = [(means + side * 1.645 * deviations).max(axis=0) for side in (0, -1, 1)]
        ends = self.warp.invert(np.array(bands) * self.unit)
        return np.array([density, np.exp(below.sum(axis=0)), *ends])


def _truncated(
    normals: Sequence[tuple[float, float]], low: float, high: float, logs: Sequence[float]
) -> list[float]:
    """One draw of each normal distribution, given that the largest lies from `low` to `high`.

    `normals` are one or two pairs of mean and deviation, and `logs` three logarithms of uniform
    numbers.
    """
    limit = low if math.isfinite(low) else high
    t = [(limit - mean) / deviation for mean, deviation in normals]
    below = [log_ndtr(score) for score in t]
    scores = [ndtri_exp(score + log) for score, log in zip(below, logs, strict=False)]
    if low == -math.inf:
        return [mean + deviation * z for (mean, deviation), z in zip(normals, scores, strict=True)]
    leader = 0
    if len(normals) > 1:
        if low == high:
            odds = [-(t[i] ** 2) / 2 - math.log(normals[i][1]) + below[1 - i] for i in (0, 1)]
        else:
            odds = [log_ndtr(-t[0]), below[0] + log_ndtr(-t[1])]
        leader = int(logs[2] > odds[0] - np.logaddexp(*odds))
        if low < high and leader == 0:
            scores[1] = ndtri_exp(logs[1])
    scores[leader] = -ndtri_exp(log_ndtr(-t[leader]) + logs[leader])
    values = [mean + deviation * z for (mean, deviation), z in zip(normals, scores, strict=True)]
    values[leader] = low if low == high else values[leader]
    return values
