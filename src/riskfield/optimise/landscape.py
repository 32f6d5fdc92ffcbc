"""The objective and each limit's margin, over all designs.

A design is a `place` in the unit cube. A limit is watched at one part, its anchor: the one nearest
to failing among those at a given distance from the median. So a whole design costs a few points.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from riskfield.core.arrays import Array
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import Missed, OutOfRange

_SCORES = np.linspace(-9, 9, 73)
_KNOTS = (33, 7, 3, 3, 2)  # along each variable, by how many a law rests on
_NUDGE = 0.2  # in σ
_ON_THE_WAY = np.array([0, 0.35, 0.7, 1])  # from the median part to an anchor


def law_tables(problem: Problem) -> dict[str, RegularGridInterpolator]:
    """Each factor that follows the design, by its variables' places and its normal score."""
    tables = {}
    for name, used in problem.follows.items():
        knots, own = np.linspace(0, 1, _KNOTS[len(used) - 1]), [problem.variables[v] for v in used]
        grids = [variable.low + knots * (variable.high - variable.low) for variable in own]
        laws = (problem.law_for(name, dict(zip(used, at, strict=True))) for at in product(*grids))
        values = np.reshape([law.at_score(_SCORES) for law in laws], [*map(len, grids), -1])
        tables[name] = RegularGridInterpolator(
            [*[knots] * len(used), _SCORES], values, bounds_error=False, fill_value=None
        )
    return tables


def _sides(estimate: Estimate) -> list[tuple[str, OutOfRange]]:
    sides = ((name, side) for name, ways in estimate.ways.items() for side in Missed(ways).sides())
    return [(name, side) for name, side in sides if side.quantity.is_known]


@dataclass(frozen=True)
class Landscape:
    """With `hope`, every response is taken so many of its deviations to the good."""

    estimate: Estimate
    tables: Mapping[str, RegularGridInterpolator]
    hope: float = 0.0

    @cached_property
    def specs(self) -> list[str]:
        """That of each side."""
        return [name for name, _ in _sides(self.estimate)]

    @property
    def shape(self) -> tuple[int, int, int]:
        """Sides, cases, and a point's coordinates."""
        return len(self.specs), len(self.estimate.runs.cases), self.estimate.space.size

    def points(self, u: Array, places: Array) -> Array:
        """Points of the estimate's space, each under the laws of its own design."""
        problem, space = self.estimate.problem, self.estimate.space
        x, z = space.values(u), u @ space.root
        for name in self.tables.keys() & space.places.keys():
            own = [list(problem.variables).index(used) for used in problem.follows[name]]
            column = space.places[name]
            x[:, column] = self.tables[name](np.column_stack([places[:, own], z[:, column]]))
        return x

    def heights(self, places: Array, u: Array, *, doubts: bool = False) -> Array:
        """How far each side is beyond its limit at points u (n, sides, cases, P, size)."""
        count, sides, cases, each, size = u.shape
        spread, found = self.estimate.across(places), np.empty(u.shape[:-1])
        rows = np.repeat(np.arange(count * cases), each)
        flat = u.transpose(1, 0, 2, 3, 4).reshape(-1, size)
        x = self.points(flat, np.tile(places[rows // cases], (sides, 1)))
        for index, (_, side) in enumerate(_sides(spread)):
            own = x[index * len(rows) : (index + 1) * len(rows)]
            limit = side.low if np.isfinite(side.low) else side.high
            doubt = side.quantity.doubt(own, rows, limit) if doubts or self.hope else 0.0
            height = doubt if doubts else side.at(rows).excess(own) - self.hope * doubt
            found[:, index] = np.reshape(height, (count, cases, each))
        return found

    def peaks(self, places: Array, u: Array) -> Array:
        """The greatest heights on the way to anchors u, which may lie beyond a band that fails."""
        return self.heights(places, u[..., None, :] * _ON_THE_WAY[:, None]).max(axis=-1)

    def slopes(self, places: Array, u: Array) -> Array:
        """Of the heights with no hope, at anchors u (n, sides, cases, size)."""
        around = _NUDGE * np.vstack([np.zeros(u.shape[-1]), np.eye(u.shape[-1])])
        heights = Landscape(self.estimate, self.tables).heights(places, u[..., None, :] + around)
        return (heights[..., 1:] - heights[..., :1]) / _NUDGE

    def costs(self, places: Array, *, doubts: bool = False) -> Array:
        """The objective, to be made small: for the median part, at its worst condition."""
        spread, (_, cases, size) = self.estimate.across(places), self.shape
        if (objective := spread.objective) is None:
            return np.zeros(len(places))
        rows = np.arange(len(places) * cases)
        x = self.points(np.zeros((len(rows), size)), places[rows // cases])
        is_modelled = objective.responses and (doubts or self.hope)
        doubt = objective.doubt(x, rows, 0) if is_modelled else np.zeros(len(rows))
        value = spread.problem.sense * objective.middle(x, rows) - self.hope * doubt
        return (doubt if doubts else value).reshape(-1, cases).max(axis=1)
