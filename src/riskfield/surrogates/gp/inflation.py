"""How much wider than fitted a field's predictions are taken to be.

No response is quite a stationary field. The runs can vouch for a field only among responses like
their own, and a limit usually lies beyond those, so the margin is larger there.
"""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array

# With scales as fitted, coverage on awkward problems fell short of the nominal 90%.
_AMONG, _BEYOND = 1.2, 2.0
_WITNESSES = 3  # runs that must lie further out than a response for it to be among them
_RAMP = 0.5  # in standard deviations of the runs


@dataclass(frozen=True)
class Caution:
    """A multiplier of the scale, as a function of the location."""

    locations: tuple[float, ...]
    factors: tuple[float, ...]

    @classmethod
    def about(cls, y: Array) -> "Caution":
        low, high = np.sort(y)[[_WITNESSES - 1, -_WITNESSES]]
        ramp = _RAMP * y.std()
        return cls((low - ramp, low, high, high + ramp), (_BEYOND, _AMONG, _AMONG, _BEYOND))

    def __call__(self, loc: Array) -> Array:
        return np.interp(loc, self.locations, self.factors)


NO_CAUTION = Caution((0.0,), (1.0,))
