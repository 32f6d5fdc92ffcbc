"""What an optimisation found: what holds its design back, and what another risk would allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.trial import Trial
from riskfield.optimise.landscape import Landscape, law_tables
from riskfield.optimise.sora import Optimiser
from riskfield.risk.estimate import Estimate

_TIMES = (0.01, 0.1, 0.3, 1, 3, 10)  # the allowed risk
_AIMED = 0.9  # of the allowed risk: where the search puts a design, to leave its interval room
_HOLDS = 0.05  # share of the allowed risk from which a spec holds the design back


@dataclass(frozen=True)
class Trade:
    """The best design for another allowed risk, by the models alone."""

    max_risk: float
    objective: float
    design: dict[str, float]


def objective_of(estimate: Estimate) -> float | None:
    """At the estimate's own design."""
    if estimate.system.objective is None:
        return None
    cases = np.arange(len(estimate.runs.cases))
    x = estimate.space.values(np.zeros((len(cases), estimate.space.size)))
    value = estimate.problem.sense * np.max(
        estimate.problem.sense * estimate.system.objective.at_medians(x, cases)
    )
    return float(value) if np.isfinite(value) else None


def holding(estimate: Estimate, limit: float | None) -> list[str]:
    """The specs that take up the risk, and then the variables that are at an end of their range."""
    problem, risks = estimate.problem, estimate.spec_risks
    whole = limit if limit and problem.objective else estimate.risk.mean()
    ranked = sorted(risks, key=lambda name: -risks[name].mean())
    found = [f"the spec on {name}" for name in ranked if risks[name].mean() > _HOLDS * whole]
    for name, variable in problem.variables.items():
        ends = {variable.at(0): "low", variable.at(1): "high"}
        if end := ends.get(problem.design[name]):
            found.append(f"the {end} end of {name}")
    return found


def _places(estimate: Estimate, points: Sequence[dict[str, float]]) -> Array:
    variables, design = estimate.problem.variables.items(), estimate.problem.design
    return np.array(
        [[v.place((design | point)[name]) for name, v in variables] for point in points]
    )


def _landscape(estimate: Estimate) -> Landscape:
    return Landscape(estimate.thinned(3), law_tables(estimate.problem))


def trade_off(estimate: Estimate, limit: float) -> list[Trade]:
    problem, land, trades = estimate.problem, _landscape(estimate), []
    optimiser = Optimiser(land, limit)
    here = optimiser.judged(place := _places(estimate, [{}]))[0]
    for _ in range(2):
        here = optimiser.judged(place, here)[0]
    # At this design the sum of the limits' risks can be set against the sampled risk.
    is_held = estimate.risk.mean() > limit / 3 and here.surplus < 2
    scale = 1.0
    if is_held and estimate.risk.mean() < limit:  # a design on a grid may have risk to spare
        scale = math.exp(here.surplus) * max(_AIMED * limit / estimate.risk.mean(), 1)
    for risk in (times * limit for times in _TIMES if times * limit < 0.5):
        own = replace(optimiser, risk=min(scale * risk, 0.9))
        found = own.on_grid(own.polished(here))
        if found.is_feasible and math.isfinite(found.cost):
            values = (
                v.at(at) for v, at in zip(problem.variables.values(), found.place, strict=True)
            )
            design = dict(zip(problem.variables, values, strict=True))
            trades.append(Trade(risk, problem.sense * found.cost, design))
    return trades


def path(estimate: Estimate, trials: Sequence[Trial]) -> Array:
    """The objective at each finished run's design."""
    places = _places(estimate, [trial.point for trial in trials if trial.finished])
    return estimate.problem.sense * _landscape(estimate).costs(places)
