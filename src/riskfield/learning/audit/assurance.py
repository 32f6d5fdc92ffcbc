"""The assurance that the runs give: the share of flat failure modes that they would have met.

It is worked out from the runs alone, for today's limits and laws. A run counts at its own case
only, and for a spec only if it meets that spec. The least share over the extreme cases, the specs
and the families of modes is the assurance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from riskfield.core.arrays import Array, Mask
from riskfield.fitting.runs import Points
from riskfield.learning.audit.half_spaces import (
    HalfSpaces,
    coordinates,
    extreme_cases,
    index_of,
    reach_of,
    strata,
    suspects_of,
)
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate

_TOO_FAR = 2  # times the audit's reach: no mode is flat all the way out to such a run


@dataclass(frozen=True)
class Coverage:
    """Which modes with this `risk` the runs have ruled out. `pending` runs are taken to pass."""

    estimate: Estimate
    risk: float
    pending: Points
    sample: int = 0  # of the modes. Runs are chosen on another than the one that measures them.

    @cached_property
    def suspects(self) -> HalfSpaces:
        return suspects_of(self.estimate.problem.simulated, self.risk, self.sample)

    @cached_property
    def reach(self) -> float:
        return reach_of(self.estimate.problem.simulated, self.risk)

    @cached_property
    def specs(self) -> list[str]:
        """Those that rest on the simulator."""
        problem = self.estimate.problem
        return [name for name in sorted(problem.specs) if problem.responses_behind(name)]

    @property
    def cases(self) -> list[int]:
        return extreme_cases(self.estimate.runs.cases)

    def holding(self, x: Array) -> Mask:
        """Whether each part (m, D) vouches for each mode if it passes, (m, S)."""
        u = coordinates(self.estimate.problem.simulated, x, self.reach)
        is_near = np.abs(u).max(axis=1, initial=0) < _TOO_FAR * self.reach
        return self.suspects.holding(u, x) & is_near[:, None]

    def left(self, case: int) -> Mask:
        """The modes (specs, S) that are neither ruled out nor already in the surrogates."""
        estimate, runs = self.estimate, self.estimate.runs
        here = runs.points.cases == case
        passed = np.array([estimate.tally.passed(name)[here] for name in self.specs], np.float32)
        left = passed @ self.holding(runs.x[here]) == 0
        left &= ~self.holding(self.pending.x[self.pending.cases == case]).any(axis=0)
        if len(rows := np.flatnonzero(left.any(axis=0))) and not estimate.unfitted:
            x = self.suspects.typical_parts(estimate.problem.simulated, rows)
            left[:, rows] &= estimate.system.chances_to_miss(self.specs, x, case) < 0.5
        return left

    def shares(self, left: Mask) -> Array:
        """The share ruled out, (specs, families), less two standard errors."""
        count = left.shape[1] / self.suspects.families
        missed = self.suspects.by_family(left) + 2 / count
        return np.maximum(1 - missed - 2 * np.sqrt(missed * np.maximum(1 - missed, 0) / count), 0)


def assurance_of(estimate: Estimate, risk: float) -> float:
    """The least chance that the runs have met a flat mode with this risk, rounded down."""
    coverage = Coverage(estimate, risk, estimate.runs.points[:0])
    if not coverage.specs:
        return 1.0
    least = min(float(coverage.shares(coverage.left(case)).min()) for case in coverage.cases)
    return math.floor(1000 * least) / 1000


def runs_needed(problem: Problem, settings: Array, risk: float, assurance: float) -> int:
    """About how many runs the audit of a pass takes, at the cases with these settings.

    k pairs of a part and its mirror image miss a mode with the chance (1 − 2Φ(−β/s))ᵏ. Among few
    factors the runs can be spread out, and do better.
    """
    space = problem.simulated
    missed = 1 - 2 * ndtr(-index_of(risk) / reach_of(space, risk))
    pairs = math.ceil(math.log(0.7 * (1 - assurance)) / math.log(missed))
    values = max((len(own) for own, _ in strata(space, risk).values()), default=1)
    extremes = len(extreme_cases(settings))
    return min(2 * pairs, 2 * space.size + 1) * values * extremes + len(settings) - extremes
