"""The first runs, made before there is a model."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from riskfield.arrays import Array
from riskfield.field.kernels import squared_distances
from riskfield.problem.space import Space

Snap: TypeAlias = Callable[[Array], Array]  # points (m, D) to the nearest that can be run

SAME_POINT = 1e-6  # squared distance in standard normal space

_REACH = 3.3  # in σ: the runs must see the tails, where failures are
_LEAST_REACH = 2.0  # in many factors a run is far out even when each factor is not
_FURTHER = 1.7
_EDGE = 0.01  # share of a bounded factor's range that is left at each end


def initial_size(factors: int) -> int:
    """Enough for a slope in every factor, and for a first idea of the curvature."""
    return max(10, factors + min(factors, 8))


def initial_points(space: Space, taken: Array, count: int, seed: int, snap: Snap) -> Array:
    """The next points (count, D) that are not taken: the median, a Latin hypercube, then Sobol."""
    size, rng = space.size, np.random.default_rng([seed, 2])
    runs = initial_size(size) - 1
    cubes = [qmc.LatinHypercube(size, rng=rng).random(runs) for _ in range(40)]
    latin = max(cubes, key=lambda cube: np.sort(squared_distances(cube, cube), axis=1)[:, 1].min())
    more = qmc.Sobol(size, rng=rng).random_base2(int(len(taken) + count).bit_length())
    cube = np.vstack([np.full(size, 0.5), latin, more])
    reach = max(_LEAST_REACH, _REACH * min(1, np.sqrt(6 / size)))
    bounded = np.array([np.isfinite(law.support()).all() for law in space.marginals])
    # Runs beyond twice the first ones are made only if those showed nothing, and go ever further.
    further = np.interp(np.arange(len(cube)) / runs, (2, 6), (1, _FURTHER))[:, None]
    u = np.where(bounded, ndtri(_EDGE + (1 - 2 * _EDGE) * cube), further * reach * (2 * cube - 1))
    x = snap(space.values(u))
    _, firsts = np.unique(x, axis=0, return_index=True)
    fresh = np.isin(np.arange(len(x)), firsts)
    if len(taken):
        fresh &= squared_distances(space.normal(x), space.normal(taken)).min(axis=1) > SAME_POINT
    return x[np.argsort(~fresh, kind="stable")[:count]]
