"""A figure with its 90% interval, read cheaply off a sample."""

from dataclasses import dataclass

import numpy as np

from riskfield.arrays import Array


@dataclass(frozen=True)
class Bracket:
    """A best value, between the ends of its 90% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def round(cls, views: Array) -> "Bracket":
        """From a figure under each of the `outlooks`. NaN stands for one that sees no failure."""
        value = float(np.nan_to_num(views[0]))
        return cls(value, float(np.nanmin([value, *views])), float(np.nanmax([value, *views])))
