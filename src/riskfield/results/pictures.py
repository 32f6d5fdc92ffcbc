"""The numbers behind the report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.estimators import Failure
from riskfield.surrogates.base import FEWEST_RUNS

_ROUGH_POINTS = 2**13
_GRID = {1: 400, 2: 160}  # points along each axis of a map, by its number of factors


def failure_slice(
    estimate: Estimate, factors: Sequence[str], through: Mapping[str, Any]
) -> tuple[list[Array], Array]:
    """A grid for each of one or two factors, and the probability of failure over those grids.

    The other factors keep their values in the part `through`.
    """
    problem = estimate.problem
    grids = []
    through = {name: problem.marginal(name).coded(through[name]) for name in problem.factors}
    for name in factors:
        marginal = problem.marginal(name)
        reach = max(3.8, abs(float(marginal.score(through[name]))) + 1.2)
        low, high = marginal.at_score(np.array([-reach, reach]))
        high += low == high
        grids.append(np.linspace(low, high, _GRID[len(factors)]))
    subspace = estimate.system.subspace
    base = np.array([[through[name] for name in problem.space.names]])
    x = start = subspace.project(base)[0]
    for axis, (name, grid) in enumerate(zip(factors, grids, strict=True)):
        marginal = problem.marginal(name)
        parts = np.repeat(base, len(grid), axis=0)
        is_discrete = problem.space.discrete[column := problem.space.places[name]]
        parts[:, column] = marginal.at_score(marginal.score(grid)) if is_discrete else grid
        # A subspace adds up what each factor does, so the map needs no mesh of whole parts.
        x = x + (subspace.project(parts) - start).reshape(len(grid), *[1] * axis, -1)
    chances = estimate.thinned(4).system.membership(x.reshape(-1, x.shape[-1]))
    return grids, chances.reshape(x.shape[:-1])


def run_counts(estimate: Estimate) -> list[int]:
    """Up to five counts n, for a plot of the risk as it would have been after the first n runs.

    The list is empty if the estimate cannot be redone with fewer runs.
    """
    if not len(estimate.runs) or estimate.overall.measured_factor or not estimate.is_updatable:
        return []
    known = np.cumsum(~estimate.runs.failed & ~estimate.runs.origins.remote)
    least = int(np.searchsorted(known, max(FEWEST_RUNS, known[-1] // 6))) + 1
    counts = np.linspace(least, len(known), 6).astype(int)
    return sorted({int(count) for count in counts if count < len(known)})


def with_first_runs(estimate: Estimate, count: int) -> RiskDistribution:
    """The risk from only the first `count` runs, with the hyperparameters fitted to all runs."""
    fewer = estimate.thinned(3).updated(estimate.runs.first(count))
    sample = estimate.sample.head(_ROUGH_POINTS)
    states = [state for event in fewer.system.events.values() for state in event.states]
    memberships = fewer.system.membership(estimate.space.values(sample.u))
    failure = Failure(estimate.space, memberships, states)
    return estimate.method.estimator.risk(failure, sample).distribution
