"""Fitting a `Wide` field: the terms, the choice of one path or two, and what is left to luck."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import kurtosis, skew

from riskfield.core.arrays import Array, Indices, Mask, Matrix
from riskfield.surrogates.gp.ensemble import Validation
from riskfield.surrogates.regression.draws import CROSSED, Wide, bends, hermite, setting_terms
from riskfield.surrogates.regression.horseshoe import Group, Regression
from riskfield.surrogates.regression.paths import Paths

DRAWS = 96

_PILOT, _SETTLING, _APART = 100, 40, 2  # sweeps: on plain terms, with the bends, between draws
_MOST_STRONG = 10
_LEAST_SHARE = 0.004  # of the variance, for a factor to be strong
_BENT = 0.03  # share of the variance off the plane, above which two paths are tried
_SECOND_PATH = 8.0  # nats by which two paths must foresee the runs better
_FURTHEST = 7.0  # in σ: a score beyond this is an outlier, and must not rule its square
_SHAPE_DOUBTS = (0.3, 0.5)  # in the noise's skewness and kurtosis, however many runs there are
_UNSEEN = 0.25  # of the slopes' doubt: the prior understates many small ones, and risks ran 5% low
_FACTORIALS = np.array([1, 2, 6])


@dataclass(frozen=True)
class Inputs:
    """The runs (n, D), and the laws of their factors."""

    values: Array  # standardised
    scores: Array
    settings: Array  # (n, C)
    series: Array  # (3, D): each value in Hermite polynomials of its score
    smooth: Mask  # the factors that are not discrete
    correlation: Matrix
    kept: Indices  # factors that are strong whatever their effect

    @property
    def size(self) -> int:
        return self.values.shape[1]


def widened(inputs: Inputs, low: Array, high: Array, rng: np.random.Generator) -> Wide:
    """From each run's response, or its bounds."""
    single = _Fit(inputs, low, high, rng)
    best = single.finished()
    if single.off_plane > _BENT:
        double = _Fit(inputs, low, high, rng, *single.crease)
        if double.score > single.score - _SECOND_PATH:
            other = double.finished()
            best = other if double.score > single.score + _SECOND_PATH else best
    return best


def _coefficients(path: Regression) -> list[Array]:
    uneven, even, *others = path.coefficients
    return [uneven + even, *others]


