"""A figure with its 90% interval, read cheaply off a sample."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array


@dataclass(frozen=True)
class Bracket:
    """A number's best estimate, with the low and high ends of its 90% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def round(cls, views: Array) -> "Bracket":
        """A value with its interval, from three numbers: the best estimate, then the two ends.

        The ends may come in either order. NaN stands for a number that is undefined as no part
        fails: the best estimate then becomes 0, and an end becomes the best estimate.
        """
        return cls.many(views[None, None])[0][0]

    @classmethod
    def many(cls, views: Array) -> list[list["Bracket"]]:
        """A value with its interval for each cell of a table, `views` (rows, columns, 3).

        Each cell holds a best estimate, and then its interval's two ends in either order.
        """
        values = np.nan_to_num(views[..., :1])
        views = np.where(np.isnan(views), values, views)
        table = np.stack([values[..., 0], views.min(axis=2), views.max(axis=2)], axis=2).tolist()
        return [[cls(value, low, high) for value, low, high in row] for row in table]
