"""Initial designs of experiments: the runs that are made before there is a surrogate."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from riskfield.core.arrays import Array, Indices
from riskfield.core.linalg import squared_distances
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.problem.space import Space
from riskfield.surrogates.subset import spread_out

Snap: TypeAlias = Callable[[Array], Array]  # points (m, D) to the nearest that can be run

SAME_POINT = 1e-6  # squared distance in standard normal space

_REACH = 3.3  # in σ: the runs must see the tails, where failures are
_LEAST_REACH = 2.0  # in many factors a run is far out even when each factor is not
_FURTHER = 1.7  # times the reach, in the end, if no run shows anything
_EDGE = 0.01  # share of a bounded factor's range that is left at each end


def enough_for_slopes(factors: int) -> int:
    """Runs enough for a slope in every factor, and for a first idea of the curvature."""
    return max(10, factors + min(factors, 4))


def design_size(space: Space, cases: Array, for_factors: int) -> int:
    """The number of runs in an initial design: `for_factors`, and a few more for the conditions.

    `cases` has a row of settings for each case. The runs added are one more than its columns, but
    fewer than its rows. The total is no more than the number of different points that exist.
    """
    wanted = for_factors + min(len(cases) - 1, cases.shape[1] + 1)
    if space.discrete.all():
        points = len(cases) * math.prod(
            len(np.unique(distribution.values)) for distribution in space.marginals
        )
        return min(wanted, points)
    return wanted


def in_turn(cases: Array, first: int = 0) -> Indices:
    """The indices of all cases, starting with `first`, each as unlike those before it as can be.

    `cases` has a row of settings for each case.
    """
    order = [first]
    if len(cases) > 1:
        order += spread_out(np.vstack([cases - cases[first]] * 2), len(cases)).tolist()
    return np.array(list(dict.fromkeys(case % len(cases) for case in order)))


def space_filling(
    space: Space, cases: Array, taken: Points, count: int, seed: int, snap: Snap
) -> Points:
    """The next `count` points of a space-filling design, skipping those already `taken`.

    The design is the median part, a maximin Latin hypercube, and then a Sobol sequence. The points
    take the `cases` in turn, and `snap` moves each to the nearest that the simulator can run.
    """
    size, rng = space.size, Stream.FIRST_DESIGN.rng(seed)
    runs = max(design_size(space, cases, enough_for_slopes(size)) - 1, 2)
    cubes = [qmc.LatinHypercube(size, rng=rng).random(runs) for _ in range(40)]
    latin = max(cubes, key=lambda cube: np.sort(squared_distances(cube, cube), axis=1)[:, 1].min())
    more = qmc.Sobol(size, rng=rng).random_base2(int(len(taken) + count).bit_length() + 3)
    cube = np.vstack([np.full(size, 0.5), latin, more])
    reach = max(_LEAST_REACH, _REACH * min(1, np.sqrt(6 / size)))
    bounded = np.array(
        [np.isfinite(distribution.support()).all() for distribution in space.marginals]
    )
    # Runs beyond twice the first ones are made only if those showed nothing, and go ever further.
    further = np.interp(np.arange(len(cube)) / runs, (2, 6), (1, _FURTHER))[:, None]
    u = np.where(bounded, ndtri(_EDGE + (1 - 2 * _EDGE) * cube), further * reach * (2 * cube - 1))
    x = space.values(u)
    for column in np.flatnonzero(space.discrete):  # a rare value needs its runs as much as any
        values = np.unique(space.marginals[column].at_score(np.linspace(-5, 5, 4001)))
        x[1:, column] = values[(cube[1:, column] * len(values)).astype(int)]
    points = Points(snap(x), np.resize(in_turn(cases), len(x)))
    _, firsts = np.unique(np.column_stack([points.x, points.cases]), axis=0, return_index=True)
    fresh = np.isin(np.arange(len(x)), firsts)
    if len(taken):
        fresh &= squared_distances(points.apart(space), taken.apart(space)).min(axis=1) > SAME_POINT
    return points[np.argsort(~fresh, kind="stable")[:count]]


def random_parts(
    space: Space, cases: Array, taken: Points, count: int, seed: int, snap: Snap
) -> Points:
    """The next `count` random parts after those already `taken`, at the `cases` in turn.

    Each has a seed of its own, so no batch size changes them. `snap` moves each to the nearest that
    the simulator can run.
    """
    turn, known = in_turn(cases), space.scores(taken.x)

    def fresh() -> Iterator[tuple[Array, int]]:
        for index in itertools.count(len(taken)):
            u = Stream.FIRST_DESIGN.rng(seed, index).standard_normal(space.size)
            if not (((known - u @ space.root) ** 2).mean(axis=1) < 1000 * SAME_POINT).any():
                yield u, turn[index % len(turn)]

    u, picks = zip(*itertools.islice(fresh(), count), strict=True)
    return Points(snap(space.values(np.array(u))), np.array(picks))
