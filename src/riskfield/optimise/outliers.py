"""A wild result at a far design, such as a pole, which would spoil the model of this one."""

from dataclasses import replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.notices import Notice
from riskfield.core.wording import number
from riskfield.fitting.runs import Reported, Runs
from riskfield.problem.problem import Problem
from riskfield.surrogates.discontinuities import lone_outlier

_FAR_FACTOR = 7.0  # in σ: no part of this design is like that run
_FAR_VARIABLE = 0.25  # of its range


def without_strays(problem: Problem, runs: Runs, offsets: Array) -> tuple[Runs, list[Notice]]:
    """The runs without lone outliers at far-off designs, and a note on each one left out.

    `offsets` has a row for each run and a column for each variable: the run's design less the
    problem's, as a share of the variable's range.
    """
    seen = [name in problem.conditions.seen_ranges for name in problem.variables]
    distances = [offsets[:, seen] / _FAR_VARIABLE, problem.simulated.scores(runs.x) / _FAR_FACTOR]
    far = np.abs(np.hstack(distances)).max(axis=1) > 1
    given = dict(runs.reported)
    notes = []
    for name, response in runs.reported.items():
        if (row := lone_outlier(response.low)) is not None and far[row]:
            low, high = response.low.copy(), response.high.copy()
            low[row] = high[row] = np.nan
            given[name] = Reported(low, high, response.lacking)
            message = (
                f"One run of a far different design has {name} = {number(response.low[row])}, "
                "which is unlike all the others. The model of this design leaves it out."
            )
            notes.append(Notice("stray_run", message))
    return replace(runs, reported=given), notes
