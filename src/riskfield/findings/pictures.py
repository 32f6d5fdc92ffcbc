"""The numbers behind the report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.risk.estimate import Estimate
from riskfield.risk.model import FEWEST_RUNS

_GRID = {1: 400, 2: 160}  # points along each axis of a map, by its number of factors


def failure_slice(
    estimate: Estimate, factors: Sequence[str], through: Mapping[str, Any]
) -> tuple[list[Array], Array]:
    """Each factor's grid, and the membership on it with the other factors as in `through`."""
    problem, grids = estimate.problem, []
    through = {name: problem.marginal(name).coded(through[name]) for name in problem.factors}
    for name in factors:
        law = problem.marginal(name)
        reach = max(3.8, abs(float(law.score(through[name]))) + 1.2)
        low, high = law.at_score(np.array([-reach, reach]))
        high += low == high
        grids.append(np.linspace(low, high, _GRID[len(factors)]))
    lens, base = estimate.lens, np.array([[through[name] for name in problem.space.names]])
    x = start = lens.sees(base)[0]
    for axis, (name, grid) in enumerate(zip(factors, grids, strict=True)):
        law, parts = problem.marginal(name), np.repeat(base, len(grid), axis=0)
        is_discrete = problem.space.discrete[column := problem.space.places[name]]
        parts[:, column] = law.at_score(law.score(grid)) if is_discrete else grid
        # A lens adds up what each factor does, so the map needs no mesh of whole parts.
        x = x + (lens.sees(parts) - start).reshape(len(grid), *[1] * axis, -1)
    return grids, estimate.rough(4).membership(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])


def run_counts(estimate: Estimate) -> list[int]:
    """Some numbers of first runs that each give a model, short of all the runs."""
    if not len(estimate.runs) or estimate.measured or not all(m.is_plain for m in estimate.models):
        return []
    known = np.cumsum(~estimate.runs.failed)
    least = int(np.searchsorted(known, max(FEWEST_RUNS, known[-1] // 6))) + 1
    counts = np.linspace(least, len(known), 6).astype(int)
    return sorted({int(count) for count in counts if count < len(known)})
