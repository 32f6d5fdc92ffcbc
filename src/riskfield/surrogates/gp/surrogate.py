"""An average of Gaussian processes as a `Surrogate`: of values, of signs, or with plateaus."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from riskfield.core.arrays import Array
from riskfield.surrogates.base import (
    MOST_FITTED,
    Diagnostics,
    Inputs,
    Observations,
    Support,
    Surrogate,
)
from riskfield.surrogates.gp.coordinates import Coordinates, Views
from riskfield.surrogates.gp.ensemble import Ensemble, Noise
from riskfield.surrogates.scale import Scale
from riskfield.surrogates.subset import distinct

_SURE_TO_STAY = 0.1  # under this chance of leaving a plateau, the process's word counts less
_FOR_MARGINS, _FOR_DRAWS = 3, 8  # members of the ensemble that are enough


@dataclass(frozen=True)
class _Process(Surrogate):
    """What the three kinds share: an ensemble that sees `coordinates`, on a `scale`."""

    coordinates: Coordinates
    ensemble: Ensemble
    scale: Scale
    facts: Diagnostics  # those that were known at the fit
    scatter: bool  # whether parts with the same factors really differ

    @cached_property
    def support(self) -> Support:
        return Support(np.arange(self.coordinates.factors), scatter=self.scatter)

    @property
    def diagnostics(self) -> Diagnostics:
        return self.facts

    def _noise(self, at: Inputs) -> Noise | None:
        return Noise(at.noise[:, 0], at.noise_ratios, at.noise_runs) if self.scatter else None

    def prob_outside(self, at: Inputs, low: float, high: float) -> Array:
        views = self.coordinates(at.x)
        return self.ensemble.outside(views, *self.scale.limits(low, high), self._noise(at))

    def margin(self, at: Inputs, limit: float) -> Array:
        few, views = self.ensemble.thinned(_FOR_MARGINS), self.coordinates(at.x)
        return few.margin(views, self.scale.scaled(limit), self._noise(at))

    def margin_std(self, at: Inputs, limit: float) -> Array:
        few, views = self.ensemble.thinned(_FOR_MARGINS), self.coordinates(at.x)
        return few.margin_std(views, self.scale.scaled(limit), self._noise(at))

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        few, scaled = self.ensemble.thinned(_FOR_DRAWS), self.scale.scaled(limits)
        mean, covariance, noise = few.joint(self.coordinates(at.x), scaled)
        return mean - scaled, covariance, noise

    def quantiles(self, at: Inputs, t: Array) -> Array:
        views = self.coordinates(at.x)
        return self.scale.response(self.ensemble.quantiles(views, t, self._noise(at)))

    def draws(self, at: Inputs, chances: Array) -> Array:
        few, views = self.ensemble.thinned(_FOR_DRAWS), self.coordinates(at.x)
        return self.scale.response(few.draws(views, chances, self._noise(at)))

    def thinned(self, count: int) -> Self:
        return replace(self, ensemble=self.ensemble.thinned(count))

    def compiled(self) -> Self:
        return replace(self, ensemble=self.ensemble.fused())


@dataclass(frozen=True)
class GaussianProcess(_Process):
    """Fitted to values. `held_out` are the scaled runs that a large table had to spare."""

    validated: Array  # the inputs of those, or else of the fitted runs
    held_out: tuple[Views, Array] | None = None

    @cached_property
    def diagnostics(self) -> Diagnostics:
        own = self.ensemble
        check = own.validate(*self.held_out) if self.held_out else own.leave_one_out()
        return replace(
            self.facts,
            validation=check.mapped(self.scale.unscaled, self.validated),
            noise=self.scale.span * own.noise(),
            is_updatable=True,
        )

    def updated(self, observations: Observations) -> Self:
        views, y = self.coordinates(observations.x), self.scale.scaled(observations.low)
        kept = distinct(views[0], y)
        kept = kept[:: -(-len(kept) // MOST_FITTED)]
        ensemble = self.ensemble.conditioned([view[kept] for view in views], y[kept])
        return replace(
            self,
            ensemble=ensemble,
            validated=self.validated if self.held_out else observations.x[kept],
        )


@dataclass(frozen=True)
class Classifier(_Process):
    """A latent process of which the runs showed only the sign. `levels` are the signs' values."""

    levels: tuple[float, float] | None = None

    def chance_above(self, x: Array) -> Array:
        """P(the sign is positive) at points (m, D + C), leaving out any scatter."""
        return self.ensemble.outside(self.coordinates(x), -np.inf, 0.0)

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """A sign at z deviations from 0 has φ(z)² / Φ(z)Φ(−z) of a value's Fisher information."""
        margin, covariance, noise = super().joint(at, np.zeros(len(at)))
        z = np.clip(margin / np.sqrt(covariance.diagonal() + noise), -6, 6)
        information = np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))
        return margin, covariance, _equivalent_noise(covariance, noise, information)

    def draws(self, at: Inputs, chances: Array) -> Array:
        latent = super().draws(at, chances)
        return np.where(latent > 0, self.levels[1], self.levels[0]) if self.levels else latent


@dataclass(frozen=True)
class Saturating(_Process):
    """A process that is censored on plateaus, with a classifier of where each is left.

    Censored runs hardly narrow a process, so deep in a plateau it would keep a doubt that no run
    could end. There the classifier overrules it.
    """

    plateaus: tuple[tuple[float, Classifier | None], ...] = ()  # None if its runs are too few

    def _chances_to_leave(self, at: Inputs) -> Iterator[tuple[float, Array]]:
        for level, leaving in self.plateaus:
            yield level, leaving.chance_above(at.x) if leaving else np.full(len(at), 0.5)

    def _overruled(self, at: Inputs) -> Iterator[tuple[float, Array]]:
        for level, chance in self._chances_to_leave(at):
            yield level, np.maximum(1 - chance / _SURE_TO_STAY, 0)

    def prob_outside(self, at: Inputs, low: float, high: float) -> Array:
        membership = super().prob_outside(at, low, high)
        for level, weight in self._overruled(at):
            membership += weight * ((not low <= level <= high) - membership)
        return membership

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """A run teaches only if it leaves the plateaus."""
        margin, covariance, noise = super().joint(at, limits)
        information = np.prod([np.maximum(p, 1e-6) for _, p in self._chances_to_leave(at)], axis=0)
        return margin, covariance, _equivalent_noise(covariance, noise, information)

    def draws(self, at: Inputs, chances: Array) -> Array:
        values = super().draws(at, chances)
        for level, weight in self._overruled(at):
            values = np.where(weight > 0.5, level, values)
        return values


def _equivalent_noise(covariance: Array, noise: Array, information: Array) -> Array:
    """The noise variance of a run that removes only this share of what a plain one would.

    A run removes k²/(v + s) from a variance, so v + s' = (v + s)/share.
    """
    return noise / information + covariance.diagonal() * (1 / information - 1)
