"""Projection pursuit: directions along which the response looks like a curve.

The likelihood has many modes in the oblique direction, and is too dear to search blindly. Sorting
the runs along a direction and summing the jumps between neighbours costs almost nothing.
"""

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import JITTER, squared_distances
from riskfield.surrogates.gp.likelihood import Theta, embed, noise_of
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.solve import solve

_MOST_TRIED = 24_000  # resolves two or three waves across five factors
_MOST_WORK = 1_500_000  # directions × runs: about 20 ms
_SEARCHABLE = 8  # in more factors, random directions find nothing
_KEPT = 48
_OFFSPRING = 16
_RETURNED = 6
_SAME = 0.97  # cosine above which two directions count as one


def _unit(directions: Array) -> Array:
    return directions / (np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-300)


def _roughness(x: Array, y: Array, directions: Array) -> Array:
    """For each direction, the sum of squared steps in y between neighbouring runs along it."""
    along = directions.reshape(-1, x.shape[1]) @ x.T
    jumps = np.diff(y[np.argsort(along, axis=1)], axis=1)
    return np.einsum("ij,ij->i", jumps, jumps).reshape(directions.shape[:-1])


def _most_curved(x: Array, y: Array, theta: Theta) -> list[Array]:
    """The two directions in which the gradient of y varies most from run to run.

    The gradient is that of a Matérn 5/2 process with the hyperparameters `theta`, fitted to the
    runs x and y.
    """
    kernel, points = KERNELS["matern52"], embed(x, theta)
    r2 = squared_distances(points, points)
    k = kernel.correlate(r2.copy(), 0)
    fit = solve(k, y, noise_of(theta), np.ones((len(y), 1)), jitter=JITTER)
    pull = kernel.slope(r2, k, 0) * fit.weights
    slopes = (pull.sum(axis=1)[:, None] * points - pull @ points) * np.exp(-theta["lengths"])
    axes = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][:2]
    return [axis * np.sign(axis[np.abs(axis).argmax()]) for axis in axes]


def promising_directions(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Array]:
    """A few unit vectors along which the runs' values y may be nearly a curve in one variable.

    They are starting guesses for a kernel with a direction of its own, oblique to the factors x.
    They are a linear fit's slope, the most curved directions under the hyperparameters `theta`, and
    the smoothest that a random search finds.
    """
    runs, factors = x.shape
    centred = x - x.mean(axis=0)
    directions = [_unit(np.linalg.solve(centred.T @ centred + 0.1 * np.eye(factors), y @ centred))]
    directions += _most_curved(x, y, theta)
    if factors > _SEARCHABLE:
        return directions
    count = min(12**factors // 2, _MOST_TRIED, _MOST_WORK // runs)
    tried = _unit(rng.standard_normal((count, factors)))
    kept = tried[np.argsort(_roughness(x, y, tried))[:_KEPT]]
    for step in (0.15, 0.08, 0.04, 0.02):
        moves = step * rng.standard_normal((len(kept), _OFFSPRING, factors))
        moves[:, 0] = 0
        tried = _unit(kept[:, None] + moves)
        kept = tried[np.arange(len(kept)), _roughness(x, y, tried).argmin(axis=1)]
    for direction in kept[np.argsort(_roughness(x, y, kept))]:
        if len(directions) < _RETURNED and np.abs(np.array(directions) @ direction).max() < _SAME:
            directions.append(direction)
    return directions
