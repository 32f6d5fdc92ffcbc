"""From a study's trials to its estimate, its next points and its reason to stop."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import Notice
from riskfield.findings.checks import models as checks
from riskfield.findings.record import Step, Trial
from riskfield.findings.verdict import MENDED_BY_RUNS
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.risk.estimate import Estimate
from riskfield.risk.many import is_wide
from riskfield.risk.runs import Runs
from riskfield.sampling.initial import FIRST_WIDE, initial_size
from riskfield.sampling.planner import Planner, first_points
from riskfield.sampling.stopping import Goal
from riskfield.study.trial import points_of, runs_of

_ENOUGH_TO_STEER = 0.7  # share of the first runs that must be in, while the rest are pending
_MOST_WHOLE = 500  # factors whose whole matrix of correlations goes into a digest
_REFIT_EVERY = 20  # a draft keeps its parameters until the runs have grown by one in this many

Written: TypeAlias = Callable[[Mapping[str, Any]], dict[str, Any]]
Asked: TypeAlias = list[tuple[str, dict[str, Any]]]  # points, each after its purpose


@dataclass(frozen=True)
class Standing:
    """What the finished runs give, and the goal's claim if its audit has ended."""

    estimate: Estimate
    claim: str | None
    notes: Sequence[Notice] = ()


class Search:
    """It keeps its last estimates, so that asking and judging share one fit."""

    def __init__(
        self, problem: Problem, seed: int, method: str, criterion: str, goal: Goal
    ) -> None:
        self.problem, self.seed, self.method = problem, seed, method
        self.criterion, self.goal = criterion, goal
        self.written: Written = dict  # a point as the deck's placeholders write it
        self.is_wide = is_wide(problem.simulated, method)
        self._fitted: Estimate | None = None
        self._base: Estimate | None = None  # the last fit that a draft was made from
        self._draft: Estimate | None = None

    @cached_property
    def question(self) -> str:
        """A digest of what is asked. A history belongs to one question."""
        space, specs = self.problem.space, sorted(self.problem.specs.items())
        outline = [law.at_score(np.array([-2.0, 1, 3])) for law in space.marginals]
        numbers = np.append(
            outline, space.correlation if space.size <= _MOST_WHOLE else space.block
        )
        text = f"{[f'{number:.9g}' for number in numbers]} {[(n, s.bounds) for n, s in specs]}"
        # What released studies could not say is added only if it is said, so their history stays.
        problem = self.problem
        for name, spec in specs:
            if (
                spec.has_formula
                or spec.equals is not None
                or spec != Spec(*spec.bounds, unit=spec.unit)
            ):
                text += f" {name} {spec!r}"
        cases = [problem.conditions.settings(case) for case in range(len(problem.conditions))]
        formulas = [formula.text for formula in problem.formulas.named.values()]
        samples = [law.samples for law in space.marginals]
        text += "".join(f" {part}" for part in (cases, formulas, samples) if any(part))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def is_costly(self) -> bool:
        """Whether a step takes so long that even a function's quick runs should come in batches."""
        return self.is_wide

    def estimate(self, runs: Runs) -> Estimate:
        """What `assess` would make of these runs."""
        if self._fitted is None or not self._fitted.runs.same_as(runs):
            self._fitted = Estimate.fit(self.problem, runs, self.method, self.seed)
        return self._fitted

    def drafted(self, runs: Runs) -> Estimate:
        if self._draft is None or not self._draft.runs.same_as(runs):
            if self._base is None or not _still_fits(self._base, runs):
                self._base = self.estimate(runs).drafted()
            self._draft = self._base.given(runs) if len(runs) > len(self._base.runs) else self._base
        return self._draft

    def planner(self, trials: Sequence[Trial]) -> Planner | None:
        """None while the first runs are owed. A draft steers, but only the full estimate stops."""
        pending = [trial for trial in trials if trial.status == "pending"]
        runs = runs_of(self.problem, trials)
        first = initial_size(self.problem.simulated, runs.cases, wide=self.is_wide)
        known = min((runs.points[runs.informed(n)].distinct() for n in runs.given), default=first)
        if known + len(pending) < first or known < _ENOUGH_TO_STEER * first:
            return None
        design = self.problem.design.items()  # an audit of another design says nothing of this one
        audits = np.array(
            [t.purpose == "audit" and design <= t.point.items() for t in trials if t.finished], bool
        )
        planner = Planner(
            self.drafted(runs),
            self.goal,
            self.criterion,
            pending=points_of(self.problem, pending),
            audited=runs.points[audits & ~runs.failed],
            auditing=points_of(self.problem, [t for t in pending if t.purpose == "audit"]),
        )
        if not planner.may_stop():
            return planner
        planner = replace(planner, estimate=self.estimate(runs))
        if self.goal.passes(planner.estimate) and _is_doubted(planner.estimate):
            return replace(planner, goal=replace(self.goal, hasty=False))
        return planner

    def outlook(
        self, trials: Sequence[Trial], room: int, *, quick: bool
    ) -> tuple[int, str | None, Step | None]:
        """How many runs are worth asking for; the reason to stop, if any; and the risk so far."""
        planner = self.planner(trials)
        if planner is None:
            return (
                max(room, FIRST_WIDE) if self.is_wide and room and not trials else room,
                None,
                None,
            )
        step = Step.of(len(planner.estimate.runs), planner.estimate.risk)
        return planner.worth_making(room, quick=quick), planner.stop_reason(), step

    def standing(self, trials: Sequence[Trial]) -> Standing:
        planner = self.planner([trial for trial in trials if trial.finished])
        claim = planner.stop_reason() if planner else None
        return Standing(self.estimate(runs_of(self.problem, trials)), claim)

    def next_points(self, trials: Sequence[Trial], count: int) -> Asked:
        problem = self.problem
        if planner := self.planner(trials):
            groups = planner.next_points(count, self._snapped)
        else:
            taken = points_of(problem, [trial for trial in trials if trial.status != "cancelled"])
            space, cases = problem.simulated, runs_of(problem, []).cases
            first = first_points(space, cases, taken, count, self.seed, self._snapped, self.is_wide)
            groups = {"explore": first}
        return [
            (purpose, problem.point(x, case))
            for purpose, points in groups.items()
            for x, case in zip(points.x, points.cases.tolist(), strict=True)
        ]

    def _snapped(self, x: Array) -> Array:
        """So that what is stored is what was run."""
        if self.written is dict:
            return x
        return self.problem.rows(self.written(self.problem.point(row, 0)) for row in x)


def _still_fits(base: Estimate, runs: Runs) -> bool:
    """Whether these are the base's runs and a few more, none beyond its responses' range."""
    added, every = len(runs) - len(base.runs), _REFIT_EVERY if len(runs.cases) == 1 else 8
    if not 0 < added < len(runs) // every or not runs.first(len(base.runs)).same_as(base.runs):
        return False
    for name, given in runs.given.items():
        earlier = base.runs.given[name]
        if np.isnan(earlier.low).all() or given.lacking.sum() > earlier.lacking.sum():
            return False
        if np.nanmin(given.low) < np.nanmin(earlier.low) or np.nanmax(given.high) > np.nanmax(
            earlier.high
        ):
            return False
    return all(model.is_plain for model in base.models)


def _is_doubted(estimate: Estimate) -> bool:
    with one_blas_thread():
        return any(warning.code in MENDED_BY_RUNS for warning in checks.of_models(estimate))
