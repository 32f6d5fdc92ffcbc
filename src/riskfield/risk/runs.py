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
