"""One factor's distribution, as a table of its value against its normal score.

Sampling, truncating and moving a factor all work on this table, so they cost the same for every
family of distributions, and reach as far into the tails.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError

REACH = 12.0  # normal scores beyond this have probability 2e-33
SCORES = np.linspace(-REACH, REACH, 8193)  # linear interpolation between these is good to 1e-6 σ
_MASS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_MIDDLE = len(SCORES) // 2
_TRUSTED = 5.0  # scores within which a quantile is taken as SciPy gives it
_SLOPE_STEPS = 100  # about 0.3σ
_LEAST_TAIL = 0.7  # an empirical tail's deviation, over that of the measurements
_KERNEL_POINTS = 2000  # a longer column of measurements is summarised by this many quantiles
_STILL = "it does not vary. Give it a spread, or take it out of the factors."
_PLAIN_NAMES = {
    "norm": "normal",
    "lognorm": "lognormal",
    "triang": "triangular",
    "weibull_min": "weibull",
    "gumbel_r": "gumbel",
    "expon": "exponential",
    "invweibull": "frechet",
    "t": "student",
}


def _mended(values: Array, sound: Array) -> Array:
    """One tail's quantiles, with those that cannot be trusted replaced by a straight line.

    `values` go from the median outwards, and `sound` marks the trusted ones. The line continues the
    slope from before the first that is not.
    """
    if sound.all():
        return values
    last = max(int(sound.argmin()) - 1, 1)
    back = min(last, _SLOPE_STEPS)
    slope = (values[last] - values[last - back]) / back
    return np.append(values[:last], values[last] + slope * np.arange(len(values) - last))


@dataclass(frozen=True, eq=False)
class Marginal:
    """A continuous distribution, with the usual methods of a frozen SciPy one."""

    values: Array  # at evenly spaced scores: SCORES, or only three for a normal one
    ends: tuple[float, float]
    label: str
    proportional: bool = False  # whether the spread follows the nominal value, as for "±3%"
    samples: int | None = None  # the measured parts that it rests on, if it is not known exactly
    distinct: int | None = None  # how many of those differ, if the distribution is empirical
    movable: bool = False  # whether a design's variables set it
    yearly: bool = False  # whether it is drawn anew each year
    characteristic: float | None = None  # the value that a structural code's partial factor is on

    @classmethod
    def normal(cls, mean: float = 0.0, std: float = 1.0) -> "Marginal":
        if not mean + std > mean:
            raise InputError(_STILL)
        return cls(mean + std * np.array([-REACH, 0, REACH]), (-np.inf, np.inf), "normal")

    @classmethod
    def of(cls, distribution: Any, low: float = -np.inf, high: float = np.inf) -> "Marginal":
        """A frozen SciPy distribution, truncated to [low, high]."""
        is_whole = (low, high) == (-np.inf, np.inf)
        if isinstance(distribution, cls) and is_whole:
            return distribution
        family = getattr(getattr(distribution, "dist", None), "name", "custom")
        if family == "norm" and is_whole:
            with np.errstate(all="ignore"):
                mean, variance = distribution.stats()
            if 0 < variance < np.inf and np.isfinite(mean):
                return cls.normal(mean, np.sqrt(variance))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # some families complain about their far tails
            if not np.isfinite(distribution.ppf(0.5)):
                raise InputError("its parameters are not valid. Is the spread positive?")
            under, over = distribution.cdf(low), distribution.sf(high)
            kept = distribution.sf(low) - over if under > 0.5 else distribution.cdf(high) - under
            if not kept > 0:
                raise InputError("no value lies between low and high. Widen them, or check units.")
            below, above = under + kept * ndtr(SCORES), over + kept * ndtr(-SCORES)
            lower = below < above
            values = np.empty(len(SCORES))
            values[lower] = distribution.ppf(below[lower])
            values[~lower] = distribution.isf(above[~lower])
            # SciPy's far quantiles can be wrong, so each must give its probability back.
            ratio = np.where(
                lower, distribution.cdf(values) / below, distribution.sf(values) / above
            )
        first, last = distribution.support()
        ends = max(float(first), low), min(float(last), high)
        sound = np.isfinite(values) & ((np.abs(SCORES) < _TRUSTED) | (np.abs(ratio - 1) < 0.5))
        for outwards in (slice(_MIDDLE, None), slice(_MIDDLE, None, -1)):
            values[outwards] = _mended(values[outwards], sound[outwards])
        values[_MIDDLE:] = np.maximum.accumulate(values[_MIDDLE:])
        values[_MIDDLE::-1] = np.minimum.accumulate(values[_MIDDLE::-1])
        if not np.ptp(values) > 0:
            raise InputError(_STILL)
        label = getattr(distribution, "label", None) or family
        return Marginal(
            np.clip(values, *ends),
            ends,
            _PLAIN_NAMES.get(label, label),
            samples=getattr(distribution, "samples", None),
            distinct=getattr(distribution, "distinct", None),
        )

    @classmethod
    def empirical(cls, measurements: Array) -> "Marginal":
        """Measurements, smoothed by a Gaussian kernel that keeps their mean and variance."""
        count = len(measurements)
        mean, std = measurements.mean(), measurements.std(ddof=1)
        z = (measurements - mean) / std
        if count > _KERNEL_POINTS:
            z = np.quantile(z, (np.arange(_KERNEL_POINTS) + 0.5) / _KERNEL_POINTS)
        width = 0.9 * count**-0.2  # Silverman's rule
        z *= np.sqrt(1 - width**2) / z.std()
        grid = np.linspace(z.min() - REACH * width, z.max() + REACH * width, 2049)
        gaps = (grid[:, None] - z) / width
        below, above = ndtr(gaps).mean(axis=1), ndtr(-gaps).mean(axis=1)
        scores = np.where(below < above, ndtri(below), -ndtri(above))
        table = np.interp(SCORES, scores, grid)
        # Beyond the last measurements the kernel would end the tail. It goes on as a normal one.
        last = float(-ndtri(1 / (count + 1)))
        for side in (-1, 1):
            inner, edge = np.interp(side * np.array([last / 2, last]), SCORES, table)
            slope = max(abs(edge - inner) / (last / 2), _LEAST_TAIL)
            beyond = side * SCORES > last
            table[beyond] = edge + slope * (SCORES[beyond] - side * last)
        table -= _MASS @ table
        values = mean + std * table / np.sqrt(_MASS @ table**2)
        distinct = len(np.unique(measurements))
        return cls(values, (-np.inf, np.inf), "empirical", samples=count, distinct=distinct)

    def shown(self, x: float) -> float | str:
        """The factor's value as the user and the simulator see it, from the number x in an array.

        The two differ only for a discrete factor, whose value may be a word or an integer.
        """
        return x

    def coded(self, value: Any) -> float:
        """The number that stands in arrays for a factor's value, which may be a word."""
        return float(value)

    def at_score(self, z: Array) -> Array:
        """The factor's values at the normal scores z."""
        place = (np.clip(z, -REACH, REACH - 1e-9) + REACH) / self._step
        cell = place.astype(np.intp)
        return self.values.take(cell) + (place - cell) * self._rises.take(cell)

    def score(self, x: ArrayLike) -> Array:
        """The normal scores of the factor's values x."""
        return np.interp(np.asarray(x, dtype=float), self.values, self._scores)

    def extended_score(self, x: Array) -> Array:
        """The normal scores of the values x, which go on in a straight line beyond ±5."""
        ends = np.array([-_TRUSTED, _TRUSTED]) / (2 if np.isfinite(self.ends).all() else 1)
        held = np.clip(x, *self.at_score(ends))
        z = self.score(held)
        return z + (x - held) / np.maximum(self.stretch(z), 1e-300)

    @property
    def _scores(self) -> Array:
        return SCORES[:: (len(SCORES) - 1) // (len(self.values) - 1)]

    @property
    def _step(self) -> float:
        return 2 * REACH / (len(self.values) - 1)

    @cached_property
    def _rises(self) -> Array:
        return np.diff(self.values)

    def stretch(self, z: Array) -> Array:
        """The slope dx/dz of the factor's value against its normal score, at the scores z."""
        return np.interp(z, self._scores[1:] - self._step / 2, self._rises) / self._step

    def moved(self, shift: float = 0.0, spread: float = 1.0) -> "Marginal":
        """This distribution with `shift` added to its mean, and its spread multiplied."""
        mean = self.mean()
        low, high = (mean + shift + spread * (end - mean) for end in self.ends)
        values = mean + shift + spread * (self.values - mean)
        return replace(self, values=values, ends=(low, high))

    def centred_on(self, mean: float) -> "Marginal":
        """This distribution moved to a new mean. A spread given as a percentage scales with it."""
        spread = abs(mean / self.mean()) if self.proportional else 1.0
        return self.moved(mean - self.mean(), spread)

    def support(self) -> tuple[float, float]:
        return self.ends

    def median(self) -> float:
        return float(self.values[len(self.values) // 2])

    def mean(self) -> float:
        return self.median() + self._moments[0]

    def var(self) -> float:
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean less the median, and the variance."""
        if len(self.values) < len(SCORES):
            return 0.0, float(self._rises[0] / REACH) ** 2
        apart = self.values - self.median()
        return float(_MASS @ apart), float(_MASS @ (apart - _MASS @ apart) ** 2)

    @cached_property
    def hermite(self) -> Array:
        """The coefficients of the standardised factor, as a Hermite series in its normal score z.

        They are those of He₁(z), He₂(z) and He₃(z). A normal factor has (1, 0, 0).
        """
        if len(self.values) < len(SCORES):
            return np.array([1.0, 0, 0])
        terms = np.array([SCORES, (SCORES**2 - 1) / 2, (SCORES**3 - 3 * SCORES) / 6])
        return terms @ (_MASS * (self.values - self.mean())) / self.std()

    def std(self) -> float:
        return float(np.sqrt(self.var()))

    def width(self) -> float:
        """A measure of spread that heavy tails do not inflate.

        It is the standard deviation, or the distance from the 16% to the 84% quantile if that is
        less.
        """
        return min(self.std(), float(np.ptp(self.at_score(np.array([-1.0, 1.0])))))

    def cdf(self, x: ArrayLike) -> Array:
        return np.where(np.less_equal(x, self.ends[0]), 0, ndtr(self.score(x)))[()]

    def sf(self, x: ArrayLike) -> Array:
        return np.where(np.greater_equal(x, self.ends[1]), 0, ndtr(-self.score(x)))[()]

    def pdf(self, x: ArrayLike) -> Array:
        z = self.score(x)
        inside = np.greater(x, self.values[0]) & np.less(x, self.values[-1])
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / np.maximum(self.stretch(z), 1e-300)
        return np.where(inside, density, 0)[()]

    def ppf(self, q: ArrayLike) -> Array:
        return self.at_score(ndtri(q))

    def isf(self, q: ArrayLike) -> Array:
        return self.at_score(-ndtri(q))

    def rvs(self, size: int | tuple[int, ...] = (), random_state: Any = None) -> Array:
        return self.ppf(np.random.default_rng(random_state).random(size))

    def __repr__(self) -> str:
        return f"<{self.label} distribution, mean {self.mean():.6g}, std {self.std():.6g}>"
