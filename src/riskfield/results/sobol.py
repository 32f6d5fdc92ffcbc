"""Sobol indices of a fitted model: the shares of a response's variance that its factors cause.

They are estimated as by Saltelli and others (2010), with Jansen's formula for the total index.

An index is cos²θ, where θ is the angle between the response and a subspace of functions. A model
whose root-mean-square error is ε times the response's standard deviation lies within the angle
arcsin ε of the response. So θ is known to within that angle, whatever the error's shape.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph
from scipy.special import ndtri
from scipy.stats import qmc

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError
from riskfield.problem.fields import field_of_input
from riskfield.problem.problem import Problem
from riskfield.results.bracket import Bracket
from riskfield.results.predictions import Model

_MOST_GROUPS = 200
_POINTS, _FEW_POINTS, _FEW_GROUPS = 2**13, 2**11, 12
_BLOCKS = 8
_ERROR_POINTS = 2**10


@dataclass(frozen=True)
class SobolIndex:
    """A factor's share of a response's variance: alone (`first`), and with others (`total`).

    Correlated factors count together, and `factor` then names them all, with commas between.
    """

    factor: str
    first: Bracket
    total: Bracket


def sobol_indices(model: Model, case: int) -> list[SobolIndex]:
    """The model's indices at one case, the largest total first."""
    space = model.estimate.problem.space
    if len(groups := _groups(model.estimate.problem)) > _MOST_GROUPS:
        raise InputError(
            f"Sobol indices are for at most {_MOST_GROUPS} independent factors, and there are "
            f"{len(groups):,}. Use influences()."
        )
    count = _POINTS if len(groups) <= _FEW_GROUPS else _FEW_POINTS
    u = ndtri(qmc.Sobol(2 * space.size, rng=0).random(count).clip(1e-12, 1 - 1e-12))
    a, b = map(space.values, np.hsplit(u, 2))
    (of_a,), (of_b,) = model.draws(a, case, 1), model.draws(b, case, 1)
    mean, variance = np.mean([of_a, of_b]), np.var([of_a, of_b])
    if not variance > 0:
        raise InputError("The response does not vary, or has no value for some parts.")
    errors = model.draws(a[:_ERROR_POINTS], case) - of_a[:_ERROR_POINTS]
    angle = np.arcsin(min(np.sqrt(np.nanmean(errors**2) / variance), 1))
    indices = []
    for name, columns in groups.items():
        mixed = a.copy()
        mixed[:, columns] = b[:, columns]
        change = model.draws(mixed, case, 1)[0] - of_a
        terms = (of_b - mean) * change / variance, change**2 / 2 / variance
        indices.append(SobolIndex(name, *(_index(each, angle) for each in terms)))
    return sorted(indices, key=lambda index: -index.total.value)


def _index(terms: Array, angle: float) -> Bracket:
    """The mean of the terms, in an interval that holds their sampling error and the `angle`."""
    reach = 1.9 * terms.reshape(_BLOCKS, -1).mean(axis=1).std(ddof=1) / np.sqrt(_BLOCKS)
    angles = np.arccos(np.sqrt(np.clip(terms.mean() + np.array([0, -reach, reach]), 0, 1)))
    return Bracket.round(np.cos((angles + np.array([0, angle, -angle])).clip(0, np.pi / 2)) ** 2)


def _groups(problem: Problem) -> dict[str, Indices]:
    """The columns of each set of factors that is independent of the others, by its name."""
    space = problem.space
    labels = np.arange(space.size)
    if len(space.tied):
        labels[space.tied] = space.size + csgraph.connected_components(space.block != 0)[1]
    fields = {name: field.name for name, field in field_of_input(problem.fields).items()}
    groups: dict[str, list[int]] = {}
    for label in dict.fromkeys(labels.tolist()):
        columns = np.flatnonzero(labels == label).tolist()
        name = ", ".join(fields.get(space.names[i], space.names[i]) for i in columns)
        groups.setdefault(name, []).extend(columns)
    return {name: np.array(columns) for name, columns in groups.items()}
