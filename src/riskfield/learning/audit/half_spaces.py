"""Linear failure modes that an audit must rule out, as a random sample of half-spaces.

A mode with the risk p is the half-space n·u > β = −Φ⁻¹(p) of standard normal space. A run that
passes inside it rules it out, whatever any surrogate says. A part with every factor at ±s falls
inside with a chance of about Φ(−β/s), in any direction and for any number of factors.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.streams import Stream
from riskfield.problem.discrete import Discrete
from riskfield.problem.space import Space
from riskfield.risk.design_points import unit
from riskfield.thresholds import learning as thresholds

_FEW = (2, 3, 4)  # factors in a mode of the second family
_MOST_STRATA = 8  # values of a numeric factor that each get modes of their own
_IN_A_FAMILY, _FEWEST_IN_A_FAMILY, _MOST_NUMBERS = 2000, 800, 1_000_000


def index_of(risk: float) -> float:
    """The reliability index β of a risk."""
    return max(float(-ndtri(risk)), 0.1)


def reach_of(space: Space, risk: float) -> float:
    """The furthest that an audit sets any one factor, in σ.

    It is far enough that the tails of all the factors together hold under half the risk.
    """
    return max(index_of(risk) + thresholds.AUDIT_REACH, index_of(risk / (4 * max(space.size, 1))))


def coordinates(space: Space, x: Array, reach: float) -> Array:
    """The standard normal coordinates of the parts x, a row each, as the audit counts them.

    A discrete value stands for a stretch of normal scores, and counts as its outer end. The ends of
    a discrete or bounded factor count as lying at ±`reach` σ.
    """
    z = space.scores(x)
    for column, distribution in enumerate(space.marginals):
        if isinstance(distribution, Discrete):
            z[:, column] = distribution.score(
                x[:, column], np.sign(np.round(z[:, column], 6)) / 2 + 0.5
            )
        if np.isfinite(distribution.support()).all():
            z[:, column] = np.clip(z[:, column], -reach, reach)
    return z @ space.inverse_root


def strata(space: Space, risk: float) -> dict[int, tuple[Array, Array]]:
    """For each discrete factor, the values that are likelier than `risk`, and their chances.

    One such value could hold the whole risk, so the audit must try each. The keys are the factors'
    columns. A numeric factor with many values is left out.
    """
    return {
        column: (
            distribution.atoms[distribution.weights > risk],
            distribution.weights[distribution.weights > risk],
        )
        for column, distribution in enumerate(space.marginals)
        if isinstance(distribution, Discrete)
        and (distribution.words or len(distribution.atoms) <= _MOST_STRATA)
    }


def directions(count: int, sizes: tuple[int, ...], among: Mask, rng: np.random.Generator) -> Array:
    """`count` random unit vectors, a row each, in which only some factors are not 0.

    The number of those factors is drawn from `sizes`, and they are drawn from the ones that `among`
    marks.
    """
    vectors = rng.standard_normal((count, len(among))) * among
    if min(sizes) < among.sum():
        keys = np.where(among, rng.random(vectors.shape), 2)
        last = np.minimum(rng.choice(sizes, (count, 1)), among.sum()) - 1
        vectors *= keys <= np.take_along_axis(np.sort(keys, axis=1), last, axis=1)
    return unit(vectors)


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """A random sample of S linear failure modes, each a half-space of standard normal space.

    They come in `families` groups of equal size: modes on one factor, on a few, on all, and those
    that need one value of a discrete factor. D is the number of factors.
    """

    normals: Array  # (S, D)
    distances: Array  # (S,)
    columns: Indices  # (S,): the discrete factor that a mode is tied to, or −1
    values: Array  # (S,): and its value there
    families: int

    def holding(self, u: Array, x: Array) -> Mask:
        """Whether each part is inside each failure mode: a row a part, and a column a mode.

        `u` holds the parts' standard normal coordinates, and `x` their factors' values.
        """
        inside = u.astype(np.float32) @ self.normals.T > self.distances
        tied = self.columns >= 0
        inside[:, tied] &= x[:, self.columns[tied]] == self.values[tied]
        return inside

    def typical_parts(self, space: Space, rows: Indices) -> Array:
        """For each failure mode in `rows`, the part at about the centre of its failing parts.

        That lies β + 1/β from the median part, where β is the mode's reliability index.
        """
        distances = np.maximum(self.distances[rows], 0)
        x = space.values(self.normals[rows] * (distances + 1 / np.maximum(distances, 1))[:, None])
        tied = np.flatnonzero(self.columns[rows] >= 0)
        x[tied, self.columns[rows][tied]] = self.values[rows][tied]
        return x

    def by_family(self, marks: Mask | Array) -> Array:
        """The mean of `marks`, whose last axis has an entry for each mode, within each family.

        A family is a group of like failure modes, such as those that depend on one factor.
        """
        return marks.reshape(*marks.shape[:-1], self.families, -1).mean(axis=-1)


@lru_cache(maxsize=4)
def half_spaces_of(space: Space, risk: float, sample: int) -> HalfSpaces:
    """A random sample of linear failure modes, each with this risk. `sample` is its seed."""
    rng = Stream.SUSPECTS.rng(sample)
    count = int(np.clip(_MOST_NUMBERS // space.size, _FEWEST_IN_A_FAMILY, _IN_A_FAMILY))
    ordered = np.array([not getattr(distribution, "words", ()) for distribution in space.marginals])
    families: list[tuple[Any, ...]] = [
        (directions(count, sizes, ordered, rng), index_of(risk), -1, 0.0)
        for sizes in ((1,), _FEW, (space.size,))
        if ordered.any()
    ]
    tied = [
        (column, value, -ndtri(risk / chance))
        for column, stratum in strata(space, risk).items()
        for value, chance in zip(*stratum, strict=True)
    ]
    if tied:
        columns, values, distances = np.array(tied)[np.arange(count) % len(tied)].T
        others = ordered & (np.arange(space.size) != columns[:, None])
        normals = unit(rng.standard_normal(others.shape) * others)
        families.append((normals, np.where(others.any(axis=1), distances, -1), columns, values))
    normals = np.vstack([family[0] for family in families]).astype(np.float32)
    rest = (
        np.concatenate([np.broadcast_to(family[i], count) for family in families])
        for i in (1, 2, 3)
    )
    distances, columns, values = rest
    return HalfSpaces(normals, distances, columns.astype(int), values, len(families))


def extreme_cases(settings: Array) -> list[int]:
    """The indices of the cases, the rows of `settings`, that do not lie between other cases."""
    return list(_vertices(settings.tobytes(), len(settings)))


@lru_cache(maxsize=8)
def _vertices(data: bytes, count: int) -> tuple[int, ...]:
    """The rows, of a matrix given as bytes, that are no convex combination of the others."""
    points = np.column_stack(
        [np.frombuffer(data).reshape(count, len(data) // 8 // count), np.ones(count)]
    )
    if count == 1:
        return (0,)
    gaps = (nnls(np.delete(points, row, axis=0).T, points[row])[1] for row in range(count))
    return tuple(row for row, gap in enumerate(gaps) if gap > 1e-6)
