"""Linear failure modes that an audit must rule out, as a random sample of half-spaces.

A mode with the risk p is the half-space n·u > β = −Φ⁻¹(p) of standard normal space. A run that
passes inside it rules it out, whatever any surrogate says.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import ConvexHull
from scipy.special import ndtri

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.discrete import Discrete
from riskfield.problem.space import Space
from riskfield.risk.design_points import unit

_SCATTERED_PAIRS = 8  # of parts, which stand for all that fail in a mode
_FEW = (2, 3, 4)  # factors in a mode of the second family
_MOST_STRATA = 8  # values of a numeric factor that each get modes of their own
_IN_A_FAMILY = 300
_MOST_FACETS = 2000  # the nearest
_LEANED_ON = 4  # of the nearest known limits


def index_of(risk: float) -> float:
    """The reliability index β of a risk."""
    return max(float(-ndtri(risk)), 0.1)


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


def most_values(space: Space, risk: float = 0) -> int:
    """The most values likelier than `risk` that one discrete factor has, or 1 if there is none."""
    return max((len(values) for values, _ in strata(space, risk).values()), default=1)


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

    D is the number of factors.
    """

    normals: Array  # (S, D)
    distances: Array  # (S,)
    columns: Indices  # (S,): the discrete factor that a mode is tied to, or −1
    values: Array  # (S,): and its value there

    @classmethod
    def random(cls, space: Space, risk: float, rng: np.random.Generator) -> "HalfSpaces":
        """Modes with this risk: on one factor, on a few, on all, and at each discrete value."""
        ordered = np.array([not getattr(marginal, "words", ()) for marginal in space.marginals])
        kinds = [(1,), _FEW, (space.size,)] if ordered.any() else []
        normals = [directions(_IN_A_FAMILY, sizes, ordered, rng) for sizes in kinds]
        facts = [(index_of(risk), -1, 0.0)] * len(kinds) * _IN_A_FAMILY
        tied = strata(space, risk)
        count = _IN_A_FAMILY // max(sum(len(values) for values, _ in tied.values()), 1) + 1
        for column, stratum in tied.items():
            others = ordered & (np.arange(space.size) != column)
            for value, chance in zip(*stratum, strict=True):
                normals.append(directions(count, (space.size,), others, rng))
                facts += [(-ndtri(risk / chance) if others.any() else -1, column, value)] * count
        distances, columns, values = np.array(facts).T
        return cls(np.vstack(normals), distances, columns.astype(int), values)

    def __len__(self) -> int:
        return len(self.normals)

    def taken(self, rows: Indices | Mask) -> "HalfSpaces":
        return HalfSpaces(*(array[rows] for array in vars(self).values()))

    def __add__(self, other: "HalfSpaces") -> "HalfSpaces":
        arrays = zip(vars(self).values(), vars(other).values(), strict=True)
        return HalfSpaces(*map(np.concatenate, arrays))

    def some(self, count: int) -> "HalfSpaces":
        """So many of the modes, at random, or all if they are fewer."""
        return self.taken(np.random.default_rng(0).permutation(len(self))[:count])

    def turned(self, known: Array, shares: Array | float) -> "HalfSpaces":
        """The modes, turned by these `shares` of the way to the `known` limits' unit normals.

        There are none if no limit is known.
        """
        if not len(known):
            return self.some(0)
        is_free = self.normals.any(axis=0) & (np.arange(known.shape[1]) != self.columns[:, None])
        towards = unit(np.resize(known[:_LEANED_ON], self.normals.shape) * is_free)
        return replace(self, normals=unit(self.normals + shares * (towards - self.normals)))

    def depths(self, u: Array, x: Array) -> Array:
        """How many σ each part is inside each failure mode: a row a part, and a column a mode.

        `u` holds the parts' standard normal coordinates, and `x` their factors' values.
        """
        depths = u.astype(np.float32) @ self.normals.T.astype(np.float32)
        depths -= self.distances.astype(np.float32)
        if (self.columns >= 0).any():
            depths[(self.columns >= 0) & (x[:, self.columns] != self.values)] = -np.inf
        return depths

    def holding(self, u: Array, x: Array) -> Mask:
        """Whether each part is inside each failure mode. The arguments are as for `depths`."""
        return self.depths(u, x) > 0

    def empty_of(self, u: Array, x: Array) -> "HalfSpaces":
        """The modes that hold none of these parts. The arguments are as for `depths`."""
        return self.taken(np.flatnonzero(~self.holding(u, x).any(axis=0)))

    def parts(self, space: Space, depth: float | None = None) -> Array:
        """For each failure mode, the part on its normal that is `depth` σ inside it.

        With no depth, it is about the centre of the mode's failing parts: 1/β inside, where β is
        the mode's reliability index. The parts are in standard normal space.
        """
        distances = np.maximum(self.distances, 0)
        u = self.normals * (distances + (depth or 1 / np.maximum(distances, 1)))[:, None]
        for column in np.unique(self.columns[self.columns >= 0]):
            tied = self.columns == column
            u[tied, column] = space.marginals[column].score(self.values[tied])
        return u

    def scattered_parts(self, space: Space) -> Array:
        """Parts (count, modes, factors) that lie about each mode's normal, as its failing ones do.

        They are in standard normal space, and as deep as the centre that `parts` gives.
        """
        z = np.random.default_rng(0).standard_normal((_SCATTERED_PAIRS, 1, space.size))
        aside = z - self.normals * (z * self.normals).sum(axis=2, keepdims=True)
        return self.parts(space) + np.vstack([aside, -aside])

    def along_facets(self, u: Array, x: Array) -> "HalfSpaces":
        """Modes of the same kinds and distances, parallel to the facets of the parts' convex hull.

        They hold none of the parts. Unlike a sample, they miss nothing: if any half-space at that
        distance holds none, then one of these does. `u` and `x` are as for `depths`.
        """
        found, kinds = self.some(0), np.column_stack([self.columns, self.values])
        for column, value in np.unique(kinds, axis=0):
            kind = self.taken((kinds == (column, value)).all(axis=1))
            among = np.flatnonzero(kind.normals.any(axis=0))
            if len(among) > 1:
                vertices = u[(column < 0) | (x[:, int(column)] == value)][:, among]
                normals = _near_facets(vertices, kind.distances[0]) @ np.eye(u.shape[1])[among]
                found += replace(kind.taken(np.zeros(len(normals), int)), normals=normals)
        return found


def _near_facets(points: Array, distance: float) -> Array:
    """The unit normals of the facets of the points' convex hull that lie within this distance."""
    axes = 0.01 * np.eye(points.shape[1])  # which keep the origin inside
    far = points[np.linalg.norm(points, axis=1) > distance]
    facets = ConvexHull(np.vstack([far, axes, -axes]), qhull_options="QJ").equations
    near = facets[-facets[:, -1] < distance - 1e-4]
    return near[np.argsort(-near[:, -1])[:_MOST_FACETS], :-1]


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
