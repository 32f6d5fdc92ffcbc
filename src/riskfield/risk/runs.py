"""Finished runs as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskfield.arrays import Array, Mask
from riskfield.problem.spec import Spec


@dataclass(frozen=True)
class Runs:
    """Factors (n, D) in the order of the space, and responses (n,) with NaN where there is none."""

    x: Array
    responses: Mapping[str, Array]
    failed: Mask  # the simulator gave no result, or only some of them

    def __len__(self) -> int:
        return len(self.x)

    def first(self, count: int) -> "Runs":
        responses = {name: values[:count] for name, values in self.responses.items()}
        return Runs(self.x[:count], responses, self.failed[:count])

    def same_as(self, other: "Runs") -> bool:
        arrays = ([runs.x, runs.failed, *runs.responses.values()] for runs in (self, other))
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*arrays, strict=True))

    def of(self, name: str) -> tuple[Array, Array]:
        """The runs that gave this response."""
        known = np.isfinite(self.responses[name])
        return self.x[known], self.responses[name][known]

    def out_of_spec(self, specs: Mapping[str, Spec]) -> Mask:
        missed = np.zeros(len(self), bool)
        for name, spec in specs.items():
            low, high = spec.bounds
            missed |= (self.responses[name] < low) | (self.responses[name] > high)
        return missed
