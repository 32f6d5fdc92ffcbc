"""Where an optimisation runs next: where a better design may hide, or else at the best one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from riskfield.core.arrays import Array
from riskfield.fitting.runs import Points
from riskfield.learning.goal import Goal
from riskfield.learning.policies import Policy
from riskfield.optimise.landscape import Landscape
from riskfield.optimise.sora import Optimiser, Optimum
from riskfield.problem.problem import Problem
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.risk.distribution import RiskDistribution
from riskfield.thresholds.risk import DESIGN_OPTIMISM

_CLOSE = 0.005  # of the objective: a design that could be no better than this is not sought
_CLOSE_IN_RISK = 0.4  # in ln risk: that gain, where the risk itself is minimised
_SPARE = 0.03  # of the allowed risk, so that the audit's runs need not move the design
_MOST_OFF = 1e6  # times: the true risk divided by the first-order one, which misses rare values
_AIMINGS = 8
_PLACE_JITTER = 0.04  # the deviation of a further run's design about the first one's
_PART_JITTER = 0.5  # the deviation of its part, in σ
_CRASHED = 0.1  # a design this near two failed runs is not sought


@dataclass(frozen=True)
class Probe:
    """A run to make: its design in the unit cube, its factors' normal coordinates, and its case."""

    place: Array
    u: Array
    case: int


def first_count(problem: Problem, cases: Array, policy: Policy) -> int:
    """The number of runs to make before a surrogate over all designs is fitted."""
    # A variable that only moves a distribution is no input of the surrogates.
    inputs = problem.simulated.with_hidden(len(problem.conditions.seen_ranges))
    return policy.first_size(inputs, cases)


def first_probes(
    problem: Problem, cases: Array, policy: Policy, rows: range, seed: int
) -> list[Probe]:
    """The runs at positions `rows` in an optimisation's initial design of experiments.

    That treats each variable as one more factor, uniform over its range. The very first run is of
    the starting design.
    """
    space, variables = problem.space, problem.variables.values()
    places = [marginal_of("a variable", stats.uniform())] * len(variables)
    names = (*space.names, *problem.variables)
    joint = replace(space, names=names, marginals=(*space.marginals, *places))
    none = Points(np.empty((0, joint.size)), np.empty(0, int))
    points = policy.explore(joint, cases, none, rows.stop, seed, np.asarray)
    x, designs = np.split(points.x, [space.size], axis=1)
    designs[0] = [variable.place(variable.first) for variable in variables]
    return [*map(Probe, designs, space.normal(x), points.cases.tolist())][rows.start :]


