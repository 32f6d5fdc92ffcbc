"""The test for runs that are a sweep, from which no fit can learn some second-order terms."""

from typing import Literal

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.thresholds.risk import RUNS_THAT_END_A_SWEEP


def sweep_of(space: Space, x: Array) -> Literal["one at a time", "two levels"] | None:
    """Whether the runs x move one factor at a time, or use only two levels. None if neither.

    Moving one factor at a time hides interactions, and using only two levels hides curvature.
    """
    smooth = x[:, ~space.discrete]
    if len(x) <= RUNS_THAT_END_A_SWEEP or not smooth.shape[1]:
        return None
    first, second = np.array([_commonest(column) for column in smooth.T]).T
    if smooth.shape[1] > 1 and np.sum((smooth != first).sum(axis=1) > 1) < RUNS_THAT_END_A_SWEEP:
        return "one at a time"
    others = smooth[((smooth != first) & (smooth != second)).any(axis=1)]
    return (
        "two levels"
        if len(np.unique(others, axis=0)) < min(RUNS_THAT_END_A_SWEEP, smooth.shape[1])
        else None
    )


def _commonest(column: Array) -> Array:
    """The two values that occur most often in a column."""
    values, counts = np.unique(column, return_counts=True)
    return np.resize(values[np.argsort(-counts)], 2)
