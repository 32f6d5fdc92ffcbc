"""The conversion between a response's unit and the scale on which it is modelled."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from riskfield.core.arrays import Array

T = TypeVar("T", float, Array)


@dataclass(frozen=True)
class Scale:
    """A linear map that makes the runs' responses of order 1, so that priors hold in any unit.

    The model goes on where the response saturates, and its values are clipped on the way back.
    """

    origin: float
    span: float
    saturation: tuple[float, float] = (-np.inf, np.inf)

    def scaled(self, y: T) -> T:
        return (y - self.origin) / self.span

    def unscaled(self, scaled: Array) -> Array:
        return self.origin + self.span * scaled

    def response(self, scaled: Array) -> Array:
        """Model values in the user's unit, clipped where the response saturates."""
        return np.clip(self.unscaled(scaled), *self.saturation)

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """A spec's limits [low, high] on the model's scale, allowing for plateaus.

        The model goes on past a plateau, where the response stops. So a limit that the response
        cannot cross becomes infinite, and the range is a single point if no value can pass.
        """
        foot, top = self.saturation
        if high < foot or low > top:  # no value passes
            low = high = high if high < foot else low
        else:
            low = -np.inf if low <= foot else low
            high = np.inf if high >= top else high
        return self.scaled(low), self.scaled(high)


UNSCALED = Scale(0.0, 1.0)
