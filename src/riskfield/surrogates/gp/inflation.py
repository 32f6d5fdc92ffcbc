"""Variance inflation: how much wider than fitted a process's predictions are taken to be.

The runs test a process only within the range of their values, so the factor is larger beyond it.
"""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.thresholds.surrogates import (
    INFLATION_AMONG_RUNS,
    INFLATION_BEYOND_RUNS,
    INFLATION_EDGE_RANK,
    INFLATION_RAMP,
)


@dataclass(frozen=True)
class Inflation:
    """A multiplier of the scale, as a function of the location."""

    locations: tuple[float, ...]
    factors: tuple[float, ...]

    @classmethod
    def about(cls, y: Array, share: float) -> "Inflation":
        """The inflation for a process of the runs y that has this `share` of its variance.

        The rest is plain noise, whose effect on the posterior needs no allowance.
        """
        low, high = np.sort(y)[[INFLATION_EDGE_RANK - 1, -INFLATION_EDGE_RANK]]
        among, beyond = (1 + share * (f - 1) for f in (INFLATION_AMONG_RUNS, INFLATION_BEYOND_RUNS))
        ramp = INFLATION_RAMP * y.std()
        return cls((low - ramp, low, high, high + ramp), (beyond, among, among, beyond))

    def __call__(self, loc: Array) -> Array:
        return np.interp(loc, self.locations, self.factors)


NO_INFLATION = Inflation((0.0,), (1.0,))
