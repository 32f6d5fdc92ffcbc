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
    """A multiplier that widens a prediction's standard deviation, by its predicted value.

    It equals `factors` at the predicted values `locations`, and is linear between them.
    """

    locations: tuple[float, ...]
    factors: tuple[float, ...]

    @classmethod
    def about(cls, y: Array, share: float) -> "Inflation":
        """The multiplier that widens the predictions of a Gaussian process fitted to values y.

        It is larger for predictions beyond the range of y. `share` is the part of the fitted
        variance that belongs to the process. The rest is plain noise, which needs no widening, so
        the multiplier tends to 1 as `share` tends to 0.
        """
        low, high = np.sort(y)[[INFLATION_EDGE_RANK - 1, -INFLATION_EDGE_RANK]]
        among, beyond = (1 + share * (f - 1) for f in (INFLATION_AMONG_RUNS, INFLATION_BEYOND_RUNS))
        ramp = INFLATION_RAMP * y.std()
        return cls((low - ramp, low, high, high + ramp), (beyond, among, among, beyond))

    def __call__(self, loc: Array) -> Array:
        return np.interp(loc, self.locations, self.factors)


NO_INFLATION = Inflation((0.0,), (1.0,))
