"""One run of a study, and where the study's answer stood after it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from riskfield.arrays import Array
from riskfield.problem.problem import Problem
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.runs import Runs
from riskfield.simulators.job import Outcome, lookup


@dataclass(frozen=True)
class Trial:
    """A run. Its `purpose` is `explore`, `refine`, `audit`, or `told` if it was never asked for."""

    id: int
    point: dict[str, float]
    purpose: str
    status: Literal["pending", "done", "failed"] = "pending"
    responses: dict[str, float] = field(default_factory=dict)
    reason: str | None = None  # why it failed
    seconds: float = 0.0


@dataclass(frozen=True)
class Step:
    """The risk's mean and 90% interval after so many runs."""

    runs: int
    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, runs: int, risk: RiskDistribution) -> "Step":
        return cls(runs, risk.mean(), *risk.shortest_interval())


def ended(trial: Trial, outcome: Outcome) -> Trial:
    return replace(trial, status="failed" if outcome.reason else "done", **vars(outcome))


def points_of(problem: Problem, trials: Sequence[Trial]) -> Array:
    names = problem.space.names
    return np.array([[t.point[name] for name in names] for t in trials]).reshape(-1, len(names))


def runs_of(problem: Problem, trials: Sequence[Trial]) -> Runs:
    """The finished trials. One that failed only in a response with no spec counts as good."""
    over = [trial for trial in trials if trial.status != "pending"]
    responses = {
        name: np.array([lookup(trial.responses, name) for trial in over], dtype=float)
        for name in problem.specs
    }
    failed = np.array([trial.status == "failed" for trial in over], dtype=bool)
    return Runs(
        points_of(problem, over), responses, failed & np.isnan([*responses.values()]).any(0)
    )
