"""The predictive distribution of a response at m points, and all that is derived from it.

It is a mixture with one component for each of a surrogate's averaged models. The usual component
is a Student distribution, seen through an increasing warp. Components work on the scale that the
response is modelled in, and `Prediction` converts from and to the user's unit.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from riskfield.core.arrays import Array
from riskfield.surrogates import tails
from riskfield.surrogates.scale import UNSCALED, Scale
from riskfield.surrogates.subset import systematic_sample
from riskfield.surrogates.warp import NO_WARP, Warp
from riskfield.thresholds.surrogates import STUDENT_DF

MODELS_FOR_DRAWS = 8  # enough of a mixture's components for draws and covariances
_MODELS_FOR_MARGINS = 3


@dataclass(frozen=True, kw_only=True)
class Weighted:
    """One of several models in an average. Their weights sum to 1."""

    weight: float = 1.0


W = TypeVar("W", bound=Weighted)


def thinned(models: Sequence[W], count: int) -> tuple[W, ...]:
    """At most `count` evenly spaced models of an average, with weights that sum to 1 again."""
    kept = models[:: -(-len(models) // count)]
    total = sum(model.weight for model in kept)
    return tuple(replace(model, weight=model.weight / total) for model in kept)


@dataclass(frozen=True, kw_only=True)
class Component(Weighted, ABC):
    """One averaged model's distribution of the response at each of m points.

    Values and limits are scaled to be of order 1, as the response is modelled.
    """

    df: float = STUDENT_DF  # of the Student variable t that `quantile` maps to the response

    @abstractmethod
    def quantile(self, t: Array) -> Array:
        """The response's quantile at each point that matches the value `t` of Student's T.

        So t = 0 gives the median. `t` is broadcast against the points.
        """

    @abstractmethod
    def outside(self, low: float, high: float) -> Array:
        """The probability (m,) of a response outside [low, high]. An end may be infinite."""

    @abstractmethod
    def margin(self, limit: float) -> tuple[Array, Array]:
        """The location and the scale, each (m,), of the response's height above the limit."""

    def mean_margin(self, limit: float) -> Array:
        """The location, at each point, of the response's height above the limit.

        This is the first result of `margin`, which a subclass may have a quicker way to get.
        """
        return self.margin(limit)[0]

    def members(self, scale: Scale) -> tuple[Array, Array]:
        """The response's median at each point, and its standard deviation about that.

        `scale` converts both to the user's unit. A subclass that holds several posterior draws
        gives a row for each in place of the median.
        """
        middle, upper = scale.response(self.quantile(np.array([[0.0], [1.0]])))
        return middle, upper - middle


@dataclass(frozen=True)
class Student(Component):
    """The distribution of y, where warp(y) = location + scale × t, and t is Student's."""

    location: Array
    scale: Array
    warp: Warp = NO_WARP

    def quantile(self, t: Array) -> Array:
        return self.warp.invert(self.location + t * self.scale)

    def outside(self, low: float, high: float) -> Array:
        ends = self.warp.image(low), self.warp.image(high)
        return tails.outside(self.location, self.scale, self.df, *ends)

    def margin(self, limit: float) -> tuple[Array, Array]:
        height, stretch = self.warp.linearised(self.location, np.array(limit))
        return height, stretch * self.scale


@dataclass(frozen=True)
class Prediction:
    """The posterior of a response at each of m points: a mixture of `components`.

    Limits and values are in the user's unit. Margins, the response's heights above a limit, are on
    the model's `scale`, so that they are of order 1. Unless a method says otherwise, it returns
    (m,).
    """

    components: Sequence[Component]
    scale: Scale = UNSCALED

    def prob_outside(self, low: float, high: float) -> Array:
        """The probability that the response lies outside [low, high]. An end may be infinite."""
        ends = self.scale.limits(low, high)
        return np.minimum(sum(part.weight * part.outside(*ends) for part in self.components), 1)

    def margin(self, limit: float, models: int = _MODELS_FOR_MARGINS) -> Array:
        """The expected height of the response above the limit at each point, in scaled units.

        It averages at most `models` of the mixture's components. A component's Box-Cox transform is
        linearised at the limit, so the height is smooth even far from it.
        """
        limit = self.scale.scaled(limit)
        parts = thinned(self.components, models)
        return np.sum([part.weight * part.mean_margin(limit) for part in parts], axis=0)

    def margin_std(self, limit: float) -> Array:
        """The posterior standard deviation of the response's height above the limit.

        It is in the scaled units of `margin`, and counts the variance both within the averaged
        models and between them.
        """
        parts = thinned(self.components, _MODELS_FOR_MARGINS)
        heights, scales = np.stack([part.margin(self.scale.scaled(limit)) for part in parts], 1)
        return np.sqrt([part.weight for part in parts] @ scales**2 + heights.var(axis=0))

    def quantiles(self, t: Array) -> Array:
        """Each averaged model's quantile of the response at each point, (models, points).

        The quantile is the one that matches the value `t` of Student's T, so t = 0 gives medians.
        """
        return self.scale.response(np.array([part.quantile(t) for part in self.components]))

    def draws(self, chances: Array) -> Array:
        """Posterior draws of the response at the points: a row for each of `chances`.

        A row is one averaged model's quantile at that probability. The models take the rows in
        turn, each about as many as its weight asks.
        """
        parts = thinned(self.components, MODELS_FOR_DRAWS)
        picks = systematic_sample([part.weight for part in parts], len(chances))
        rows = [
            parts[pick].quantile(stdtrit(parts[pick].df, chances[picks == pick])[:, None])
            for pick in np.unique(picks)
        ]
        return self.scale.response(np.vstack(rows))

    def members(self) -> tuple[Array, Array]:
        """Each averaged model's median (models, points), and the standard deviation about it.

        The deviation (points,) is the mean over the models.
        """
        rows, deviations = zip(*(part.members(self.scale) for part in self.components), strict=True)
        return np.vstack(rows), np.mean(deviations, axis=0)
