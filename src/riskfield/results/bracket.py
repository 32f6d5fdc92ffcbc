"""A figure with its 90% interval, read cheaply off a sample."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array


@dataclass(frozen=True)
class Bracket:
    """A best value, between the ends of its 90% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def round(cls, views: Array) -> "Bracket":
        """The bracket of one figure, from its values under the central, low and high `outlooks`.

        NaN stands for an outlook under which no part fails.
        """
        return cls.many(views[None, None])[0][0]

    @classmethod
    def many(cls, views: Array) -> list[list["Bracket"]]:
        """A bracket for each cell of a table of figures (rows, columns, outlooks)."""
        values = np.nan_to_num(views[..., :1])
        views = np.where(np.isnan(views), values, views)
        table = np.stack([values[..., 0], views.min(axis=2), views.max(axis=2)], axis=2).tolist()
        return [[cls(value, low, high) for value, low, high in row] for row in table]
