"""A factor that takes only some values: numbers, or words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError, suggestion
from riskfield.problem.conditions import Setting, setting
from riskfield.problem.marginal import SCORES, Marginal

MOST_VALUES = 100_000
MOST_WORDS = 50

_RAREST = 1e-15  # of the values that are kept from a distribution with no last one


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """The distribution of a factor that takes only the values `atoms`, with these `weights`.

    Each value takes up an interval of the normal scores. In arrays a word is its index in `words`.
    """

    atoms: Array = field(kw_only=True)
    weights: Array = field(kw_only=True)
    words: tuple[str, ...] = field(kw_only=True, default=())

    @classmethod
    def among(cls, values: Sequence[Any], weights: Sequence[float] | None = None) -> "Discrete":
        """The distribution of these numbers or words, with equal weights unless they are given.

        A value that is given twice counts twice. The weights need not add up to 1.
        """
        given = [setting("values", value) for value in values]
        mass = np.ones(len(given)) if weights is None else np.array(weights, dtype=float)
        if mass.shape != (len(given),) or not (np.isfinite(mass) & (mass >= 0)).all():
            raise InputError(f"it has {len(given)} values. Give as many weights, none below zero.")
        if len({isinstance(value, str) for value in given}) > 1:
            raise InputError("its values mix numbers and words. Give one kind.")
        kept, places = np.unique(np.array(given)[mass > 0], return_inverse=True)
        if len(kept) < 2:
            raise InputError("it has fewer than two values that can occur. Make it a constant.")
        words = tuple(kept.tolist()) if isinstance(given[0], str) else ()
        if len(words) > MOST_WORDS:
            raise InputError(
                f"the factor has {len(words)} different text values, and the limit is "
                f"{MOST_WORDS}. Merge values that act alike."
            )
        atoms = np.arange(len(kept), dtype=float) if words else kept.astype(float)
        mass = np.bincount(places, mass[mass > 0]) / mass.sum()
        table = atoms[np.searchsorted(_cuts(mass), SCORES)]
        return cls(table, (atoms[0], atoms[-1]), "discrete", atoms=atoms, weights=mass, words=words)

    @classmethod
    def of_scipy(cls, distribution: Any) -> "Discrete":
        """One of SciPy's discrete distributions, without its negligible far values."""
        if hasattr(listing := getattr(distribution, "dist", distribution), "xk"):
            return cls.among(
                (listing.xk + distribution.support()[0] - listing.xk.min()).tolist(), listing.pk
            )
        low, high = (
            distribution.ppf(_RAREST),
            min(distribution.ppf(1 - _RAREST), distribution.support()[1]),
        )
        if not high - low < MOST_VALUES:
            raise InputError(
                f"its parameters are not valid, or it has over {MOST_VALUES:,} values. Check "
                "them, or use a continuous distribution."
            )
        values = np.arange(low, high + 1)
        return cls.among(values.tolist(), distribution.pmf(values))

    def _nearest(self, x: ArrayLike) -> Indices:
        return np.searchsorted((self.atoms[1:] + self.atoms[:-1]) / 2, np.asarray(x, dtype=float))

    def at_score(self, z: Array) -> Array:
        return self.atoms[np.searchsorted(_cuts(self.weights), z)]

    def score(self, x: ArrayLike, within: Array | float = 0.5) -> Array:
        """The normal score of each value x of this discrete factor.

        Each value takes up an interval of scores. `within` picks one score: it is the share of the
        value's probability that lies below it.
        """
        at = self._nearest(x)
        below = np.cumsum(self.weights) - self.weights
        above = np.cumsum(self.weights[::-1])[::-1] - self.weights
        under = below[at] + within * self.weights[at]
        over = above[at] + (1 - within) * self.weights[at]
        return np.where(under < over, ndtri(under), -ndtri(over))

    def cdf(self, x: ArrayLike) -> Array:
        below = np.append(0, np.cumsum(self.weights))
        return below[np.searchsorted(self.atoms, np.asarray(x, dtype=float), side="right")]

    def sf(self, x: ArrayLike) -> Array:
        return 1 - self.cdf(x)

    def mean(self) -> float:
        return float(self.weights @ self.atoms)

    def var(self) -> float:
        return float(self.weights @ (self.atoms - self.mean()) ** 2)

    def width(self) -> float:
        """The standard deviation, or half the smallest gap between values if that is more.

        Measured by this, a rare value next to a common one does not look far out.
        """
        return max(self.std(), float(np.diff(self.atoms).min()) / 2)

    def moved(self, shift: float = 0.0, spread: float = 1.0) -> Marginal:
        raise InputError("a discrete factor has no mean to move. Change its values or weights.")

    def shown(self, x: float) -> Setting:
        if self.words:
            return self.words[round(x)]
        return int(x) if (self.atoms % 1 == 0).all() and x % 1 == 0 else x

    def coded(self, value: Any) -> float:
        if not self.words:
            return float(value)
        for index, word in enumerate(self.words):
            if word.casefold() == str(value).strip().casefold():
                return float(index)
        raise InputError(f"{value!r:.40} is not one of its values. {suggestion(value, self.words)}")


def _cuts(weights: Array) -> Array:
    """The normal scores that separate successive values with these probabilities."""
    below, above = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1]
    return np.where(below < above, ndtri(np.minimum(below, 1)), -ndtri(np.minimum(above, 1)))