@dataclass(frozen=True)
class Chooser:
    """Picks the designs that an optimisation runs next, and its final design, from the surrogates.

    The next design is the best by a lower confidence bound. The final one has a risk just under the
    allowed one. `known` are designs to start from, and `crashes` has a row for the design of each
    failed run. Designs are scaled to the unit cube.
    """

    land: Landscape
    goal: Goal
    known: Sequence[Array]
    crashes: Array

    @cached_property
    def _optimiser(self) -> Optimiser:
        limit = self.goal.max_risk
        return Optimiser(self.land, limit and limit / (1 + self.goal.precision))

    @cached_property
    def best(self) -> Optimum:
        """The best design by the surrogates, with the variables' steps ignored."""
        return self._optimiser.best(self.known)

    @cached_property
    def gridded(self) -> Optimum:
        """The best design by the surrogates, with each variable rounded to its `step`, if any."""
        return self._optimiser.on_grid(self.best)

    @cached_property
    def _optimistic(self) -> Optimum:
        """The best design on the variables' steps, by optimistic bounds on every response."""
        optimist = replace(self._optimiser, land=replace(self.land, optimism=DESIGN_OPTIMISM))
        return optimist.on_grid(optimist.best([self.best.place]))

    @property
    def may_be_feasible(self) -> bool:
        """Whether some design may meet the allowed risk, for all that the runs show."""
        limit = self.goal.max_risk
        if self.land.estimate.problem.objective is None and limit:
            return self._optimistic.surplus < math.log(limit)
        return self._optimistic.is_feasible or self.gridded.is_feasible

    def may_improve(self, slack: float = 1.0) -> bool:
        """Whether some design may be notably better than the best one, for all that the runs show.

        `slack` multiplies the gain that counts as notable.
        """
        best, optimistic = self.gridded, self._optimistic
        if np.sum(np.abs(self.crashes - optimistic.place).max(axis=1) < _CRASHED) >= 2:
            return False
        if self.land.estimate.problem.objective is None:
            return max(best.surplus, -28) - max(optimistic.surplus, -28) > slack * _CLOSE_IN_RISK
        if not best.is_feasible:
            return (
                optimistic.is_feasible or best.surplus - optimistic.surplus > slack * _CLOSE_IN_RISK
            )
        return optimistic.is_feasible and best.cost - optimistic.cost > slack * self.close

    @property
    def close(self) -> float:
        """The smallest gain in the objective that is worth a run."""
        span = self._optimiser.span
        return _CLOSE * float(np.clip(abs(self.best.cost), span / 5, 2 * span))

    def probes(self, count: int, skipped: int, rng: np.random.Generator) -> list[Probe]:
        """The next `count` runs, at the design that is best by the optimistic confidence bounds.

        The first are at the parts nearest to missing the limits that are most in doubt, and at the
        median part if the objective is in doubt too. Later ones are random moves from those. The
        first `skipped` runs of that sequence are already under way, and are left out.
        """
        optimistic, land = self._optimistic, self.land
        deviations = land.margins(
            optimistic.place[None], optimistic.inverse_points[None, ..., None, :], deviations=True
        )
        spreads = deviations[0, ..., 0] / optimistic.steepness
        # What each limit's risk might be with no optimism in it, by its logarithm.
        stakes = (
            np.log(spreads + 1e-100) - np.maximum(optimistic.distances - 2 * spreads, 0) ** 2 / 2
        )
        order = np.argsort(-stakes.max(axis=1))
        order = order[stakes.max(axis=1)[order] > stakes.max(initial=-np.inf) - 3]
        cases = stakes.argmax(axis=1)
        aims = [(optimistic.inverse_points[side, cases[side]], int(cases[side])) for side in order]
        if (
            not aims
            or DESIGN_OPTIMISM * land.costs(optimistic.place[None], deviations=True)[0]
            > self.close / 2
        ):
            aims.insert(len(land.estimate.runs) % 2, (np.zeros(land.shape[2]), 0))
        subspace = land.estimate.system.subspace
        probes = []
        for index in range(skipped, skipped + count):
            u, case = aims[index % len(aims)]
            place = optimistic.place
            others = rng.standard_normal((1, subspace.full.size))
            if index >= len(aims):
                place = np.clip(place + _PLACE_JITTER * rng.standard_normal(len(place)), 0, 1)
                u = u + _PART_JITTER * rng.standard_normal(len(u))
            probes.append(Probe(place, subspace.lift(u[None], others)[0], case))
        return probes

    def aimed(self, risk_at: Callable[[Array], RiskDistribution]) -> Optimum:
        """The best design whose sampled risk, with its interval, is just under the allowed one.

        `risk_at` gives the sampled risk of a design in the unit cube.
        """
        optimiser = self._optimiser
        limit = self.goal.max_risk
        optimum = self.gridded
        if limit is None or self.land.estimate.problem.objective is None:
            return optimum
        for _ in range(_AIMINGS):
            assert optimiser.risk
            risk = risk_at(optimum.place)
            mean = risk.mean()
            wanted = limit / (1 + min(risk.bounds[1] / mean - 1, self.goal.precision) + _SPARE)
            assumed = optimiser.risk * math.exp(min(optimum.surplus, 50))
            asked = float(np.clip(assumed * wanted / mean, limit / _MOST_OFF, min(10 * limit, 0.9)))
            if abs(math.log(asked / optimiser.risk)) < _SPARE / 2:
                break
            optimiser = replace(optimiser, risk=asked)
            before = optimum
            optimum = optimiser.on_grid(optimiser.polished(optimum))
            if np.abs(optimum.place - before.place).max() < 1e-5:
                break
        return optimum
