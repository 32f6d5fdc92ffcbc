"""Runs that the true and the cheap model made at the same points, and how far the two differ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from riskfield.core.arrays import Array
from riskfield.fitting.runs import Points, Runs

_FEWEST = 4
_TRACKS = 0.6  # the most scatter of a cheap model that follows the true one
_BY_CHANCE = 0.03  # how often two unrelated models may seem to


@dataclass(frozen=True)
class Difference:
    """How the cheap model differs from the true simulator in one response.

    `pairs` counts the points at which both were run. `offset` is the mean of the cheap value less
    the true one. `scatter` is the residual of a rising line fitted to the pairs, divided by the
    true values' standard deviation.
    """

    response: str
    pairs: int
    true_mean: float
    offset: float
    scatter: float

    @property
    def tracks(self) -> bool:
        """Whether the cheap model follows the true one more closely than chance would explain."""
        unexplained = self.scatter**2 * (self.pairs - 2) / (self.pairs - 1)  # 1 − r²
        p_value = betainc(self.pairs / 2 - 1, 0.5, unexplained)
        return bool(self.scatter < _TRACKS and p_value < _BY_CHANCE)


def differences(true: Runs, cheap: Runs) -> Iterator[Difference]:
    """How the cheap model differs from the true simulator, for each response.

    Only points at which both were run count. A response with under four distinct true values at
    those is left out.
    """
    cheap_rows, true_rows = _rows(cheap.points), _rows(true.points)
    rows = np.array(
        [(row, cheap_rows[key]) for key, row in true_rows.items() if key in cheap_rows], int
    )
    for name, reported in true.reported.items() if len(rows) else ():
        both = np.array([reported.high[rows[:, 0]], cheap.reported[name].high[rows[:, 1]]])
        y, other = both[:, np.isfinite(both).all(axis=0)]
        if len(np.unique(y)) >= _FEWEST:
            yield Difference(
                name, len(y), float(y.mean()), float((other - y).mean()), _scatter(y, other)
            )


def _scatter(y: Array, other: Array) -> float:
    """The residual spread of y about a rising line in `other`, as a share of y's whole spread."""
    explained = max(np.corrcoef(y, other)[0, 1], 0) ** 2 if other.std() else 0.0
    return float(np.sqrt(min(max(1 - explained, 0) * (len(y) - 1) / (len(y) - 2), 1)))


def _rows(points: Points) -> dict[tuple[bytes, int], int]:
    """The index of each run, keyed by its factors' values (as bytes) and its case."""
    keys = zip(map(np.ndarray.tobytes, points.x), points.cases.tolist(), strict=True)
    return {key: row for row, key in enumerate(keys)}
