"""What follows for a surrogate whose prediction at each point is one Student law."""

from abc import abstractmethod

import numpy as np
from scipy.special import stdtr, stdtrit

from riskfield.core.arrays import Array
from riskfield.surrogates.base import Inputs, Surrogate, Validation
from riskfield.surrogates.tails import outside

_DF = 8


class StudentSurrogate(Surrogate):
    @property
    @abstractmethod
    def unit(self) -> float:
        """About the response's spread. Margins are divided by it."""

    @abstractmethod
    def distribution(self, at: Inputs) -> Array:
        """Location and scale, (2, m)."""

    def prob_outside(self, at: Inputs, low: float, high: float) -> Array:
        location, scale = self.distribution(at)
        return outside(location, scale, _DF, low, high)

    def margin(self, at: Inputs, limit: float) -> Array:
        return (self.distribution(at)[0] - limit) / self.unit

    def margin_std(self, at: Inputs, limit: float) -> Array:
        return self.distribution(at)[1] / self.unit

    def quantiles(self, at: Inputs, t: Array) -> Array:
        location, scale = self.distribution(at)
        return np.atleast_2d(location + t * scale)

    def members(self, at: Inputs) -> tuple[Array, Array]:
        location, scale = self.distribution(at)
        return location[None], scale

    def draws(self, at: Inputs, chances: Array) -> Array:
        return self.quantiles(at, stdtrit(_DF, chances)[:, None])


def validated(y: Array, location: Array, scale: Array, x: Array | None = None) -> Validation:
    """The runs' values beside the laws that were predicted without them."""
    reach, rank = stdtrit(_DF, 0.95) * scale, stdtr(_DF, (y - location) / scale)
    return Validation(y, location, location - reach, location + reach, rank, x)
