"""The family of fields for many factors: draws of a regression, seen through a few features.

A point's features are its strong factors, one direction through all the others for each path, and
each path's luck: a normal score that stands for all the rest. What a draw is unsure of in each
part alone is then in its luck, and averages out.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.blocks import in_blocks
from riskfield.surrogates.gp.ensemble import Validation, Views
from riskfield.surrogates.tails import upper_tail
from riskfield.surrogates.warp import Warp

CROSSED = 7  # strong factors that get products with each other
_CROSSED_SETTINGS = 8
_GUIDES = 24  # draws that give a membership
_DF = 8
_BLOCK = 2048


def hermite(z: Array) -> list[Array]:
    return [z, z * z - 1, z * (z * z - 3)]


def bends(values: Array, direction: Array, settings: Array) -> Array:
    """Terms in the strong factors' values (m, k), a path's direction (m,) and the settings."""
    crossed = [*values.T[:CROSSED], direction]
    terms = [a * b for a, b in combinations(crossed, 2)]
    terms += [a * b for a in crossed for b in settings.T]
    squares = values.T**2
    return np.array([*terms, *(squares - 1), *(values.T * (squares - 3) / 2)]).T


def setting_terms(settings: Array) -> Array:
    pairs = combinations(settings.T, 2) if settings.shape[1] <= _CROSSED_SETTINGS else ()
    return np.column_stack([settings, settings**2, *(a * b for a, b in pairs)])


def path_terms(values: Array, scores: Array, direction: Array, settings: Array) -> Array:
    """All that a path's draws are linear in."""
    parts = [np.ones(len(values)), values, *hermite(np.column_stack([scores, direction]))]
    return np.column_stack([*parts, setting_terms(settings), bends(values, direction, settings)])


@dataclass(frozen=True)
class Wide:
    """Draws for a response that lies in [0, 1] at the runs. With `sign` −1 the smaller path counts.

    Its one view is the strong factors' values and scores, the directions, lucks and settings.
    """

    strong: Indices
    directions: Array  # (paths, D): loadings on the normal scores, of unit variance
    coefficients: Array  # (paths, K, terms)
    lucks: Array  # (paths, K, 3): of He₁, He₂ and He₃ of the luck
    warps: tuple[Warp, ...]
    sign: int
    unknown: float  # the share of the variance that the runs leave unexplained
    check: Validation

    def thinned(self, count: int) -> "Wide":
        """A few draws could not show the doubt, so this keeps enough."""
        kept = slice(None, None, len(self.warps) // _GUIDES)
        return replace(
            self,
            coefficients=self.coefficients[:, kept],
            lucks=self.lucks[:, kept],
            warps=self.warps[kept],
        )

    def warped(self, view: Array) -> Array:
        """Each draw before its warp is undone, (K, m)."""
        strong, paths = len(self.strong), len(self.directions)

        def block(part: Array) -> Array:
            cuts = np.cumsum([strong, strong, paths, paths])
            values, scores, directions, lucks, settings = np.split(part, cuts, axis=1)
            heights = [
                self.coefficients[i] @ path_terms(values, scores, directions[:, i], settings).T
                + self.lucks[i] @ np.array(hermite(lucks[:, i]))
                for i in range(paths)
            ]
            return np.max(heights, axis=0)

        return in_blocks(block, np.asfortranarray(view), _BLOCK, threads=False)

    def _flipped(self, y: Array) -> Array:
        return y if self.sign > 0 else 1 - y

    def margins(self, warped: Array, limit: float) -> Array:
        at = self._flipped(np.array(limit))
        return self.sign * (warped - np.array([warp(at) for warp in self.warps])[:, None])

    def outcomes(self, views: Views) -> Array:
        """Each draw's response (K, m)."""
        pairs = zip(self.warps, self.warped(views[0]), strict=True)
        return self._flipped(np.array([warp.invert(row) for warp, row in pairs]))

    def misses(self, views: Views, low: float, high: float) -> Mask:
        """Whether each draw is outside [low, high], (K, m)."""
        warped = self.warped(views[0])
        ends = [(sign, end) for sign, end in ((-1, low), (1, high)) if np.isfinite(end)]
        found = [sign * self.margins(warped, end) > 0 for sign, end in ends]
        return np.any([np.zeros(warped.shape, bool), *found], axis=0)

    def outside(self, views: Views, low: float, high: float, luck: Array | None = None) -> Array:
        few, total = self.thinned(_GUIDES), np.zeros(len(views[0]))
        warped = few.warped(views[0])
        for sign, end in ((-1, low), (1, high)):
            if np.isfinite(end):
                margins = sign * few.margins(warped, end)
                total += upper_tail(-margins.mean(axis=0) / (margins.std(axis=0) + 1e-12), _DF)
        return np.minimum(total, 1)

    def excess(self, views: Views, limit: float, luck: Array | None = None) -> Array:
        return self.margins(self.warped(views[0]), limit).mean(axis=0)

    def doubt(self, views: Views, limit: float, luck: Array | None = None) -> Array:
        return self.margins(self.warped(views[0]), limit).std(axis=0)

    def quantiles(self, views: Views, t: Array, luck: Array | None = None) -> Array:
        low, middle, high = np.quantile(self.thinned(1).outcomes(views), [0.16, 0.5, 0.84], axis=0)
        return np.atleast_2d(middle + t * np.where(t > 0, high - middle, middle - low))

    def draws(self, views: Views, chances: Array, luck: Array | None = None) -> Array:
        return self.quantiles(views, stdtrit(_DF, chances)[:, None])

    def leave_one_out(self) -> Validation:
        return self.check
