"""The numbers behind the report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from riskfield.arrays import Array
from riskfield.risk.estimate import Estimate
from riskfield.risk.mixture import Mixture
from riskfield.risk.model import FEWEST_RUNS

_POINTS = 2**13
_BINS = 56
_WELL_FILLED = 40  # plain points in a bin; with fewer, the weighted sample knows it better
_GRID = {1: 400, 2: 160}  # points along each axis of a map, by its number of factors


def response_shares(estimate: Estimate, name: str) -> tuple[Array, Array] | None:
    """Bin edges, and the predicted share of parts in each bin, from the bulk to past the limits."""
    space, ways = estimate.space, estimate.rough(3).ways[name]
    if not (values := [way.quantity for way in ways if not way.label]):
        return None
    case = int(estimate.events[name].ways[0].case)
    rng, aimed = np.random.default_rng([estimate.seed, 6]), estimate.sample.head(_POINTS)

    def predicted(u: Array) -> Array:
        t = rng.standard_normal(len(u))
        fields = np.vstack([own.quantiles(space.values(u), case, t) for own in values])
        return fields[np.arange(len(u)) % len(fields), np.arange(len(u))]

    sobol = stats.qmc.Sobol(space.size + 1, rng=rng)
    bulk, tails = (
        predicted(Mixture.standard(space.size).draw(sobol, 2 * _POINTS)),
        predicted(aimed.u),
    )
    low, high = np.nanquantile(bulk, [0.002, 0.998])
    reach = (high - low) or abs(low) or 1.0
    near = [
        end
        for end in estimate.problem.specs[name].limits
        if low - 3 * reach < end < high + 3 * reach
    ]
    edges = np.linspace(min([low, *near]) - reach / 6, max([high, *near]) + reach / 6, _BINS + 1)
    counts = np.histogram(bulk, edges)[0]
    weighted = np.histogram(tails, edges, weights=aimed.weights)[0]
    return edges, np.where(counts >= _WELL_FILLED, counts / len(bulk), weighted)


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
