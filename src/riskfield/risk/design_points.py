"""The one search for most probable points (MPPs), in standard normal space.

The limit is linearised at u, which gives its unit normal n and its distance β from the origin. The
direct search then goes to βn: the failing part nearest to the origin (Hasofer and Lind, 1974;
Rackwitz and Fiessler, 1978). The inverse one goes to rn for a given radius r: the part on that
sphere that is nearest to failing (the advanced mean value of Wu, Millwater and Cruse, 1990). Both
swing to and fro on a curved limit, so a point keeps some of its direction: more each time it turns.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array, Mask

_FURTHEST = 12.0  # in σ
_AT_REST = 0.003


@dataclass(frozen=True)
class DesignPoints:
    """The results of a batch of searches for design points, in standard normal space.

    `u` is where each search ended. The other fields describe the plane that last stood for the
    boundary between passing and failing parts.
    """

    u: Array  # (..., D)
    normals: Array  # (..., D), towards failure
    distances: Array  # β, which is negative if the origin fails
    steepness: Array  # the margin that one σ adds


def design_points(
    margin: Callable[[Array], Array],
    starts: Array,
    *,
    steps: int,
    nudge: float,
    radius: Array | float | None = None,
    inertia: float = 0.0,
    stride: float = np.inf,
    held: Mask | None = None,
) -> DesignPoints:
    """The design point (the most likely failing part) found from each of the `starts`.

    Points are in standard normal space, with their D coordinates on the last axis. If `radius` is
    given, the search is for the part nearest to failing at that distance from the origin.

    `margin` maps points (..., D) to a number each, which is above 0 where a part fails. `nudge` is
    the step of its forward differences. No point moves more than `stride` at once, and the `held`
    coordinates do not move. Each step heads along the limit's normal, mixed with the point's own
    direction, which at first has the weight `inertia`. `steps` bounds the iterations.
    """
    size = starts.shape[-1]
    free = np.ones(size, bool) if held is None else ~held
    around = starts[..., None, :] * ~free + nudge * np.vstack([np.zeros(size), np.eye(size)])
    u = starts * free
    last = np.zeros_like(starts)
    keep = np.full(starts.shape[:-1], inertia)
    for _ in range(steps):
        margins = margin(u[..., None, :] + around)
        slopes = (margins[..., 1:] - margins[..., :1]) / nudge * free
        steepness = np.linalg.norm(slopes, axis=-1) + 1e-100
        normals = slopes / steepness[..., None]
        distances = _dot(normals, u) - margins[..., 0] / steepness
        towards = unit(normals + keep[..., None] * unit(u))
        to_limit = np.clip(distances / np.maximum(_dot(normals, towards), 0.1), 0, _FURTHEST)
        move = towards * np.asarray(to_limit if radius is None else radius)[..., None] - u
        move /= np.maximum(np.linalg.norm(move, axis=-1, keepdims=True) / stride, 1)
        keep = np.where(_dot(move, last) < 0, 2 * keep + 0.5, keep)
        u, last = u + move, move
        if np.abs(move).max(initial=0) < _AT_REST:
            break
    return DesignPoints(u + starts * ~free, normals, distances, steepness)


def unit(vectors: Array) -> Array:
    """Vectors (..., D) scaled to length 1. A zero stays a zero."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-100)


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)
