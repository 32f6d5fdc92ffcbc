"""Policies for active learning: where the runs go, at each stage of a search."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from riskfield.core.arrays import Array
from riskfield.fitting.runs import Points
from riskfield.learning import acquisition, batches, initial
from riskfield.learning.audit import short_audit
from riskfield.learning.initial import Snap
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate

_BATCH_SHARE, _RANDOM_SHARE = 0.1, 0.15  # of the runs so far


class Policy(Protocol):
    """A strategy for choosing a study's runs, before there is a surrogate and after.

    In its methods, `cases` has a row of settings for each case. `pending` runs have no result yet.
    `snap` moves points to the nearest that the simulator can run.
    """

    is_random: ClassVar[bool]  # whether `explore` draws parts as production does, fit to count
    is_costly: ClassVar[bool]  # whether a step takes so long that quick runs should always batch

    def first_size(self, space: Space, cases: Array) -> int:
        """The number of runs to make before any surrogate is fitted."""

    def explore(
        self, space: Space, cases: Array, taken: Points, count: int, seed: int, snap: Snap
    ) -> Points:
        """The next points of a design that needs no surrogate, and that are not `taken`."""

    def refine(
        self, estimate: Estimate, pending: Points, count: int, rng: np.random.Generator
    ) -> Points:
        """The `count` points that would narrow the risk's interval most, given the `pending`."""

    def audit(
        self, estimate: Estimate, request: short_audit.AuditRequest, rng: np.random.Generator
    ) -> Points:
        """The points that the audit still needs where the surrogates say safe and no run is."""

    def batch_size(self, runs: int) -> int:
        """How many runs to choose at once after so many `runs`, if choosing is the slow part."""


@dataclass(frozen=True)
class Sequential:
    """The policy for Gaussian processes: space-filling runs, then an acquisition function's."""

    criterion: str
    is_random: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False

    def first_size(self, space: Space, cases: Array) -> int:
        return initial.design_size(space, cases, initial.enough_for_slopes(space.size))

    def explore(
        self, space: Space, cases: Array, taken: Points, count: int, seed: int, snap: Snap
    ) -> Points:
        return initial.space_filling(space, cases, taken, count, seed, snap)

    def refine(
        self, estimate: Estimate, pending: Points, count: int, rng: np.random.Generator
    ) -> Points:
        return acquisition.best_points(estimate, pending, count, self.criterion, rng)

    def audit(
        self, estimate: Estimate, request: short_audit.AuditRequest, rng: np.random.Generator
    ) -> Points:
        return short_audit.half_space_points(estimate, request, rng)

    def batch_size(self, runs: int) -> int:
        return max(3, int(_BATCH_SHARE * runs)) if runs else 1


@dataclass(frozen=True)
class RandomBatches:
    """The policy for many factors: random parts, then batches of random parts moved to a limit.

    A part is moved only in the few coordinates that the surrogates read. The rest stays random, so
    each run also teaches about every weak factor.
    """

    criterion: str
    is_random: ClassVar[bool] = True
    is_costly: ClassVar[bool] = True
    first: ClassVar[int] = 16  # runs: enough to find the strongest factors

    def first_size(self, space: Space, cases: Array) -> int:
        return initial.design_size(space, cases, self.first)

    def explore(
        self, space: Space, cases: Array, taken: Points, count: int, seed: int, snap: Snap
    ) -> Points:
        return initial.random_parts(space, cases, taken, count, seed, snap)

    def refine(
        self, estimate: Estimate, pending: Points, count: int, rng: np.random.Generator
    ) -> Points:
        return batches.moved_points(estimate, pending, count, self.criterion, rng)

    def audit(
        self, estimate: Estimate, request: short_audit.AuditRequest, rng: np.random.Generator
    ) -> Points:
        return short_audit.pattern_points(estimate, request)

    def batch_size(self, runs: int) -> int:
        return max(4, int(_RANDOM_SHARE * runs)) if runs else self.first
