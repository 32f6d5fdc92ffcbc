"""The assurance of an audit: its chance of meeting a hidden linear failure mode of a given risk.

Among few factors it is certain, once a passing run lies in every half-space of that risk.

Among more it comes from a sequential test. The audit runs random parts far from nominal, in
mirrored pairs. Each pair is stored with its *power*: the least chance, over directions, that it
meets such a mode. If one exists, k pairs in a row pass with a chance of at most Π(1 − power),
however the earlier runs shaped the later ones. A failure starts the row again. Each new start has a
smaller share of the allowed chance of error, so that the shares add up to 1, and a study that is
resumed gets no second chance for free.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.fitting.runs import Points
from riskfield.learning.audit.half_spaces import HalfSpaces, coordinates, extreme_cases, most_values
from riskfield.learning.audit.rungs import Rung
from riskfield.problem.problem import Problem
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.risk.system import System
from riskfield.thresholds import learning as thresholds

_USUAL_RUNS = 22  # at each extreme condition, if none fails
_FEW_FACTORS = 10  # among more, a surrogate may put a failure down to the wrong ones
_FOR_HULL = (
    10  # among so many factors or more, a convex hull has too many facets and needs many runs
)
_CERTAIN = 0.999  # the most that is stated
_LARGE_NOISE = 2.5  # a normal score
_FEWEST_VOID = 8  # runs, before most of them giving no result shows that they are too far out


@lru_cache(maxsize=8)
def digest_of(space: Space) -> str:
    """A digest of the factors' distributions. An audit's runs count only under the same ones."""
    outline = [marginal.at_score(np.array([-3.0, 0, 3])) for marginal in space.marginals]
    numbers = np.concatenate([*outline, space.tied, space.block.ravel()])
    return hashlib.sha256(" ".join(f"{n:.6g}" for n in numbers).encode()).hexdigest()[:16]


def follows_crashes(estimate: Estimate) -> bool:
    """Whether a crash of an audit's run counts as a failure.

    It does not if the study says what crashes mean, or if two other runs failed too: a classifier
    then models where the simulator fails.
    """
    runs = estimate.runs
    return not estimate.problem.crashes and bool(np.sum(runs.failed & ~runs.origins.audited) < 2)


def is_blind_where_runs_crash(estimate: Estimate) -> bool:
    """Whether crashes gather in a region, and the study says that they tell nothing of a part."""
    return estimate.problem.crashes == "ignore" and estimate.gaps.crash_region is not None


@dataclass(frozen=True)
class Assurance:
    """What an estimate's runs say of hidden failure modes with this `risk`, if `pending` pass."""

    estimate: Estimate
    risk: float
    pending: Points

    @classmethod
    def of(cls, estimate: Estimate, risk: float) -> "Assurance":
        """The assurance from the finished runs alone."""
        return cls(estimate, risk, estimate.runs.points[:0])

    @property
    def space(self) -> Space:
        return self.estimate.problem.simulated

    @property
    def is_by_hull(self) -> bool:
        """Whether the factors are so few that the runs can rule out every linear failure mode."""
        return self.space.size < _FOR_HULL

    @cached_property
    def reach(self) -> float:
        """How far out, in σ, the audit sets a factor."""
        return Rung.of(self.space, self.risk, self.rung).reach

    @cached_property
    def specs(self) -> list[str]:
        """The names of the specs that depend on the simulator, and not on the factors alone."""
        problem = self.estimate.problem
        return [name for name in sorted(problem.specs) if problem.responses_behind(name)]

    @cached_property
    def passed(self) -> Mask:
        """The runs that gave every response, and meet all those specs."""
        return np.all([self.estimate.tally.passed(name) for name in self.specs], axis=0)

    @cached_property
    def failures(self) -> dict[str | None, Mask]:
        """The audit's runs that miss each spec, and under None those whose crashes count."""
        runs, judged = self.estimate.runs, self.estimate.tally.judged
        failing: dict[str | None, Mask] = {name: judged[name].missed for name in self.specs}
        failing[None] = runs.failed & (runs.points.cases >= 0) & follows_crashes(self.estimate)
        return {name: rows & runs.origins.audited for name, rows in failing.items()}

    @cached_property
    def failed(self) -> Mask:
        return np.any([*self.failures.values()], axis=0)

    @cached_property
    def unexplained(self) -> dict[str | None, Mask]:
        """Of the `failures`, those that the surrogates do not predict. Empty masks are left out."""
        left = {name: rows & ~self._explained(name, rows) for name, rows in self.failures.items()}
        return {name: rows for name, rows in left.items() if rows.any()}

    @cached_property
    def unlearned(self) -> Mask:
        """The runs of all the `unexplained` failures."""
        return np.any([np.zeros_like(self.failed), *self.unexplained.values()], axis=0)

    def _explained(self, spec: str | None, rows: Mask) -> Mask:
        """Which of the runs in `rows` the surrogates expect to miss `spec`."""
        estimate, points = self.estimate, self.estimate.runs.points
        expected = np.zeros(len(points), bool)
        if spec is None or estimate.unfitted or not rows.any():
            return expected
        x, cases = points.x[rows], points.cases[rows]
        chances = self._rough.chance_to_miss(spec, x, cases, _LARGE_NOISE)
        expected[rows] = chances > thresholds.FORESEEN_CHANCE
        return expected & ~_surprises(estimate, spec)

    @cached_property
    def _rough(self) -> System:
        return self.estimate.system.thinned(2)

    def chance_to_fail(self, x: Array, case: int, noise: float = 0) -> Array:
        """The surrogates' chance that each part in x misses a spec, with so many σ of noise."""
        specs = self.specs if len(x) and not self.estimate.unfitted else ()
        states = self._rough.limit_states
        cases = np.full(len(x), case)
        chances = (self._rough.chance_to_miss(s, x, cases, noise) for s in specs if states[s])
        return np.max([np.zeros(len(x)), *chances], axis=0)

    def likely_to_crash(self, x: Array, case: int) -> Mask:
        """Which of the parts in x lie where runs crash. None does, unless crashes are ignored."""
        estimate, region = self.estimate, self.estimate.gaps.crash_region
        if not (region and len(x) and is_blind_where_runs_crash(estimate)):
            return np.zeros(len(x), bool)
        return region.at(case).membership(estimate.system.subspace.project(x)) >= 0.5

    def passing(self, case: int, more: Points) -> tuple[Array, Array]:
        """The coordinates and the factors' values of the runs that rule out modes at a case.

        They are the runs that passed, the pending ones and `more`. The sequential test's random
        parts are left out, since they count there. So is a run that is so far out that no mode
        would be linear there.
        """
        points = self.estimate.runs.points[self.passed] + self.pending + more
        is_chosen = np.array(["part" not in draw for draw in points.drawn], bool)
        x = points.x[is_chosen & (points.cases == case)]
        u = coordinates(self.space, x, self.reach)
        is_near = np.abs(u).max(axis=1, initial=0) < 2 * self.reach
        return u[is_near], x[is_near]

    def unknown(self, modes: HalfSpaces, case: int) -> HalfSpaces:
        """Those of the failure `modes` that the audit must look for.

        The estimated risk already holds one if it is nearly as large, and the surrogates fail the
        mode's typical part. No run can show one that lies wholly where the simulator crashes.
        """
        estimate = self.estimate
        if modes and is_blind_where_runs_crash(estimate):
            parts = map(self.space.values, modes.scattered_parts(self.space))
            modes = modes.taken(~np.all([self.likely_to_crash(x, case) for x in parts], axis=0))
        known = estimate.system.prior_risk if estimate.problem.observed else estimate.risk.mean()
        if known < thresholds.ACCOUNTED_SHARE * self.risk:
            return modes
        typical = self.space.values(modes.parts(self.space))
        return modes.taken(self.chance_to_fail(typical, case) < 0.5)

    def open_modes(self, case: int, more: Points) -> HalfSpaces:
        """Hidden linear failure modes that are still possible at a case, if `more` runs pass too.

        There are none only if none is possible. It is for few factors.
        """
        passing = self.passing(case, more)
        left = self.unknown(self.sample.empty_of(*passing), case)
        return left or self.unknown(self.sample.along_facets(*passing), case)

    @cached_property
    def sample(self) -> HalfSpaces:
        """Random linear failure modes with the audit's risk."""
        return HalfSpaces.random(self.space, self.risk, np.random.default_rng(0))

    @cached_property
    def cases(self) -> list[int]:
        """The cases to audit: the extreme ones, and any other with an unexplained failure."""
        runs = self.estimate.runs
        others = (runs.points.cases[rows].tolist() for rows in self.unexplained.values())
        return sorted({*extreme_cases(runs.cases)}.union(*others)) if self.specs else []

    @cached_property
    def _drawn(self) -> list[tuple[int, dict[str, Any], int]]:
        """The audit's random parts under today's distributions, as (case, draw, row of the run).

        They are in the order of their numbers. A pending run has the row −1.
        """
        points, digest = self.estimate.runs.points, digest_of(self.estimate.problem.simulated)
        rows = [*range(len(points)), *[-1] * len(self.pending)]
        every = points + self.pending
        parts = zip(every.cases.tolist(), every.drawn, rows, strict=True)
        ours = [part for part in parts if part[0] >= 0 and part[1].get("space") == digest]
        return sorted(ours, key=lambda part: part[1]["part"])

    def next_part(self, case: int) -> int:
        """The number of the next random part to run at a case. 2k and 2k + 1 are a pair."""
        return 1 + max((draw["part"] for at, draw, _ in self._drawn if at == case), default=-1)

    def error(self, case: int) -> float:
        """A bound on the chance that the runs at a case pass so often, given a hidden mode."""
        if self.is_by_hull:
            return 1.0 if self.open_modes(case, self.pending[:0]) else 1 - _CERTAIN
        others = self.unlearned & (self.estimate.runs.points.cases == case)
        starts, chance = 0, 1.0
        here = [(draw, row) for at, draw, row in self._drawn if at == case]
        for _, grouped in groupby(here, key=lambda part: part[0]["part"] // 2):
            draws, rows = zip(*grouped, strict=True)
            made = [row for row in rows if row >= 0]
            others[made] = False
            is_far_enough = all(draw["risk"] <= self.risk * (1 + 1e-9) for draw in draws)
            if self.failed[made].any():
                starts, chance = starts + 1, 1.0
            elif len(rows) == 2 and self.passed[made].all() and is_far_enough:
                chance *= 1 - min(draw["power"] for draw in draws)
        starts += int(others.any())  # an earlier audit, or another kind of run, met a mode
        first = thresholds.FIRST_SHARE_OF_ERROR
        return chance / ((1 - first) / (starts * (starts + 1)) if starts else first)

    @cached_property
    def reached(self) -> float:
        """The least chance, over the cases, of having met a hidden failure mode, rounded down."""
        error = 0.0
        for case in self.cases:
            if (error := max(error, self.error(case))) >= 1:
                return 0.0
        return math.floor(1000 * (1 - error) + 1e-9) / 1000

    @cached_property
    def rung(self) -> int:
        """The index of the spread at which to draw: the next below each that has proved too wide.

        One is too wide if a run there failed and the surrogates could not learn why, or if most of
        its runs gave no result.
        """
        unlearned, rung = self.unlearned, 0
        for index in range(len(thresholds.AUDIT_SPREADS)):
            rows = [row for _, draw, row in self._drawn if draw["rung"] == index and row >= 0]
            void = np.sum(~self.passed[rows] & ~self.failed[rows])
            is_failing = (
                unlearned[rows].any() or self.failed[rows].sum() >= thresholds.MOST_FAILURES
            )
            if is_failing or void > max(len(rows), _FEWEST_VOID) / 2:
                rung = index + 1
        return rung

    @property
    def is_tried(self) -> bool:
        """Whether a part at today's spread has been run, and has passed."""
        draws = self.estimate.runs.points[self.passed].drawn
        return any(draw.get("rung") == self.rung for draw in draws)


def _surprises(estimate: Estimate, spec: str) -> Mask:
    """Among many factors, the runs that lie far from what the other runs predict of a spec.

    A surrogate fits such a run by factors that it cannot tell apart, and has not learned from it.
    """
    origins = estimate.runs.origins
    near, surprising = np.flatnonzero(~origins.remote), np.zeros(len(estimate.runs), bool)
    if estimate.problem.simulated.size <= _FEW_FACTORS:
        return surprising
    for name in estimate.problem.responses_behind(spec):
        for branch in estimate.responses[name].branches:
            if len(usual := branch.y[np.isfinite(branch.y) & ~origins.audited[near]]):
                is_far = np.abs(branch.errors) > thresholds.SURPRISING_ERROR * usual.std()
                surprising[near[: len(is_far)]] |= is_far  # an update adds runs with no error
    return surprising


def runs_needed(problem: Problem, settings: Array, risk: float) -> int:
    """About how many audit runs a pass takes, for failure modes of this `risk`, if none fails.

    `settings` has a row for each case.
    """
    space = problem.simulated
    values = most_values(space, risk)
    extremes = len(extreme_cases(settings))
    return min(_USUAL_RUNS, 5 * space.size) * values * extremes + len(settings) - extremes
