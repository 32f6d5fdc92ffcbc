"""From outcomes to trials, and from trials to the runs that are modelled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskfield.arrays import Array
from riskfield.findings.record import Trial
from riskfield.problem.problem import Problem
from riskfield.risk.runs import Runs
from riskfield.simulators.job import Outcome, lookup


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
