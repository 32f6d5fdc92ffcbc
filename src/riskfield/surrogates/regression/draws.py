"""Posterior draws of a sparse regression, as functions of a few features of a part.

With g the warp, each draw is

    g(y) = maxₚ [ aₚ · terms(strong factors, dₚ, settings) + Σₖ rₚₖ Heₖ(eₚ) ]

over one or two paths p. dₚ is a direction through all the weak factors, and eₚ a residual: a normal
score that stands for all the rest, shaped by the Hermite polynomials He₁ to He₃. What a draw is
unsure of in each part alone is in that residual, and so averages out over production.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import in_blocks
from riskfield.surrogates.warp import Warp

CROSSED = 7  # strong factors that get products with each other
_CROSSED_SETTINGS = 8
_BLOCK = 2048
_KNEES = np.array([-3.6, -2.4, -1.2, 1.2, 2.4, 3.6])  # where the hinges are, in σ
_SOFT = 0.4  # their width, in σ


def hermite(z: Array) -> list[Array]:
    """The Hermite polynomials He₁, He₂ and He₃ of z. For a normal z, E[Heₖ²] = k!."""
    return [z, z * z - 1, z * (z * z - 3)]


def bends(values: Array, direction: Array, settings: Array) -> Array:
    """The regression's nonlinear terms at m points: products, squares and cubes.

    `values` (m, k) are the strongest factors, standardised, and `direction` (m,) is a weighted sum
    of the others. The first `CROSSED` factors and that sum are multiplied with each other, and with
    the conditions and design variables in `settings`. Each of the k factors also gets a square and
    a cube.
    """
    crossed = [*values.T[:CROSSED], direction]
    terms = [a * b for a, b in combinations(crossed, 2)]
    terms += [a * b for a in crossed for b in settings.T]
    squares = values.T**2
    return np.array([*terms, *(squares - 1), *(values.T * (squares - 3) / 2)]).T


def setting_terms(settings: Array) -> Array:
    """The terms of a quadratic in the conditions and design variables, at each point.

    The products are left out if `settings` has many columns.
    """
    pairs = combinations(settings.T, 2) if settings.shape[1] <= _CROSSED_SETTINGS else ()
    return np.column_stack([settings, settings**2, *(a * b for a, b in pairs)])


def knees(values: Array, direction: Array, index: Array) -> Array:
    """Six softplus hinges (m, 6) of a linear fit, so that a tail may saturate or steepen.

    The fit is in `values` (m, k), the strongest factors, and `direction` (m,), a weighted sum of
    the others. `index` holds its slopes in those, scaled to give it variance 1.
    """
    height = np.column_stack([values, direction]) @ index
    return _SOFT * np.logaddexp(0, (np.sign(_KNEES) * height[:, None] - np.abs(_KNEES)) / _SOFT)


def path_terms(
    values: Array, scores: Array, direction: Array, settings: Array, index: Array
) -> Array:
    """The design matrix of one regression at m points: linear, polynomial and hinge terms.

    `values` and `scores` are the strongest factors, standardised and as normal scores. `direction`
    is a weighted sum of the other factors, and `settings` holds the conditions and design
    variables. `index` holds the slopes of the linear fit on which the hinges act.
    """
    plain = [np.ones(len(values)), values, *hermite(np.column_stack([scores, direction]))]
    return np.column_stack(
        [
            *plain,
            setting_terms(settings),
            bends(values, direction, settings),
            knees(values, direction, index),
        ]
    )


@dataclass(frozen=True)
class Draws:
    """K posterior draws of a sparse regression of a response y that lies in [0, 1] at the runs.

    A draw is one regression (a path) or the larger of two, for a Box-Cox transform of y, or of 1 −
    y if `sign` is −1.

    Its input is a row of features. That holds the standardised values of the `strong` factors,
    their normal scores, each path's weighted sum of the other factors, each path's normal score for
    its residual, and then the conditions and design variables.
    """

    strong: Indices
    directions: Array  # (paths, D): loadings on the normal scores, of unit variance
    indices: Array  # (paths, strong + 1): see `knees`
    coefficients: Array  # a, (paths, K, terms)
    residuals: Array  # r, (paths, K, 3)
    warps: tuple[Warp, ...]
    sign: int

    def thinned(self, count: int) -> "Draws":
        """About `count` of the posterior draws, evenly spaced along the Markov chain."""
        kept = slice(None, None, len(self.warps) // count)
        return replace(
            self,
            coefficients=self.coefficients[:, kept],
            residuals=self.residuals[:, kept],
            warps=self.warps[kept],
        )

    def warped(self, features: Array) -> Array:
        """The Box-Cox-transformed response in each posterior draw, (draws, points).

        `features` has a row of the regression's inputs for each point, laid out as `Draws` says.
        """
        strong, paths = len(self.strong), len(self.directions)

        def block(rows: Array) -> Array:
            cuts = np.cumsum([strong, strong, paths, paths])
            values, scores, directions, residuals, settings = np.split(rows, cuts, axis=1)
            heights = [
                self.coefficients[i]
                @ path_terms(values, scores, directions[:, i], settings, self.indices[i]).T
                + self.residuals[i] @ np.array(hermite(residuals[:, i]))
                for i in range(paths)
            ]
            return np.max(heights, axis=0)

        return in_blocks(block, np.asfortranarray(features), _BLOCK, threads=False)

    def _flipped(self, y: Array) -> Array:
        return y if self.sign > 0 else 1 - y

    def margins(self, warped: Array, limits: Array | float) -> Array:
        """How far the response lies above its limit, (draws, points), in each posterior draw.

        `warped` holds the draws after their Box-Cox transforms, and the heights are on that scale
        too. `limits` is one untransformed limit, or one for each point.
        """
        at = self._flipped(np.asarray(limits))
        images = np.array([warp(at) for warp in self.warps])
        return self.sign * (warped - images.reshape(len(self.warps), at.size))

    def unwarped(self, warped: Array) -> Array:
        """The response (draws, points), from each posterior draw's Box-Cox-transformed values."""
        pairs = zip(self.warps, warped, strict=True)
        return self._flipped(np.array([warp.invert(row) for warp, row in pairs]))
