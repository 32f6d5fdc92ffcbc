"""Random parts at an inflated spread, for the audit."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.learning.audit.half_spaces import index_of, strata
from riskfield.problem.space import Space
from riskfield.thresholds.learning import AUDIT_REACH, AUDIT_SPREADS


@dataclass(frozen=True)
class Rung:
    """One step of a ladder of spreads: normal parts, each factor held within ±`reach` σ."""

    space: Space
    spread: float
    reach: float

    @classmethod
    def of(cls, space: Space, risk: float, index: int) -> "Rung":
        """The rung at this `index` from the top, in search of failure modes with this `risk`.

        Every rung reaches so far that all the factors' tails together hold under half the risk.
        """
        scale = index_of(risk) + AUDIT_REACH
        reach = max(index_of(risk / (4 * max(space.size, 2))), 0 if index else 1.25 * scale)
        return cls(space, scale * AUDIT_SPREADS[index], reach)

    def pairs(self, count: int, rng: np.random.Generator) -> Array:
        """`count` parts in standard normal space, and then their mirror images.

        A discrete factor takes each value equally often, since a rare one may hold the risk.
        """
        u = self.spread * rng.standard_normal((count, self.space.size))
        u = np.vstack([u, -u])
        for column, (values, _) in strata(self.space, 0).items():
            u[:, column] = self.space.marginals[column].score(rng.choice(values, len(u)))
        return np.clip(u, -self.reach, self.reach)
