"""Where the doubt about a risk comes from: the cheap model's surrogate, or the true runs."""

import numpy as np

from riskfield.fitting.multifidelity import CHEAP
from riskfield.learning.acquisition import doubted_cases, doubtful_points
from riskfield.risk.estimate import Estimate
from riskfield.surrogates.multifidelity.surrogate import MultiFidelity

_POINTS = 128


def doubt_ratio(estimate: Estimate, rng: np.random.Generator) -> float:
    """The variance that cheap runs could remove, divided by the one that true runs could.

    Both are taken where the risk is in doubt, and each response counts by its specs' stakes.
    """
    u, stakes = doubtful_points(estimate, _POINTS, rng)
    x, totals = estimate.space.values(u), np.zeros(2)
    cases = doubted_cases(estimate, x, stakes, rng)
    for spec, stake in zip(estimate.system.events, stakes, strict=True):
        for name in estimate.problem.responses_behind(spec):
            is_cheap = estimate.responses[name].low_fidelity == CHEAP
            for own in estimate.system.quantities[name].values() if is_cheap else ():
                assert isinstance(own.surrogate, MultiFidelity)
                variances = np.array(own.surrogate.doubts(own.inputs(x, cases)))
                totals += (variances / variances.sum(axis=0)) @ stake
    return float(totals[0] / (totals[1] + 1e-300))
