"""Small line drawings for the page's script to show. They are far lighter than its figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array

WIDTH, HEIGHT = 400, 120


@dataclass(frozen=True)
class Sketch:
    """Curves and upright lines in a box of WIDTH by HEIGHT, with the words under it.

    The first of the `curves` is the subject, and any other is there to compare. Each is an SVG list
    of points. `marks` are the places of limits, and `ends` the values at the left and the right.
    """

    curves: list[str]
    marks: list[int]
    ends: tuple[str, str]
    caption: str

    @classmethod
    def of(
        cls,
        curves: Sequence[tuple[Array, Array]],
        marks: Sequence[float],
        span: tuple[float, float],
        ends: tuple[str, str],
        caption: str,
    ) -> "Sketch":
        """The curves, each its x and its y, over this `span` of x. They are scaled to fit."""
        heights = np.concatenate([y for _, y in curves])
        low, high = heights.min(), heights.max()

        def across(x: Array) -> Array:
            return np.interp(x, span, (0, WIDTH))

        def points(x: Array, y: Array) -> str:
            pairs = zip(across(x), np.interp(y, (low, high), (HEIGHT - 2, 2)), strict=True)
            return " ".join(f"{left:.0f},{top:.0f}" for left, top in pairs)

        places = [round(float(across(np.array(x)))) for x in marks if span[0] <= x <= span[1]]
        return cls([points(x, y) for x, y in curves], places, ends, caption)


@dataclass(frozen=True)
class Detail:
    """What the page shows when a cell or a run is clicked."""

    title: str
    lines: list[str]
    sketches: list[Sketch]
