"""Choosing rows: merging repeated runs, thinning a large table, and sampling by weight."""

import numpy as np
from numpy.typing import ArrayLike

from riskfield.core.arrays import Array, Indices

_GRID = 2.0**-30  # standardised values closer than this are the same value


def snapped(values: Array) -> Array:
    """Standardised values rounded to 2⁻³⁰, so that a change of units leaves them the same."""
    return np.round(values / _GRID) * _GRID + 0.0


def distinct(x: Array, y: Array) -> Indices:
    """One index for each distinct run, in an order that does not depend on the table's."""
    return np.unique(np.column_stack([x, y]), axis=0, return_index=True)[1]


def has_conflicts(x: Array, y: Array) -> bool:
    """Whether two runs have the same factors and different responses."""
    return len(np.unique(x, axis=0)) < len(distinct(x, y))


def spread_out(x: Array, count: int, appeal: Array | None = None) -> Indices:
    """The indices of `count` rows of x, each as far as possible from those chosen before it.

    A row's `appeal` multiplies its distances, so that appealing rows are chosen more densely.
    """
    if len(x) <= count:
        return np.arange(len(x))
    norms = np.einsum("ij,ij->i", x, x)
    weights = np.ones(len(x)) if appeal is None else appeal**2
    chosen, nearest = [int(norms.argmin())], np.full(len(x), np.inf)
    while len(chosen) < count:
        last = chosen[-1]
        np.minimum(nearest, np.abs(norms - 2 * (x @ x[last]) + norms[last]), out=nearest)
        nearest[last] = -1
        chosen.append(int((nearest * weights).argmax()))
    return np.array(chosen)


def systematic_sample(weights: ArrayLike, count: int) -> Indices:
    """`count` sorted indices into `weights`, which sum to 1, each about as often as its weight."""
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
