"""Whether the simulator's failures gather in a region, and where that is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.risk.events import OutOfRange
from riskfield.risk.model import Model
from riskfield.risk.quantities import Cases, Seen
from riskfield.risk.runs import Runs

_CONVINCING = 1.0  # nats of evidence over scattered failures


@dataclass(frozen=True)
class CrashRegion:
    """The event that a run there is more likely to fail than to finish."""

    inside: OutOfRange

    @classmethod
    def find(cls, space: Space, x: Array, runs: Runs) -> "CrashRegion | None":
        """`x` are the runs as points of `space`."""
        if runs.failed.sum() < 2 or runs.failed.all():
            return None
        model = Model.of_sides(
            space, np.hstack([x, runs.inputs[:, runs.x.shape[1] :]]), runs.failed, real=False
        )
        if model.sides is None or model.sides.log_odds < _CONVINCING:
            return None
        return cls(OutOfRange(Seen(model, slice(space.size), runs.cases), -np.inf, 0.0))

    def at(self, case: Cases) -> "CrashRegion":
        return CrashRegion(self.inside.at(case))

    def excess(self, x: Array) -> Array:
        return self.inside.excess(x)

    def membership(self, x: Array) -> Array:
        # The search never explores this boundary, so faint chances would stay, and add up.
        return np.clip((self.inside.membership(x) - 0.1) / 0.8, 0, 1)

    def sides(self) -> Sequence["CrashRegion"]:
        return [self]
