"""What is judged: the ways in which a part misses a spec, as functions of a sample's points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.risk.quantities import Cases, Derived, Lead, Seen


@dataclass(frozen=True)
class OutOfRange:
    """The event that a quantity lies outside [low, high] at a case."""

    quantity: Seen | Derived
    low: float
    high: float
    label: str = ""  # the limit's name, if that is not plain from its side
    case: Cases = 0

    @property
    def limit(self) -> str:
        return self.label or ("min" if np.isfinite(self.low) else "max")

    def at(self, case: Cases) -> "OutOfRange":
        return replace(self, case=case)

    def membership(self, x: Array) -> Array:
        return self.quantity.outside(x, self.case, self.low, self.high)

    def excess(self, x: Array) -> Array:
        """How far the quantity is beyond the nearer limit."""
        ends = [(sign, end) for sign, end in ((-1, self.low), (1, self.high)) if np.isfinite(end)]
        return np.max([sign * self.quantity.above(x, self.case, end) for sign, end in ends], axis=0)

    def sides(self) -> Sequence["OutOfRange"]:
        if np.isinf(self.low) or np.isinf(self.high) or not self.quantity.is_known:
            return [self]
        return [replace(self, high=np.inf), replace(self, low=-np.inf)]

    def leads(self, x: Array) -> Iterator[Lead]:
        sides = self.sides()
        limits = np.array([side.low if np.isfinite(side.low) else side.high for side in sides])
        nearest = limits[np.argmax([side.excess(x) for side in sides], axis=0)]
        return self.quantity.leads(x, self.case, nearest)


@dataclass(frozen=True)
class Missed:
    """The event that a part misses one spec, in any of these ways."""

    ways: Sequence[OutOfRange]

    def membership(self, x: Array) -> Array:
        """A part fails if any way's membership exceeds the tolerance, so the largest counts.

        The two sides of one quantity are events apart, and add up.
        """
        sides: dict[tuple[int, str], Array] = {}
        for way in self.ways:
            key = id(way.quantity), way.limit
            sides[key] = np.maximum(sides.get(key, 0), way.membership(x))
        totals: dict[int, Array] = {}
        for (quantity, _), m in sides.items():
            totals[quantity] = np.minimum(totals.get(quantity, 0) + m, 1)
        return np.max([np.zeros(len(x)), *totals.values()], axis=0)

    def excess(self, x: Array) -> Array:
        return np.max([np.full(len(x), -1e9), *(way.excess(x) for way in self.ways)], axis=0)

    def sides(self) -> Sequence[OutOfRange]:
        return [side for way in self.ways for side in way.sides()]
