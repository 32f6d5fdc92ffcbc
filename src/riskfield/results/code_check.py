"""What a structural code asks of a design point: sensitivity factors and partial factors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.problem import Problem
from riskfield.results.tangents import Tangents
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import LimitState


def alphas_at(estimate: Estimate, side: LimitState, u: Array) -> dict[str, float]:
    """Each factor's α at the design point u of a limit state: above 0 for a resistance (EN 1990).

    It is −u/|u|. With correlated factors it is Der Kiureghian's importance vector γ instead, as it
    is if the median part fails. A field has the root of its modes' squares, with the sign of their
    effect on its mean.
    """
    problem = estimate.problem
    towards = estimate.system.subspace.lift(u[None])[0]
    if len(problem.space.tied) or not towards.any():
        towards = Tangents.at(estimate, side, u[None]).slopes.sum(axis=0)
    values = -towards / (np.linalg.norm(towards) or 1)
    alphas = {name: float(values[problem.space.places[name]]) for name in problem.factors}
    for name, field in problem.fields.items():
        modes = np.array([alphas.pop(mode) for mode in field.modes])
        alphas[name] = float(np.copysign(np.linalg.norm(modes), modes @ field.means))
    return alphas


def partial_factors(
    problem: Problem, point: Mapping[str, Any], alphas: Mapping[str, float], case: int
) -> dict[str, float]:
    """The partial factor of each factor that has a characteristic value, at a design `point`.

    It is the characteristic value over the design one for a resistance, and the inverse for a load.
    """
    factors = {}
    for name in (name for name in alphas if name in problem.factors):
        characteristic = problem.marginal_at(name, case).characteristic
        if characteristic and point[name]:
            ratio = point[name] / characteristic
            factors[name] = 1 / ratio if alphas[name] * characteristic > 0 else ratio
    return factors
