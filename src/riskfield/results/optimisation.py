"""What an optimisation found: what holds its design back, and what another risk would allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.trial import Trial
from riskfield.optimise.landscape import Landscape, law_tables
from riskfield.optimise.sora import Optimiser
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate

_TIMES = (0.01, 0.1, 0.3, 1, 3, 10)  # the allowed risk
_AIMED = 0.9  # of the allowed risk: where the search puts a design, to leave its interval room
_CORRECTIONS = 2  # of a first-order risk, by sampling
_HOLDS = 0.05  # share of the allowed risk from which a spec holds the design back


@dataclass(frozen=True)
class Trade:
    """The best design for one allowed risk, and its objective, as predicted with no new runs."""

    max_risk: float
    objective: float
    design: dict[str, float]


def objective_of(estimate: Estimate) -> float | None:
    """The value of the quantity to optimise at the estimate's design, or None if it has none.

    It is for the median part, at the conditions where that value is worst.
    """
    if estimate.system.objective is None:
        return None
    cases = np.arange(len(estimate.runs.cases))
    x = estimate.space.values(np.zeros((len(cases), estimate.space.size)))
    value = estimate.problem.sense * np.max(
        estimate.problem.sense * estimate.system.objective.at_medians(x, cases)
    )
    return float(value) if np.isfinite(value) else None


def holding(estimate: Estimate, limit: float | None) -> list[str]:
    """What keeps a design from being better, in words. `limit` is the allowed risk.

    First come the specs that take up the risk, and then the variables at an end of their range.
    """
    problem = estimate.problem
    risks = estimate.spec_risks
    whole = limit if limit and problem.objective else estimate.risk.mean()
    ranked = sorted(risks, key=lambda name: -risks[name].mean())
    causes = [f"the spec on {name}" for name in ranked if risks[name].mean() > _HOLDS * whole]
    for name, variable in problem.variables.items():
        ends = {variable.at(0): "low", variable.at(1): "high"}
        if end := ends.get(problem.design[name]):
            causes.append(f"the {end} end of {name}")
    return causes


def _places(estimate: Estimate, points: Sequence[dict[str, float]]) -> Array:
    """The design variables of each of `points`, scaled from 0 to 1 over their ranges, as rows.

    A variable that a point lacks has its value in the estimate's design.
    """
    variables = estimate.problem.variables.items()
    design = estimate.problem.design
    return np.array(
        [[v.place((design | point)[name]) for name, v in variables] for point in points]
    )


def _landscape(estimate: Estimate) -> Landscape:
    return Landscape(estimate.thinned(3), law_tables(estimate.problem))


def trade_off(estimate: Estimate, limit: float) -> list[Trade]:
    """The best designs at several multiples of the allowed risk `limit`, as the models predict."""
    problem = estimate.problem
    trades = []
    optimiser = Optimiser(_landscape(estimate), limit)
    here = optimiser.judged(place := _places(estimate, [{}]))[0]
    for _ in range(2):
        here = optimiser.judged(place, here)[0]
    # At this design the sum of the limits' risks can be set against the sampled risk.
    is_held = estimate.risk.mean() > limit / 3 and here.surplus < 2
    scale = 1.0
    if is_held and estimate.risk.mean() < limit:  # a design on a grid may have risk to spare
        scale = math.exp(here.surplus) * max(_AIMED * limit / estimate.risk.mean(), 1)
    for risk in (times * limit for times in _TIMES if times * limit < 0.5):
        at_risk = replace(optimiser, risk=min(scale * risk, 0.9))
        best = at_risk.polished(here)
        for _ in range(0 if problem.responses else _CORRECTIONS):  # formulas are quick to sample
            sampled = replace(
                estimate, problem=problem.at(_design(problem, best.place)), draft=True
            )
            first_order = math.exp(best.surplus) * (at_risk.risk or 1)
            ratio = first_order / max(sampled.risk.mean(), 1e-300)
            at_risk = replace(optimiser, risk=min(_AIMED * risk * ratio, 0.9))
            best = at_risk.polished(best)
        best = at_risk.on_grid(best)
        if best.is_feasible and math.isfinite(best.cost):
            trades.append(Trade(risk, problem.sense * best.cost, _design(problem, best.place)))
    return trades


def _design(problem: Problem, place: Array) -> dict[str, float]:
    places = zip(problem.variables.items(), place, strict=True)
    return {name: variable.at(at) for (name, variable), at in places}


def path(estimate: Estimate, trials: Sequence[Trial]) -> Array:
    """The predicted value of the quantity to optimise, at the design of each finished run."""
    places = _places(estimate, [trial.point for trial in trials if trial.finished])
    return estimate.problem.sense * _landscape(estimate).costs(places)
