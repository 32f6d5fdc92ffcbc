"""Finished runs as arrays: what the simulator gave."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec


@dataclass(frozen=True)
class Given:
    """One response in each run (n,), or NaN. `low` and `high` differ if a run gave several."""

    low: Array
    high: Array
    lacking: Mask  # the run ended well without it

    def taken(self, rows: Indices | slice) -> "Given":
        return Given(self.low[rows], self.high[rows], self.lacking[rows])

    def misses(self, spec: Spec) -> Mask:
        low, high = spec.bounds
        return (self.low < low) | (self.high > high) | (self.lacking & (spec.missing == "fail"))

    def worst(self, spec: Spec) -> Array:
        """Each run's value that is nearest to a limit, or furthest beyond one."""
        low, high = spec.bounds
        return np.where(self.low - low < high - self.high, self.low, self.high)


@dataclass(frozen=True)
class Points:
    """Parts (m, D), by the factors that the simulator sees, each at one of the problem's cases."""

    x: Array
    cases: Indices  # −1 for a run at settings that the problem does not have

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Indices | Mask | slice | list[int]) -> "Points":
        return Points(self.x[rows], self.cases[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(np.vstack([self.x, other.x]), np.append(self.cases, other.cases))

    def distinct(self) -> int:
        return len(np.unique(np.column_stack([self.x, self.cases]), axis=0))

    def apart(self, space: Space) -> Array:
        """Standard normal coordinates, and one more that sets the cases far apart."""
        return np.column_stack([space.normal(self.x), 10.0 * self.cases])


@dataclass(frozen=True)
class Runs:
    """Points, and each response there."""

    points: Points
    settings: Array  # (cases + n, C): each case, and then each run's settings, as models see them
    given: Mapping[str, Given]
    brought: Mask  # the user chose its point, and so it may be one of a random sample
    crashed: Mask  # the simulator did not end well
    failed: Mask  # it left a response unknown, and so tells nothing sure of the part

    @classmethod
    def judged(
        cls,
        points: Points,
        settings: Array,
        given: Mapping[str, Given],
        brought: Mask,
        failed: Mask,
        specs: Mapping[str, Spec],
    ) -> "Runs":
        """`failed` marks the runs that did not give all that was then asked of them."""
        crashed, unexplained = np.zeros((2, len(points)), bool)
        for name, own in given.items():
            crashed |= failed & np.isnan(own.low) & ~own.lacking
            unexplained |= own.lacking & (specs[name].missing != "fail")
        return cls(points, settings, given, brought, crashed, crashed | unexplained)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def x(self) -> Array:
        return self.points.x

    @property
    def cases(self) -> Array:
        return self.settings[: len(self.settings) - len(self)]

    @cached_property
    def inputs(self) -> Array:
        """What a model sees of each run (n, D + C)."""
        return np.hstack([self.x, self.settings[len(self.cases) :]])

    def under(self, specs: Mapping[str, Spec]) -> "Runs":
        return Runs.judged(
            self.points, self.settings, self.given, self.brought, self.crashed, specs
        )

    def first(self, count: int) -> "Runs":
        rows = slice(count)
        given = {name: own.taken(rows) for name, own in self.given.items()}
        return Runs(
            self.points[rows],
            self.settings[: len(self.cases) + count],
            given,
            self.brought[rows],
            self.crashed[rows],
            self.failed[rows],
        )

    def arrays(self) -> list[Array | Mask]:
        parts = (part for own in self.given.values() for part in (own.low, own.high, own.lacking))
        return [self.x, self.settings, self.failed, *parts]

    def same_as(self, other: "Runs") -> bool:
        pairs = zip(self.arrays(), other.arrays(), strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def informed(self, name: str) -> Mask:
        """The runs that tell something of this response."""
        own = self.given[name]
        return np.isfinite(own.low) | (own.lacking & ~self.failed)
