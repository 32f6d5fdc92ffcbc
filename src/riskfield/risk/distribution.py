"""The risk distribution: a mixture of beta distributions over the tolerance α.

Someone with tolerance α counts a point as failing when its probability of failing, its
*membership*, exceeds α. If n(α) of M points do, they believe the risk is
Beta(n(α) + 1, M − n(α) + 1). With weighted points, M is the number of plain points that would give
the same variance.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, require_share
from riskfield.thresholds.risk import DRAW_SMOOTHING

LEVEL = 0.9

_MOST_POINTS = 1e18  # no sample is trusted to resolve a risk finer than one in this many
_MOST_EXACT = 400  # a longer mixture has neighbours merged, keeping their mean and variance
_TAIL_EDGES = np.geomspace(1e-9, 1 / 300, 20)
_EDGES = np.concatenate([_TAIL_EDGES, np.linspace(0, 1, 257)[1:-1], 1 - _TAIL_EDGES[::-1]])
_ZOOMS = 9  # each makes the grid about the interval's ends three times finer


class RiskDistribution:
    """What is known of a risk. It behaves as a frozen SciPy distribution on [0, 1]."""

    def __init__(self, a: Array, b: Array, mass: Array) -> None:
        self._a, self._b, self._mass = a, b, mass / mass.sum()
        self._means, self._variances = _moments(a, b)
        self._shortest: dict[float, tuple[float, float]] = {}

    @classmethod
    def from_counts(cls, failures: int, runs: int) -> "RiskDistribution":
        """The risk from a count of failures, valid only if the runs are a random sample."""
        return cls(np.array([failures + 1.0]), np.array([runs - failures + 1.0]), np.ones(1))

    @classmethod
    def from_memberships(
        cls, memberships: ArrayLike, weights: ArrayLike | None = None, *, eta: Any = None
    ) -> "RiskDistribution":
        """The risk's distribution from sampled parts, given each one's probability of failing.

        It is a mixture of beta distributions over a tolerance α: a part counts as failing if its
        entry of `memberships` exceeds α. `eta` is the distribution of α, and is uniform by default.
        `weights` are the parts' importance weights, and are equal by default.
        """
        m = np.asarray(memberships, dtype=float)
        if m.ndim != 1 or not len(m) or not (m.min() >= 0 and m.max() <= 1):
            raise InputError("Memberships must be a list of probabilities between 0 and 1.")
        order = np.argsort(-m, kind="stable")
        w = np.ones(len(m)) if weights is None else np.asarray(weights, dtype=float)[order]
        # Component k counts the k points of highest membership; α then lies between two of them.
        steps = np.concatenate([[1.0], np.minimum.accumulate(chance_below(eta, m[order])), [0.0]])
        mass = -np.diff(steps)
        a, b = _beta_parameters(w / w.sum())
        a, b, mass = a[mass > 0], b[mass > 0], mass[mass > 0]
        return cls(a, b, mass) if len(mass) <= _MOST_EXACT else cls(*_merged(a, b, mass))

    @classmethod
    def from_draws(cls, risks: Array) -> "RiskDistribution":
        """The distribution of these equally likely risks, each smoothed into a narrow beta."""
        risks = np.sort(np.clip(risks, 1 / _MOST_POINTS, 1 - 1e-6))
        a = np.full(len(risks), np.clip(DRAW_SMOOTHING * np.log(risks).std(), 0.01, 0.5) ** -2)
        return cls(a, np.maximum(a / risks - a, 1), np.ones(len(risks)))

    def blended(self, other: "RiskDistribution") -> "RiskDistribution":
        """The mixture of this distribution and the other, in equal shares."""
        a, b, mass = np.hstack([self.components(), other.components()])
        order = np.argsort(a / (a + b))
        return RiskDistribution(a[order], b[order], mass[order])

    def plus(self, risks: Array) -> "RiskDistribution":
        """The distribution of this risk plus an independent one, of which `risks` are draws."""
        draws = self.rvs(len(risks), 0)
        if self.bounds[0] == 0:  # the runs show no failure, so its low draws are only its prior's
            draws[draws < np.quantile(draws, 2 * (1 - LEVEL))] = 0
        return RiskDistribution.from_draws(draws + risks)

    def scaled(self, factor: float, error: float) -> "RiskDistribution":
        """The distribution of this risk times a factor with the relative deviation `error`."""
        means = np.clip(factor * self._means, 1 / _MOST_POINTS, 1 - 1e-6)
        squares = self._variances / self._means**2 + error**2  # the coefficients of variation
        size = np.maximum((1 - means) / (means * squares) - 1, 1 / np.minimum(means, 1 - means))
        return RiskDistribution(means * size, (1 - means) * size, self._mass)

    def components(self) -> Array:
        """The mixture as three rows: each beta distribution's a, its b, and its weight."""
        return np.array([self._a, self._b, self._mass])

    def mean(self) -> float:
        return float(self._mass @ self._means)

    def var(self) -> float:
        return float(self._mass @ (self._variances + (self._means - self.mean()) ** 2))

    def std(self) -> float:
        return float(np.sqrt(self.var()))

    def median(self) -> float:
        return float(self.ppf(0.5))

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _sum(self, function: Any, x: ArrayLike, beyond: float) -> Any:
        """The weighted sum of function(a, b, x) over the mixture's distributions Beta(a, b).

        To save time, the function is taken as 0 where x is far below a distribution's mean, and as
        `beyond` where x is far above it.
        """
        at = np.asarray(x, dtype=float)
        reach = 10 * np.sqrt(self._variances) + 40 / (self._a + self._b)
        total = np.empty(at.size)
        for start in range(0, at.size, 4096):
            part = at.ravel()[start : start + 4096]
            offset = part[:, None] - self._means
            rows, columns = np.nonzero(np.abs(offset) <= reach)
            near = function(self._a[columns], self._b[columns], np.clip(part[rows], 0, 1))
            total[start : start + 4096] = beyond * ((offset > reach) @ self._mass) + np.bincount(
                rows, near * self._mass[columns], len(part)
            )
        return np.where(np.isnan(at), np.nan, total.reshape(at.shape))

    def pdf(self, x: ArrayLike) -> Any:
        inside = np.greater_equal(x, 0) & np.less_equal(x, 1)
        return np.where(inside, self._sum(_beta_density, x, 0.0), 0)[()]

    def cdf(self, x: ArrayLike) -> Any:
        below = np.minimum(self._sum(special.betainc, x, 1.0), 1)
        return np.where(np.greater_equal(x, 1), 1, below)[()]

    def sf(self, x: ArrayLike) -> Any:
        return 1 - self.cdf(x)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """A grid of risks that is dense where the probability lies, and the CDF on that grid."""
        picks = np.searchsorted(np.cumsum(self._mass), np.linspace(0.002, 0.998, 20))
        offsets = np.array([-3, -1.2, 1.2, 4])[:, None] * np.sqrt(self._variances[picks])
        x = np.unique(np.append(np.clip(self._means[picks] + offsets, 0, 1), [0.0, 1.0]))
        return x, np.maximum.accumulate(self.cdf(x))

    def ppf(self, q: ArrayLike) -> Any:
        share = np.asarray(q, dtype=float)
        x, below = self._table
        cell = np.clip(np.searchsorted(below, share), 1, len(x) - 1)
        root = find_root(
            lambda at, wanted: self.cdf(at) - wanted,
            (x[cell - 1], x[cell]),
            args=(share,),
            tolerances={"xrtol": 1e-11, "fatol": 1e-14},
        ).x
        return np.where((share == 0) | (share == 1), share, root)[()]

    def isf(self, q: ArrayLike) -> Any:
        return self.ppf(1 - np.asarray(q, dtype=float))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        rng = np.random.default_rng(random_state)
        picks = rng.choice(len(self._mass), size=size, p=self._mass)
        return rng.beta(self._a[picks], self._b[picks])

    def interval(self, confidence: float = LEVEL) -> tuple[float, float]:
        """The interval with equal probability on each side, as in SciPy."""
        low, high = self.ppf([(1 - confidence) / 2, (1 + confidence) / 2])
        return float(low), float(high)

    def shortest_interval(self, level: float = LEVEL) -> tuple[float, float]:
        """The shortest interval that holds the risk with this probability."""
        require_share("The level", level)
        if level not in self._shortest:
            self._shortest[level] = self._find_shortest(level)
        return self._shortest[level]

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval to quote: the shortest one, stretched to the mean if that lies outside."""
        low, high = self.shortest_interval()
        return min(low, self.mean()), max(high, self.mean())

    def _find_shortest(self, level: float) -> tuple[float, float]:
        """The shortest interval with this probability, on a grid that is refined at its ends."""
        x, below = self._table
        for _ in range(_ZOOMS):
            shares = np.append(below[below < 1 - level], 1 - level)
            lows, highs = np.interp(shares, below, x), np.interp(shares + level, below, x)
            lows[0] = 0.0
            best = np.argmin(highs - lows)
            cells = np.searchsorted(x, [lows[best], highs[best]])
            around = x[np.clip([cells - 2, cells + 2], 0, len(x) - 1)]
            finer = np.linspace(around[0], around[1], 13)[1:-1].ravel()
            x, first = np.unique(np.append(x, finer), return_index=True)
            below = np.maximum.accumulate(np.append(below, self.cdf(finer))[first])
        return float(lows[best]), float(highs[best])

    def to_dict(self) -> dict[str, Any]:
        return {
            "mean": self.mean(),
            "median": self.median(),
            "std": self.std(),
            "interval": list(self.bounds),
            "level": LEVEL,
        }

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"<risk {self.mean():.3g}, {LEVEL:.0%} interval {low:.3g} to {high:.3g}>"


def chance_below(eta: Any, memberships: Array) -> Array:
    """The probability that a random tolerance α is strictly below each of the `memberships`.

    A part counts as failing if its membership, its probability of failing, exceeds α. `eta` is the
    distribution of α, which may have atoms, or None for a uniform one.
    """
    if eta is None:
        return memberships
    if not hasattr(eta, "cdf") or eta.cdf(-1e-12) > 1e-9 or not eta.cdf(1.0) > 1 - 1e-9:
        raise InputError("eta must be a distribution on [0, 1], such as stats.beta(2, 2).")
    return eta.cdf(np.nextafter(memberships, -1))


def _beta_parameters(w: Array) -> tuple[Array, Array]:
    """The parameters (a, b) of the risk's beta distribution if the first k points fail, for each k.

    `w` holds the sampled points' weights, which sum to 1, and k runs from none to all of them. The
    estimate p, the failing points' total weight, has the variance Σ wᵢ² (1ᵢ − p)², where 1ᵢ is 1 if
    point i fails. So it is worth p(1 − p) / variance unweighted points.
    """
    first, rest = np.cumsum(w)[:-1], np.cumsum(w[::-1])[-2::-1]
    variance = np.cumsum(w**2)[:-1] * rest**2 + np.cumsum(w[::-1] ** 2)[-2::-1] * first**2
    points = np.minimum((first * rest + 1e-300) / (variance + 1e-300), _MOST_POINTS)
    points[first * rest < 1e-140] = _MOST_POINTS
    # With no point counted, or all, the resolution is that of the points nearest to the change.
    ends = [1 / max(float(np.median(near)), 1 / _MOST_POINTS) for near in (w[:64], w[-64:])]
    a = np.concatenate([[0], first * points, [min(ends[1], len(w))]])
    b = np.concatenate([[max(ends[0], len(w))], rest * points, [0]])
    return a + 1, b + 1


def _moments(a: Array, b: Array) -> tuple[Array, Array]:
    """The means and the variances of beta distributions."""
    total = a + b
    return a / total, a / total * (b / total) / (total + 1)


def _merged(a: Array, b: Array, mass: Array) -> tuple[Array, Array, Array]:
    """A mixture of fewer beta distributions that approximates the given one, as (a, b, mass).

    The given one has the components Beta(a, b), in order, with the weights `mass`. Each group of
    neighbours becomes one component with the group's mean and variance.
    """
    means, variances = _moments(a, b)
    starts = np.unique(np.append(0, np.searchsorted(np.cumsum(mass), _EDGES)))
    # A component that spans an edge keeps a group to itself.
    starts = np.unique(np.append(starts, starts[mass[starts % len(mass)] > 1 / 256] + 1))
    starts = starts[starts < len(mass)]
    total = np.add.reduceat(mass, starts)
    sizes = np.diff(starts, append=len(mass))
    share = mass / np.repeat(total, sizes)
    mean = np.add.reduceat(share * means, starts)
    rest = np.add.reduceat(share * b / (a + b), starts)
    apart = means - np.repeat(mean, sizes)
    size = mean * rest / np.add.reduceat(share * (variances + apart**2), starts) - 1
    size = np.maximum(size, 1e-9)
    return mean * size, rest * size, total


def _beta_density(a: Array, b: Array, x: Array) -> Array:
    return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))
