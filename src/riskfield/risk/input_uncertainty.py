"""Input uncertainty: what a risk owes to fitting a factor's distribution to n measured parts.

The factor's normal scores get an unknown mean μ and spread s, with the posterior of the reference
prior: (n − 1)/s² is χ² with n − 1 degrees of freedom, and μ is normal with the variance s²/n. Each
draw of those reweights the same sample, by the ratio of the two normal densities.
"""

import numpy as np
from scipy import stats

from riskfield.core.arrays import Array
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.sampler import Sample
from riskfield.thresholds.risk import FULLY_COUNTED_PARTS

_DRAWS = 512
_POINTS = 2**14


def with_input_uncertainty(
    space: Space, sample: Sample, memberships: Array
) -> tuple[RiskDistribution, str]:
    """The risk, widened for factors whose distributions were fitted to few measured parts.

    With it comes the name of the factor that widens it most. `memberships` are the probabilities
    that the sample's points fail.
    """
    measured = [i for i, marginal in enumerate(space.marginals) if marginal.samples]
    head = sample.head(_POINTS)
    m = memberships[: len(head.u)]
    cube = stats.qmc.Sobol(2 * len(measured) + 1, rng=0).random(_DRAWS)
    tolerances = cube[:, -1]
    counts = np.array([_effective_parts(space.marginals[i]) for i in measured])
    spreads = np.sqrt((counts - 1) / stats.chi2.ppf(cube[:, 0:-1:2], counts - 1))
    means = spreads * stats.norm.ppf(cube[:, 1:-1:2]) / np.sqrt(counts)
    kept = m > tolerances.min()
    u, weights, m = head.u[kept], head.weights[kept], m[kept]
    inverse = space.inverse_root[:, measured]
    z = u @ space.root[:, measured]
    pull = u @ inverse
    precision = inverse.T @ inverse
    risks, plain = np.empty((2, _DRAWS))
    for draw, (mean, spread) in enumerate(zip(means, spreads, strict=True)):
        step = (z - mean) / spread - z
        logs = -(step * (pull + step @ precision / 2)).sum(axis=1) - np.log(spread).sum()
        failing = weights * (m > tolerances[draw])
        risks[draw] = failing @ np.exp(np.minimum(logs, 200))
        plain[draw] = failing.sum()
    risks = np.clip(risks, 1e-18, 1 - 1e-6)
    moved = np.log(risks / np.maximum(plain, 1e-18))
    moved -= moved.mean()
    effects = [
        (moved @ ((part - part.mean(axis=0)) / part.std(axis=0))) ** 2 for part in (means, spreads)
    ]
    chief = space.names[measured[int(np.sum(effects, axis=0).argmax())]]
    return RiskDistribution.from_draws(risks), chief


def _effective_parts(marginal: Marginal) -> float:
    """How many measured parts a factor's distribution is worth.

    That is the number that it was fitted to, or fewer for an empirical distribution of many parts.
    """
    count = marginal.samples or 0
    return count if marginal.distinct is None else min(count, (count + FULLY_COUNTED_PARTS) / 2)
