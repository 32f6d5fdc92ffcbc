"""Runs that are a sweep, and so cannot show some second-order terms, whatever fits them."""

from typing import Literal

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.space import Space

_FEWEST = 3  # runs off the pattern that end it


def sweep_of(space: Space, x: Array) -> Literal["one at a time", "two levels"] | None:
    """The kind of sweep that the runs (n, D) are. One hides products, the other bends."""
    smooth = x[:, ~space.discrete]
    if len(x) <= _FEWEST or not smooth.shape[1]:
        return None
    first, second = np.array([_commonest(column) for column in smooth.T]).T
    if smooth.shape[1] > 1 and np.sum((smooth != first).sum(axis=1) > 1) < _FEWEST:
        return "one at a time"
    others = smooth[((smooth != first) & (smooth != second)).any(axis=1)]
    return "two levels" if len(np.unique(others, axis=0)) < min(_FEWEST, smooth.shape[1]) else None


def _commonest(column: Array) -> Array:
    """The two values that come most often."""
    values, counts = np.unique(column, return_counts=True)
    return np.resize(values[np.argsort(-counts)], 2)
