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
_KNOTS = (33, 7, 3, 3, 2)  # along each variable, by how many a distribution depends on
_ON_THE_WAY = np.array([0, 0.35, 0.7, 1])  # from the median part to an inverse most probable point


def law_tables(problem: Problem) -> dict[str, RegularGridInterpolator]:
    """For each factor whose distribution depends on the design, a table of the factor's value.

    The table's inputs are the variables that it depends on, scaled to [0, 1], and its normal score.
    """
    tables = {}
    for name, used in problem.follows.items():
        knots = np.linspace(0, 1, _KNOTS[len(used) - 1])
        variables = (problem.variables[variable] for variable in used)
        grids = [variable.low + knots * (variable.high - variable.low) for variable in variables]
        marginals = (
            problem.law_for(name, dict(zip(used, at, strict=True))) for at in product(*grids)
        )
        values = np.reshape(
            [marginal.at_score(_SCORES) for marginal in marginals], [*map(len, grids), -1]
        )
        tables[name] = RegularGridInterpolator(
            [*[knots] * len(used), _SCORES], values, bounds_error=False, fill_value=None
        )
    return tables


def _across(system: System, places: Array) -> System:
    """A copy of the system with one case for each pair of a design and a present case.

    So many designs can be predicted at once. `places` has a row for each design, scaled to the unit
    cube, and a design's cases are consecutive. The factors' distributions are still those of the
    system's own design.
    """
    problem = copy(system.problem)
    runs = system.runs
    lows, highs = np.array([(v.low, v.high) for v in problem.variables.values()]).T
    values = lows + places * (highs - lows)
    designs = [dict(zip(problem.variables, row, strict=True)) for row in values]
    seen = [name in problem.conditions.seen_ranges for name in problem.variables]
    variables = problem.conditions.coordinate(np.repeat(places[:, seen], len(runs.cases), axis=0))
    others = np.tile(runs.cases[:, : runs.cases.shape[1] - sum(seen)], (len(places), 1))
    problem.conditions = problem.conditions.across(designs)
    settings = np.vstack([np.hstack([others, variables]), runs.run_settings])
    return replace(system, problem=problem, runs=replace(runs, settings=settings))


def _sides(system: System) -> list[tuple[str, LimitState]]:
    """Each one-sided limit state whose response varies, paired with its spec's name."""
    specs = system.limit_states.items()
    sides = ((name, side) for name, states in specs for side in AnyOf(states).sides())
    return [(name, side) for name, side in sides if side.quantity.varies]


@dataclass(frozen=True)
class Landscape:
    """The objective, and how far parts are beyond each limit, as functions of the design.

    `tables` gives the values of the factors whose distributions depend on the design. With
    `optimism` the results are confidence bounds: each response is taken so many standard deviations
    to the good.
    """

    estimate: Estimate
    tables: Mapping[str, RegularGridInterpolator]
    optimism: float = 0.0

    @cached_property
    def specs(self) -> list[str]:
        """For each lower or upper limit on a quantity that varies, the name of its spec."""
        return [name for name, _ in _sides(self.estimate.system)]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of limits, of cases, and of a point's coordinates."""
        return len(self.specs), len(self.estimate.runs.cases), self.estimate.space.size

    def points(self, u: Array, places: Array) -> Array:
        """The parts at standard normal coordinates u, each as made under its own design.

        `places` has that design for each row of u, scaled to the unit cube. It matters only to
        factors whose distributions depend on the design.
        """
        problem, space = self.estimate.problem, self.estimate.space
        x, z = space.values(u), u @ space.root
        for name in self.tables.keys() & space.places.keys():
            variables = [list(problem.variables).index(used) for used in problem.follows[name]]
            column = space.places[name]
            x[:, column] = self.tables[name](np.column_stack([places[:, variables], z[:, column]]))
        return x

    def margins(self, places: Array, u: Array, *, deviations: bool = False) -> Array:
        """How far parts are beyond each limit, under each design: above 0 where a part fails.

        `places` has a row for each design, scaled to the unit cube. `u` holds the parts in standard
        normal space, with the axes (designs, limits, cases, parts, coordinates), and the result has
        all but the last. With `deviations` it is the posterior standard deviation of that distance.
        """
        count, sides, cases, each, size = u.shape
        system = _across(self.estimate.system, places)
        margins = np.empty(u.shape[:-1])
        rows = np.repeat(np.arange(count * cases), each)
        flat = u.transpose(1, 0, 2, 3, 4).reshape(-1, size)
        x = self.points(flat, np.tile(places[rows // cases], (sides, 1)))
        for index, (_, side) in enumerate(_sides(system)):
            parts = x[index * len(rows) : (index + 1) * len(rows)]
            std = (
                side.quantity.margin_std(parts, rows, side.level)
                if deviations or self.optimism
                else 0.0
            )
            height = std if deviations else side.at(rows).margin(parts) - self.optimism * std
            margins[:, index] = np.reshape(height, (count, cases, each))
        return margins

    def peaks(self, places: Array, u: Array) -> Array:
        """The most that a limit is exceeded on the line from the median part to each part u.

        It is below 0 if all pass. A few points of the line are tried, in case only a band there
        fails. `places` holds the designs, and `u` has the axes (designs, limits, cases, normal
        coordinates).
        """
        return self.margins(places, u[..., None, :] * _ON_THE_WAY[:, None]).max(axis=-1)

    def costs(self, places: Array, *, deviations: bool = False) -> Array:
        """Each design's objective, signed so that lower is better, at the median part's worst case.

        `places` has a row for each design, scaled to the unit cube. With `deviations` the result is
        the objective's largest posterior standard deviation among the cases.
        """
        system = _across(self.estimate.system, places)
        _, cases, size = self.shape
        if (objective := system.objective) is None:
            return np.zeros(len(places))
        rows = np.arange(len(places) * cases)
        x = self.points(np.zeros((len(rows), size)), places[rows // cases])
        is_modelled = objective.responses and (deviations or self.optimism)
        std = objective.margin_std(x, rows, 0) if is_modelled else np.zeros(len(rows))
        value = system.problem.sense * objective.at_medians(x, rows) - self.optimism * std
        return (std if deviations else value).reshape(-1, cases).max(axis=1)
