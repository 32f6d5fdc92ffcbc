"""Finished runs as arrays: what the simulator gave."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskfield.arrays import Array, Indices, Mask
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
class Runs:
    """Points (n, D) in the order of the space, and each response there."""

    x: Array
    given: Mapping[str, Given]
    brought: Mask  # the user chose its point, and so it may be one of a random sample
    crashed: Mask  # the simulator did not end well
    failed: Mask  # it left a response unknown, and so tells nothing sure of the part

    @classmethod
    def judged(
        cls,
        x: Array,
        given: Mapping[str, Given],
        brought: Mask,
        failed: Mask,
        specs: Mapping[str, Spec],
    ) -> "Runs":
        """`failed` marks the runs that did not give all that was then asked of them."""
        crashed, unexplained = np.zeros((2, len(x)), bool)
        for name, own in given.items():
            crashed |= failed & np.isnan(own.low) & ~own.lacking
            unexplained |= own.lacking & (specs[name].missing != "fail")
        return cls(x, given, brought, crashed, crashed | unexplained)

    def __len__(self) -> int:
        return len(self.x)

    def under(self, specs: Mapping[str, Spec]) -> "Runs":
        return Runs.judged(self.x, self.given, self.brought, self.crashed, specs)

    def first(self, count: int) -> "Runs":
        rows = slice(count)
        given = {name: own.taken(rows) for name, own in self.given.items()}
        return Runs(self.x[rows], given, self.brought[rows], self.crashed[rows], self.failed[rows])

    def arrays(self) -> list[Array | Mask]:
        parts = (part for own in self.given.values() for part in (own.low, own.high, own.lacking))
        return [self.x, self.failed, *parts]

    def same_as(self, other: "Runs") -> bool:
        pairs = zip(self.arrays(), other.arrays(), strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def informed(self, name: str) -> Mask:
        """The runs that tell something of this response."""
        own = self.given[name]
        return np.isfinite(own.low) | (own.lacking & ~self.failed)

    def known(self, specs: Mapping[str, Spec]) -> Mask:
        """The runs that are known to pass or to fail."""
        whole = np.isfinite([self.given[name].low for name in specs]).all(axis=0)
        return whole | self.out_of_spec(specs)

    def out_of_spec(self, specs: Mapping[str, Spec]) -> Mask:
        return np.any([self.given[name].misses(spec) for name, spec in specs.items()], axis=0)
