"""Which runs miss which specs, as far as a run alone can tell."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.problem.problem import Problem
from riskfield.risk.quantities import Derived
from riskfield.risk.runs import Runs


@dataclass(frozen=True)
class Judged:
    """One spec in each run (n,)."""

    missed: Mask
    known: Mask  # whether the run surely passes or fails


def judge(problem: Problem, runs: Runs, x: Array, name: str) -> Judged:
    """`x` are the runs with the factors that only formulas use at their medians."""
    listed = runs.points.cases >= 0
    if name not in problem.rules:
        missed = runs.given[name].misses(problem.specs[name])
        return Judged(missed & listed, (missed | np.isfinite(runs.given[name].low)) & listed)
    missed, known = np.zeros(len(runs), bool), listed.copy()
    for rule in problem.rules[name]:
        given = {used: runs.given[used] for used in rule.inputs if used in runs.given}
        values = {used: own.low for used, own in given.items()}
        value = Derived(problem, rule, {}, problem.space.places).worked_out(
            x, runs.points.cases, values
        )
        whole = np.isfinite([np.zeros(len(runs)), *values.values()]).all(axis=0)
        missed |= whole & ~((value >= rule.low) & (value <= rule.high))
        for used, own in given.items():
            missed |= own.misses(problem.responses[used])
        known &= (whole | missed) & (not set(rule.inputs) & set(problem.withheld))
    return Judged(missed & listed, known)
