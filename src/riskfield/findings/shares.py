"""Each of many factors' part in failure, from the few coordinates that are sampled.

A factor is a loading on those coordinates, and so inherits their shift and their change of variance
among failing parts. The risks after a change take it to be normal.
"""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.risk.subspace import Subspace

_SIGNIFICANT = 2.5  # standard errors
_MOST_CHANGED = 100  # factors whose changes are worked out; the others' would not show


@dataclass(frozen=True)
class Moments:
    """Of each factor among failing parts, under each outlook (3, D)."""

    shift: Array
    wider: Array  # the change of its variance
    rest: Array  # (3,): the same two for the lucks, summed


def moments(subspace: Subspace, u: Array, failing: Array) -> Moments:
    loadings, real = subspace.full.inverse_root @ subspace.axes, subspace.settable.size
    shifts, changes, rests = [], [], []
    for part in failing:
        law = part / (part.sum() + 1e-300)
        error, mean = _SIGNIFICANT * np.linalg.norm(law) * (1 - part.sum()), law @ u
        values, axes = np.linalg.eigh(
            (u - mean).T * law @ (u - mean) - law.sum() * np.eye(len(mean))
        )
        change = axes * (values * (np.abs(values) > error * np.sqrt(len(mean)))) @ axes.T
        mean *= np.linalg.norm(mean) > error * np.sqrt(len(mean))
        shifts.append(loadings @ mean[:real])
        changes.append(((loadings @ change[:real, :real]) * loadings).sum(axis=1))
        rests.append((mean[real:] ** 2 + np.abs(change.diagonal()[real:])).sum())
    return Moments(np.array(shifts), np.array(changes), np.array(rests))


def changed_risks(
    subspace: Subspace, u: Array, failing: Array, shares: Array, shift: float, tighter: float
) -> Array:
    """The risks (D, 3, outlooks) with each factor moved up, moved down, and tightened."""
    risks = np.tile(failing.sum(axis=1), (len(shares), 3, 1))
    chief = np.argsort(-shares)[:_MOST_CHANGED]
    loadings = (subspace.full.inverse_root @ subspace.axes)[chief]
    sizes = (loadings**2).sum(axis=1, keepdims=True) + 1e-300
    t, variance = (
        loadings @ u[:, : subspace.settable.size].T,
        1 - (1 - tighter**2) * np.minimum(sizes, 1),
    )
    logs = [
        *(side * shift * t - shift**2 * sizes / 2 for side in (1, -1)),
        (t**2 / sizes * (1 - 1 / variance) - np.log(variance)) / 2,
    ]
    risks[chief] = np.stack([np.exp(log) @ failing.T for log in logs], axis=1)
    return risks
