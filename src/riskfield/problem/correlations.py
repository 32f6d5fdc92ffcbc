"""The factors' correlations, as those of their normal scores."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError, listed, suggestion
from riskfield.problem.marginal import Marginal

Pairs: TypeAlias = Mapping[tuple[str, str], float]

_LEAST_EIGENVALUE = 1e-9  # of the correlation matrix; below it one factor is fixed by the others
_ADDED_VARIANCE = 1e-6  # that each factor of a singular matrix is given
_MOST_ROUNDING = 0.01  # of an eigenvalue
_GRID = np.linspace(-7, 7, 281)


def of_scores(pair: tuple[str, str], first: Marginal, second: Marginal, pearson: float) -> float:
    """The correlation of two factors' normal scores that gives this Pearson one (Nataf's model)."""
    mass = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
    weights = np.outer(mass, mass).ravel()

    def ordinary(rho: float) -> float:
        one = np.repeat(first.at_score(_GRID), len(_GRID))
        other = second.at_score(np.add.outer(rho * _GRID, np.sqrt(1 - rho**2) * _GRID).ravel())
        matrix = np.cov(one, other, aweights=weights)
        return float(matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]))

    if first.label == second.label == "normal" and np.isinf([first.ends, second.ends]).all():
        return pearson
    low, high = ordinary(-0.9999), ordinary(0.9999)
    if not low < pearson < high:
        raise InputError(
            f"correlations: {pair[0]} with {pair[1]} is {pearson:g}, but their distributions allow "
            f"only {low:.3f} to {high:.3f}. Give a value between those."
        )
    return float(brentq(lambda rho: ordinary(rho) - pearson, -0.9999, 0.9999, xtol=1e-6))


def check_pair(pair: tuple[str, str], names: Mapping[str, object]) -> None:
    """Refuse a pair that does not name two different factors among `names`."""
    if isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"correlations: {pair!r} does not name two different factors.")
    for name in pair:
        if name not in names:
            raise InputError(f"correlations: {name!r} is not a factor. {suggestion(name, names)}")


def block_of(factors: tuple[str, ...], pairs: Pairs) -> tuple[Indices, Array, float]:
    """The indices of the correlated `factors`, their correlation matrix, and how much it shrank.

    `pairs` gives the correlations. A matrix that is singular but for rounding, as that of a smooth
    random field is, is made regular by a little independent variance in each factor. The last value
    is the share by which that weakened each correlation.
    """
    columns = {name: index for index, name in enumerate(factors)}
    for pair in pairs:
        check_pair(pair, columns)
    names = sorted({name for pair in pairs for name in pair}, key=columns.__getitem__)
    matrix = np.eye(len(names))
    places = {name: index for index, name in enumerate(names)}
    for pair, value in pairs.items():
        i, j = places[pair[0]], places[pair[1]]
        if not -1 < value < 1:
            raise InputError(
                f"correlations: {pair[0]} with {pair[1]} is {value:g}. Give a value strictly "
                "between -1 and 1; factors that move as one are one factor."
            )
        if matrix[i, j] not in (0, value):
            raise InputError(f"correlations: {pair[0]} with {pair[1]} is given twice. Keep one.")
        matrix[i, j] = matrix[j, i] = value
    values, vectors = np.linalg.eigh(matrix)
    least = values.min(initial=1)
    if least < _LEAST_EIGENVALUE and least < -_rounding(matrix):
        involved = [
            name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 0.1
        ]
        raise InputError(
            f"correlations: no distribution can have those given among {listed(involved)} (the "
            "matrix is not positive definite). Weaken them, or add the pairs that they imply."
        )
    added = _ADDED_VARIANCE - least if least < _LEAST_EIGENVALUE else 0.0
    regular = (matrix + added * np.eye(len(names))) / (1 + added)
    return np.array([columns[name] for name in names], dtype=int), regular, added / (1 + added)


def _rounding(matrix: Array) -> float:
    """How far rounding can move an n × n correlation matrix's eigenvalues.

    That is 2√n times an entry's rounding error, judged by its digits, and at most 0.01.
    """
    digits = next((d for d in range(1, 9) if np.allclose(matrix, matrix.round(d), 0, 1e-11)), 9)
    return min(float(np.sqrt(len(matrix))) * 10.0**-digits, _MOST_ROUNDING)
