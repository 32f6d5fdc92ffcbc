"""The objective and each limit's margin, as the surrogates give them over all designs.

A design is a `place` in the unit cube. A limit is watched at one part, its inverse most probable
point: the one nearest to failing among those at a given distance from the median (Tu, Choi and
Park, 1999). So a whole design costs a few points.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from riskfield.core.arrays import Array
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.system import System

_SCORES = np.linspace(-9, 9, 73)
_KNOTS = (33, 7, 3, 3, 2)  # along each variable, by how many a law rests on
_ON_THE_WAY = np.array([0, 0.35, 0.7, 1])  # from the median part to an inverse most probable point


def law_tables(problem: Problem) -> dict[str, RegularGridInterpolator]:
    """The value of each factor that follows the design, by its variables and its normal score."""
    tables = {}
    for name, used in problem.follows.items():
        knots, own = np.linspace(0, 1, _KNOTS[len(used) - 1]), [problem.variables[v] for v in used]
        grids = [variable.low + knots * (variable.high - variable.low) for variable in own]
        distributions = (
            problem.law_for(name, dict(zip(used, at, strict=True))) for at in product(*grids)
        )
        values = np.reshape(
            [distribution.at_score(_SCORES) for distribution in distributions],
            [*map(len, grids), -1],
        )
        tables[name] = RegularGridInterpolator(
            [*[knots] * len(used), _SCORES], values, bounds_error=False, fill_value=None
        )
    return tables


def _across(system: System, places: Array) -> System:
    """The system with a case for each of these designs (n, V) and each condition, in turn.

    The factors' laws are still those of its own design.
    """
    problem, runs = copy(system.problem), system.runs
    lows, highs = np.array([(own.low, own.high) for own in problem.variables.values()]).T
    values = lows + places * (highs - lows)
    designs = [dict(zip(problem.variables, row, strict=True)) for row in values]
    seen = [name in problem.conditions.seen_ranges for name in problem.variables]
    own = problem.conditions.coordinate(np.repeat(places[:, seen], len(runs.cases), axis=0))
    others = np.tile(runs.cases[:, : runs.cases.shape[1] - sum(seen)], (len(places), 1))
    problem.conditions = problem.conditions.across(designs)
    settings = np.vstack([np.hstack([others, own]), runs.run_settings])
    return replace(system, problem=problem, runs=replace(runs, settings=settings))


def _sides(system: System) -> list[tuple[str, LimitState]]:
    """Each limit that has a trend to follow, after the name of its spec."""
    specs = system.limit_states.items()
    sides = ((name, side) for name, states in specs for side in AnyOf(states).sides())
    return [(name, side) for name, side in sides if side.quantity.varies]


@dataclass(frozen=True)
class Landscape:
    """With `optimism` it is a confidence bound: each response is so many deviations to the good."""

    estimate: Estimate
    tables: Mapping[str, RegularGridInterpolator]
    optimism: float = 0.0

    @cached_property
    def specs(self) -> list[str]:
        """The name of the spec that each watched limit belongs to."""
        return [name for name, _ in _sides(self.estimate.system)]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of limits, of cases, and of a point's coordinates."""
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

    def margins(self, places: Array, u: Array, *, deviations: bool = False) -> Array:
        """Each limit's margin, or its deviation, at points u (n, limits, cases, P, size)."""
        count, sides, cases, each, size = u.shape
        spread, found = _across(self.estimate.system, places), np.empty(u.shape[:-1])
        rows = np.repeat(np.arange(count * cases), each)
        flat = u.transpose(1, 0, 2, 3, 4).reshape(-1, size)
        x = self.points(flat, np.tile(places[rows // cases], (sides, 1)))
        for index, (_, side) in enumerate(_sides(spread)):
            own = x[index * len(rows) : (index + 1) * len(rows)]
            doubt = (
                side.quantity.margin_std(own, rows, side.level)
                if deviations or self.optimism
                else 0.0
            )
            height = doubt if deviations else side.at(rows).margin(own) - self.optimism * doubt
            found[:, index] = np.reshape(height, (count, cases, each))
        return found

    def peaks(self, places: Array, u: Array) -> Array:
        """The greatest margins on the way to points u, which may lie beyond a band that fails."""
        return self.margins(places, u[..., None, :] * _ON_THE_WAY[:, None]).max(axis=-1)

    def costs(self, places: Array, *, deviations: bool = False) -> Array:
        """The objective, to be made small: for the median part, at its worst condition."""
        spread, (_, cases, size) = _across(self.estimate.system, places), self.shape
        if (objective := spread.objective) is None:
            return np.zeros(len(places))
        rows = np.arange(len(places) * cases)
        x = self.points(np.zeros((len(rows), size)), places[rows // cases])
        is_modelled = objective.responses and (deviations or self.optimism)
        doubt = objective.margin_std(x, rows, 0) if is_modelled else np.zeros(len(rows))
        value = spread.problem.sense * objective.at_medians(x, rows) - self.optimism * doubt
        return (doubt if deviations else value).reshape(-1, cases).max(axis=1)
