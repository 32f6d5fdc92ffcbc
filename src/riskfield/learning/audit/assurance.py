"""The assurance of an audit: a sequential test that no hidden failure mode has a given risk.

The audit runs random parts far from nominal, in mirrored pairs. Each pair is stored with its
*power*: the least chance, over directions, that it meets a linear failure mode of that risk. If
such a mode exists, k pairs in a row pass with a chance of at most Π(1 − power), however the
earlier runs shaped the later ones. A failure starts the row again. Each new start has a smaller
share of the allowed chance of error, so that the shares add up to 1, and a study that is resumed
gets no second chance for free.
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
from riskfield.learning.audit.half_spaces import extreme_cases, strata
from riskfield.problem.problem import Problem
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.thresholds import learning as thresholds

_USUAL_RUNS = 22  # at each extreme condition, if none fails
_FEW_FACTORS = 10  # among more, a surrogate may put a failure down to the wrong ones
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
    def _unlearned(self) -> Mask:
        return np.any([np.zeros_like(self.failed), *self.unexplained.values()], axis=0)

    def _explained(self, spec: str | None, rows: Mask) -> Mask:
        """Which of the runs in `rows` the surrogates expect to miss `spec`."""
        estimate, points = self.estimate, self.estimate.runs.points
        expected = np.zeros(len(points), bool)
        if spec is None or estimate.unfitted or not rows.any():
            return expected
        x, cases = points.x[rows], points.cases[rows]
        expected[rows] = estimate.system.chance_to_miss(spec, x, cases) > thresholds.FORESEEN_CHANCE
        return expected & ~_surprises(estimate, spec)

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
        others = self._unlearned & (self.estimate.runs.points.cases == case)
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
        error = max(map(self.error, self.cases), default=0.0)
        return math.floor(1000 * max(1 - error, 0)) / 1000

    @cached_property
    def rung(self) -> int:
        """The index of the spread at which to draw: the next below each that has proved too wide.

        One is too wide if a run there failed and the surrogates could not learn why, or if most of
        its runs gave no result.
        """
        unlearned, rung = self._unlearned, 0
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
        """Whether a random part at today's spread has been run, and has passed."""
        rows = [row for _, draw, row in self._drawn if draw["rung"] == self.rung and row >= 0]
        return bool(self.passed[rows].any())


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
    values = max((len(atoms) for atoms, _ in strata(space, risk).values()), default=1)
    extremes = len(extreme_cases(settings))
    return min(_USUAL_RUNS, 5 * space.size) * values * extremes + len(settings) - extremes
