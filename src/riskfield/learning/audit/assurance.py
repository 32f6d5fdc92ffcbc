"""The assurance of an audit: the share of linear failure modes that the runs would have met.

It is worked out from the runs alone, for today's limits and distributions. A run counts at its own
operating condition only, and for a spec only if it meets that spec. The assurance is the least
share over the extreme conditions, the specs and the families of modes.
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
    half_spaces_of,
    index_of,
    reach_of,
    strata,
)
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate

_TOO_FAR = 2  # times the audit's reach: no mode is linear all the way out to such a run


@dataclass(frozen=True)
class Coverage:
    """Which linear failure modes of this `risk` the runs rule out, if `pending` runs pass."""

    estimate: Estimate
    risk: float
    pending: Points
    sample: int = 0  # of the modes. Runs are chosen on another than the one that measures them.

    @cached_property
    def half_spaces(self) -> HalfSpaces:
        return half_spaces_of(self.estimate.problem.simulated, self.risk, self.sample)

    @cached_property
    def reach(self) -> float:
        return reach_of(self.estimate.problem.simulated, self.risk)

    @cached_property
    def specs(self) -> list[str]:
        """The names of the specs that depend on the simulator, and not on the factors alone."""
        problem = self.estimate.problem
        return [name for name in sorted(problem.specs) if problem.responses_behind(name)]

    @property
    def cases(self) -> list[int]:
        return extreme_cases(self.estimate.runs.cases)

    def holding(self, x: Array) -> Mask:
        """Whether each part, if it passes, rules out each of the sampled linear failure modes.

        The result has a row for each part in x, and a column for each mode.
        """
        u = coordinates(self.estimate.problem.simulated, x, self.reach)
        is_near = np.abs(u).max(axis=1, initial=0) < _TOO_FAR * self.reach
        return self.half_spaces.holding(u, x) & is_near[:, None]

    def left(self, case: int) -> Mask:
        """Which sampled failure modes no run at this case rules out, and no surrogate predicts.

        The result has a row for each spec, and a column for each mode.
        """
        estimate, runs = self.estimate, self.estimate.runs
        here = runs.points.cases == case
        passed = np.array([estimate.tally.passed(name)[here] for name in self.specs], np.float32)
        left = passed @ self.holding(runs.x[here]) == 0
        left &= ~self.holding(self.pending.x[self.pending.cases == case]).any(axis=0)
        if len(rows := np.flatnonzero(left.any(axis=0))) and not estimate.unfitted:
            x = self.half_spaces.typical_parts(estimate.problem.simulated, rows)
            left[:, rows] &= estimate.system.chances_to_miss(self.specs, x, case) < 0.5
        return left

    def shares(self, left: Mask) -> Array:
        """The share of the sampled failure modes that are ruled out, less two standard errors.

        `left` marks those that are not, in a row for each spec. The result has a row for each spec,
        and a column for each family of modes, such as those on one factor or on all.
        """
        count = left.shape[1] / self.half_spaces.families
        missed = self.half_spaces.by_family(left) + 2 / count
        return np.maximum(1 - missed - 2 * np.sqrt(missed * np.maximum(1 - missed, 0) / count), 0)


def assurance_of(estimate: Estimate, risk: float) -> float:
    """The least chance that the runs have met a linear failure mode of this risk, rounded down."""
    coverage = Coverage(estimate, risk, estimate.runs.points[:0])
    if not coverage.specs:
        return 1.0
    least = min(float(coverage.shares(coverage.left(case)).min()) for case in coverage.cases)
    return math.floor(1000 * least) / 1000


def runs_needed(problem: Problem, settings: Array, risk: float, assurance: float) -> int:
    """About how many audit runs a pass takes, to reach this `assurance` for modes of this `risk`.

    `settings` has a row for each case. k pairs of a part and its mirror image miss a linear failure
    mode with the chance (1 − 2Φ(−β/s))ᵏ, where β is the mode's reliability index and s the furthest
    that the audit sets a factor, in σ. Among few factors the runs can be spread out, and do better.
    """
    space = problem.simulated
    missed = 1 - 2 * ndtr(-index_of(risk) / reach_of(space, risk))
    pairs = math.ceil(math.log(0.7 * (1 - assurance)) / math.log(missed))
    values = max((len(atoms) for atoms, _ in strata(space, risk).values()), default=1)
    extremes = len(extreme_cases(settings))
    return min(2 * pairs, 2 * space.size + 1) * values * extremes + len(settings) - extremes
