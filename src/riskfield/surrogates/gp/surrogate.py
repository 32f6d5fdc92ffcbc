"""An average of Gaussian processes as a `Surrogate`: of values, of signs, or with plateaus."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from riskfield.surrogates.prediction import MODELS_FOR_DRAWS, Prediction
from riskfield.surrogates.scale import Scale
from riskfield.surrogates.subset import distinct

_SURE_TO_STAY = 0.1  # under this chance of leaving a plateau, the classifier starts to overrule


@dataclass(frozen=True)
class _Process(Surrogate):
    """The base class of surrogates that average Gaussian processes.

    `coordinates` transforms the inputs for the processes in `ensemble`, and `scale` converts their
    values to the response's unit.
    """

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

    def predict(self, at: Inputs) -> Prediction:
        noise = Noise(at.noise[:, 0], at.noise_ratios, at.noise_runs) if self.scatter else None
        return self.ensemble.predict(self.coordinates(at.x), noise, self.scale)

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        few = self.ensemble.thinned(MODELS_FOR_DRAWS)
        return few.joint(self.coordinates(at.x), self.scale.scaled(limits))

    def thinned(self, count: int) -> Self:
        return replace(self, ensemble=self.ensemble.thinned(count))

    def compiled(self) -> Self:
        return replace(self, ensemble=self.ensemble.each(lambda member: member.field.fused()))


@dataclass(frozen=True)
class GaussianProcess(_Process):
    """An average of Gaussian processes that is fitted to a response's values."""

    validated: Array  # the inputs of the held-out runs, or else of the fitted ones
    held_out: tuple[Views, Array] | None = None  # the scaled runs that a large table had to spare

    @cached_property
    def diagnostics(self) -> Diagnostics:
        ensemble = self.ensemble
        check = ensemble.validate(*self.held_out) if self.held_out else ensemble.leave_one_out()
        return replace(
            self.facts,
            validation=check.mapped(self.scale.unscaled, self.validated),
            noise=self.scale.span * ensemble.noise(),
            is_updatable=True,
            model="Gaussian process",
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
    """A Gaussian-process classifier: a latent process of which the runs showed only the sign."""

    levels: tuple[float, float] | None = None  # the response where it is negative, and positive

    def chance_above(self, x: Array) -> Array:
        """The probability that the latent process is positive at each point, without scatter.

        A row of x holds the factors, and then the conditions and design variables.
        """
        return self.ensemble.predict(self.coordinates(x)).prob_outside(-np.inf, 0.0)

    def predict(self, at: Inputs) -> Prediction:
        latent = super().predict(at)
        return _TwoLevels(latent.components, levels=self.levels) if self.levels else latent

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """The latent process's joint posterior about 0, with more noise since a run shows a sign.

        A sign at z deviations from 0 has φ(z)² / Φ(z)Φ(−z) of a value's Fisher information.
        """
        margin, covariance, noise = super().joint(at, np.zeros(len(at)))
        z = np.clip(margin / np.sqrt(covariance.diagonal() + noise), -6, 6)
        information = np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))
        return margin, covariance, _equivalent_noise(covariance, noise, information)


@dataclass(frozen=True, kw_only=True)
class _TwoLevels(Prediction):
    """A classifier's prediction, whose draws take one of two `levels` of the response.

    A draw is the first level where the latent process is negative, and the second where it is
    positive.
    """

    levels: tuple[float, float]

    def draws(self, chances: Array) -> Array:
        return np.where(super().draws(chances) > 0, self.levels[1], self.levels[0])


@dataclass(frozen=True)
class Saturating(_Process):
    """A process that is censored on plateaus, with a classifier of where each plateau ends.

    Censored runs hardly narrow a process, so deep in a plateau it would keep a variance that no run
    could remove. There the classifier overrules it.
    """

    plateaus: tuple[tuple[float, Classifier | None], ...] = ()  # None if its runs are too few

    def _chances_to_leave(self, at: Inputs) -> dict[float, Array]:
        """By each plateau's level, the probability (m,) that a point is off that plateau."""
        return {
            level: leaving.chance_above(at.x) if leaving else np.full(len(at), 0.5)
            for level, leaving in self.plateaus
        }

    def predict(self, at: Inputs) -> Prediction:
        components = super().predict(at).components
        return _OnPlateaus(components, self.scale, leaving=partial(self._chances_to_leave, at))

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """The points' mean heights above `limits`, their covariance, and a run's noise variance.

        The noise is raised where a run may land on a plateau, since such a run tells little.
        """
        margin, covariance, noise = super().joint(at, limits)
        information = np.maximum([*self._chances_to_leave(at).values()], 1e-6).prod(axis=0)
        return margin, covariance, _equivalent_noise(covariance, noise, information)


@dataclass(frozen=True, kw_only=True)
class _OnPlateaus(Prediction):
    """A prediction with a point mass at a plateau's level, where a part very likely stays on it."""

    leaving: Callable[[], dict[float, Array]]  # by level, the probability to be off the plateau

    def prob_outside(self, low: float, high: float) -> Array:
        outside = super().prob_outside(low, high)
        for level, chance in self.leaving().items():
            mass = np.maximum(1 - chance / _SURE_TO_STAY, 0)
            outside += mass * ((not low <= level <= high) - outside)
        return outside

    def draws(self, chances: Array) -> Array:
        values = super().draws(chances)
        for level, chance in self.leaving().items():
            values = np.where(
                chance < _SURE_TO_STAY / 2, level, values
            )  # most of the mass is there
        return values


def _equivalent_noise(covariance: Array, noise: Array, information: Array) -> Array:
    """The noise variance at which a measured value tells as little as a censored run does.

    Such a run gives only the share `information` of what a value would. A value with the posterior
    variance v (the diagonal of `covariance`) and the `noise` variance s removes k²/(v + s) from the
    variance at another point, with which it has the covariance k. So the result s′ has v + s′ = (v
    + s)/information.
    """
    return noise / information + covariance.diagonal() * (1 / information - 1)