class _Fit:
    """A pilot chain, which finds the strong factors and each path's direction."""

    def __init__(
        self,
        inputs: Inputs,
        low: Array,
        high: Array,
        rng: np.random.Generator,
        sign: int = 1,
        gaps: Array | None = None,
    ) -> None:
        paths = 1 if gaps is None else 2
        self.inputs, self.sign, self.rng = inputs, sign, rng
        self.low, self.high = (low, high) if sign > 0 else (1 - high, 1 - low)
        size, z = inputs.size, np.clip(inputs.scores, -_FURTHEST, _FURTHEST) * inputs.smooth
        _, squares, cubes = (terms * inputs.smooth for terms in hermite(z))
        shared = [squares.sum(axis=1) / np.sqrt(2 * size), cubes.sum(axis=1) / np.sqrt(6 * size)]
        groups = [
            Group(inputs.values, 0.5 / size**0.75),
            Group(inputs.values, 0.2 / np.sqrt(size), every=0),  # for factors that matter alike
            Group(squares, 0.02 / size, every=4),
            Group(np.column_stack([*shared, setting_terms(inputs.settings)]), 0.02),
        ]
        # What no term fits is mostly of the second order, and grows with a run's radius.
        noises = np.maximum((z**2).mean(axis=1), 1) ** 2
        regressions = [Regression(groups, noises, rng) for _ in range(paths)]
        self.chain = Paths(regressions, self.low, self.high, rng)
        if gaps is not None:
            self.chain.start_apart(gaps)
        slopes, foreseen = [], []
        for sweep in range(_PILOT):
            self.chain.sweep()
            if sweep >= _PILOT / 2:
                slopes.append([_coefficients(path)[:2] for path in regressions])
                foreseen += [self.chain.foreseen()] if sweep % 8 == 0 else []
        self._choose(*np.mean(slopes, axis=0).transpose(1, 0, 2))
        self._score(foreseen)

    def _choose(self, slopes: Array, curvatures: Array) -> None:
        inputs, effects = self.inputs, slopes**2 + 2 * curvatures**2
        shares = (effects / (effects.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        ranked = np.argsort(-shares)[:_MOST_STRONG]
        ranked = ranked[: max(2, int(np.sum(shares[ranked] > _LEAST_SHARE)))]
        self.strong = np.append(ranked, np.setdiff1d(inputs.kept, ranked))
        weak = slopes * inputs.series[0] + 1e-100
        weak[:, self.strong] = 0
        self.directions = weak / np.sqrt(((weak @ inputs.correlation) * weak).sum(axis=1))[:, None]

    def _score(self, foreseen: list[Array]) -> None:
        self.foreseen = np.mean(foreseen, axis=0)
        self.score = float(self.foreseen[0, self.low == self.high].sum())

    def finished(self) -> Wide:
        inputs, chain, drawn, foreseen = self.inputs, self.chain, [], []
        values = inputs.values[:, self.strong]
        for path, direction in zip(chain.paths, self.directions, strict=True):
            path.add(Group(bends(values, inputs.scores @ direction, inputs.settings), 0.003))
        warps = []
        for sweep in range(-_SETTLING, DRAWS * _APART):
            chain.sweep()
            if sweep >= 0 and sweep % _APART == 0:
                warps.append(chain.warp)
                drawn.append([(p.constant, p.drawn_noise, *_coefficients(p)) for p in chain.paths])
                foreseen += [chain.foreseen()] if sweep % 16 == 0 else []
        self._score(foreseen)
        means, deviations = chain.left_out()
        left = (chain.warp(chain.hidden) / chain.unit - means) / deviations
        seen = [
            self._seen(direction, errors, *(np.array(part) for part in zip(*own, strict=True)))
            for direction, errors, own in zip(
                self.directions, left, zip(*drawn, strict=True), strict=True
            )
        ]
        coefficients, lucks, unknown = (np.array(part) for part in zip(*seen, strict=True))
        return Wide(
            self.strong,
            self.directions,
            chain.unit * coefficients,
            chain.unit * lucks,
            tuple(warps),
            self.sign,
            float(unknown.max()),
            self._validation(),
        )

    def _validation(self) -> Validation:
        """A run that shows only a bound is at that bound, unless the model agrees with it."""
        _, rank, *bands = self.foreseen
        observed = np.clip(bands[0], self.low, self.high)
        rank = np.where((observed == bands[0]) & (self.low < self.high), 0.5, rank)
        if self.sign > 0:
            return Validation(observed, bands[0], bands[1], bands[2], rank)
        return Validation(1 - observed, 1 - bands[0], 1 - bands[2], 1 - bands[1], 1 - rank)

    def _seen(
        self,
        direction: Array,
        errors: Array,
        constants: Array,
        noises: Array,
        slopes: Array,
        curvatures: Array,
        few: Array,
        bent: Array,
    ) -> tuple[Array, Array, float]:
        """One path's draws as coefficients of `path_terms` and of its luck; and `unknown`."""
        inputs, size = self.inputs, self.inputs.size
        weak = slopes.copy()
        weak[:, self.strong] = 0
        series = weak * inputs.series[:, None]
        series[1] += (curvatures + few[:, :1] / np.sqrt(2 * size)) * inputs.smooth
        series[2] += few[:, 1:2] / np.sqrt(6 * size) * inputs.smooth
        parts, variances = self._projected(series, direction)
        beyond = np.maximum(1 - _FACTORIALS @ inputs.series**2, 0)
        noises = noises**2 + weak**2 @ beyond
        series[0] -= parts[0][:, -1:] * direction
        variances[0] += _UNSEEN * slopes.var(axis=0).sum()
        lucks = self._luck(series, variances, noises, errors)

        plane = (slopes**2).sum(axis=1).mean()
        curved = (bent**2).sum(axis=1).mean() + 2 * (curvatures**2).sum(axis=1).mean()
        total = plane + curved + (few[:, :2] ** 2).sum(axis=1).mean() + noises.mean()
        doubt = slopes.var(axis=0).sum() + 2 * curvatures.var(axis=0).sum() + bent.var(axis=0).sum()
        self.off_plane = (curved + noises.mean()) / total
        self.crease = self._crease(curvatures.mean(axis=0), bent.mean(axis=0))
        columns = [constants, slopes[:, self.strong], *parts, few[:, 2:], bent]
        return np.column_stack(columns), lucks, (doubt + noises.mean()) / total

    def _crease(self, curvatures: Array, bent: Array) -> tuple[int, Array]:
        """Were the chief bend a crease between two paths: its sign, and their gap in each run."""
        count = min(len(self.strong), CROSSED)
        form = np.zeros((count + 1, count + 1))  # with the direction, as `bends` begins
        form[np.triu_indices(count + 1, 1)] = bent[: count * (count + 1) // 2] / 2
        own = curvatures[self.strong] + bent[-2 * len(self.strong) : -len(self.strong)]
        values, axes = np.linalg.eigh((form + form.T)[:-1, :-1] + np.diag(own[:count]))
        chief = np.abs(values).argmax()
        along = self.inputs.values[:, self.strong[:count]] @ axes[:, chief]
        # The square that best fits |t| is 0.4 t², and the gap is twice the crease.
        return 1 if values[chief] > 0 else -1, 5 * abs(values[chief]) * self.chain.unit * along

    def _projected(self, series: Array, direction: Array) -> tuple[list[Array], Array]:
        """Each order's regression on the same polynomial of the features, and its variance left.

        Normal scores with the correlation ρ have E[Heₙ Heₙ] = n! ρⁿ.
        """
        correlation = self.inputs.correlation
        loadings = np.zeros((self.inputs.size, len(self.strong) + 1))
        loadings[self.strong, np.arange(len(self.strong))], loadings[:, -1] = 1, direction
        ties = correlation @ loadings
        parts, variances = [], []
        for order, own in enumerate(series, 1):
            shared = own @ ties**order
            parts.append(shared @ np.linalg.pinv((loadings.T @ ties) ** order, 1e-9, True))
            whole = ((own @ correlation**order) * own).sum(axis=1)
            variances.append(np.maximum(whole - (parts[-1] * shared).sum(axis=1), 0))
        return parts, _FACTORIALS[:, None] * np.array(variances)

    def _luck(self, series: Array, variances: Array, noises: Array, errors: Array) -> Array:
        """The rest of each draw by its cumulants, through Cornish and Fisher's expansion."""
        first, second, third = series
        second[:, self.strong] = third[:, self.strong] = 0
        # The sums are those of independent factors. Correlated ones count as fewer and larger.
        second *= np.sqrt(np.maximum(variances[1] / (2 * (second**2).sum(axis=1) + 1e-100), 1))[
            :, None
        ] ** (4 / 3)
        chances = self.rng.standard_normal((3, DRAWS))
        total, count = variances.sum(axis=0) + noises, len(errors)
        own_skew = skew(errors) + chances[0] * np.hypot(np.sqrt(6 / count), _SHAPE_DOUBTS[0])
        own_tails = kurtosis(errors) + chances[1] * np.hypot(np.sqrt(24 / count), _SHAPE_DOUBTS[1])
        cubed = (second * (6 * first**2 + 8 * second**2 + third * (36 * first + 108 * third))).sum(
            1
        )
        # Cubes have tails too heavy for the expansion, so their part is only known in size.
        fourth = 48 * (second**4).sum(axis=1) + 3240 * (third**4).sum(axis=1) * np.exp(chances[2])
        skewness = np.clip((cubed + own_skew * noises**1.5) / total**1.5, -1.5, 1.5)
        tails = np.clip((fourth + own_tails * noises**2) / total**2, -0.6, 3)
        terms = [1 - skewness**2 / 36, skewness / 6, tails / 24 - skewness**2 / 18]
        return np.column_stack(terms) * np.sqrt(total)[:, None]
