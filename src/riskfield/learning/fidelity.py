"""Whether a risk's uncertainty comes from the cheap model's surrogate, or from the true runs."""

import numpy as np

from riskfield.fitting.multifidelity import CHEAP
from riskfield.learning.acquisition import uncertain_cases, uncertain_points
from riskfield.risk.estimate import Estimate
from riskfield.surrogates.multifidelity.surrogate import MultiFidelity

_POINTS = 128


def variance_ratio(estimate: Estimate, rng: np.random.Generator) -> float:
    """The posterior variance that runs of the cheap model could remove, over what true runs could.

    Both are summed over points where failure is uncertain. Each response counts by how much of that
    uncertainty belongs to its specs.
    """
    u, stakes = uncertain_points(estimate, _POINTS, rng)
    x, totals = estimate.space.values(u), np.zeros(2)
    cases = uncertain_cases(estimate, x, stakes, rng)
    for spec, stake in zip(estimate.system.events, stakes, strict=True):
        for name in estimate.problem.responses_behind(spec):
            is_cheap = estimate.responses[name].low_fidelity == CHEAP
            for model in estimate.system.quantities[name].values() if is_cheap else ():
                assert isinstance(model.surrogate, MultiFidelity)
                variances = np.array(model.surrogate.reducible_variances(model.inputs(x, cases)))
                totals += (variances / variances.sum(axis=0)) @ stake
    return float(totals[0] / (totals[1] + 1e-300))
