"""The surrogate of a response that never varied, or that has too few runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincc

from riskfield.core.arrays import Array
from riskfield.surrogates.base import Diagnostics, Inputs, Support, Surrogate
from riskfield.surrogates.prediction import Component, Prediction


@dataclass(frozen=True)
class Constant(Surrogate):
    """A model that knows only that n runs gave `value`. With n = 0, any risk is equally likely."""

    value: float
    facts: Diagnostics
    reads: Support
    standardised: Callable[[Array], Array]  # points (m, ·) in units of their spread

    @property
    def support(self) -> Support:
        return self.reads

    @property
    def diagnostics(self) -> Diagnostics:
        return replace(self.facts, model="constant")

    @property
    def varies(self) -> bool:
        return False

    def predict(self, at: Inputs) -> Prediction:
        return Prediction([_OneValue(self, at)])

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        return np.zeros(len(at)), np.zeros((len(at), len(at))), np.zeros(len(at))


@dataclass(frozen=True)
class _OneValue(Component):
    """The prediction for a response that never varied: the one value that all runs gave.

    It allows for another value, with the chance that so many equal runs still leave open.
    """

    constant: Constant
    at: Inputs

    def quantile(self, t: Array) -> Array:
        return np.zeros_like(t) + np.full(len(self.at), self.constant.value)

    def outside(self, low: float, high: float) -> Array:
        """Each point's probability of a response outside [low, high], after n equal runs.

        Over many points, the share with another value then comes out as Beta(1, n + 1), as for a
        plain count of runs. A point's far decimals serve as a uniform number U that favours no
        place. The probability that the point has another value is P(share > U) under that Beta
        distribution.
        """
        uniform = (self.constant.standardised(self.at.x).sum(axis=1) * 1e6) % 1
        differs = betaincc(1, self.constant.facts.runs + 1, uniform)
        return differs if low <= self.constant.value <= high else 1 - differs

    def margin(self, limit: float) -> tuple[Array, Array]:
        return np.zeros(len(self.at)), np.zeros(len(self.at))
