"""Input uncertainty: the doubt in a risk that comes from fitting a law to n measured parts.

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

_DRAWS = 512
_POINTS = 2**14
_FULL_WORTH = 12  # an empirical law has its shape to learn too, so further parts count half


def with_input_uncertainty(
    space: Space, sample: Sample, memberships: Array
) -> tuple[RiskDistribution, str]:
    """The risk with that doubt in it, and the name of the factor whose parts matter most."""
    measured = [i for i, distribution in enumerate(space.marginals) if distribution.samples]
    head = sample.head(_POINTS)
    m = memberships[: len(head.u)]
    cube = stats.qmc.Sobol(2 * len(measured) + 1, rng=0).random(_DRAWS)
    tolerances, counts = cube[:, -1], np.array([_worth(space.marginals[i]) for i in measured])
    spreads = np.sqrt((counts - 1) / stats.chi2.ppf(cube[:, 0:-1:2], counts - 1))
    means = spreads * stats.norm.ppf(cube[:, 1:-1:2]) / np.sqrt(counts)
    kept = m > tolerances.min()
    u, weights, m = head.u[kept], head.weights[kept], m[kept]
    inverse = space.inverse_root[:, measured]
    z, pull, precision = u @ space.root[:, measured], u @ inverse, inverse.T @ inverse
    risks, plain = np.empty((2, _DRAWS))
    for draw, (mean, spread) in enumerate(zip(means, spreads, strict=True)):
        step = (z - mean) / spread - z
        logs = -(step * (pull + step @ precision / 2)).sum(axis=1) - np.log(spread).sum()
        failing = weights * (m > tolerances[draw])
        risks[draw], plain[draw] = failing @ np.exp(np.minimum(logs, 200)), failing.sum()
    risks = np.clip(risks, 1e-18, 1 - 1e-6)
    moved = np.log(risks / np.maximum(plain, 1e-18))
    moved -= moved.mean()
    effects = [
        (moved @ ((part - part.mean(axis=0)) / part.std(axis=0))) ** 2 for part in (means, spreads)
    ]
    chief = space.names[measured[int(np.sum(effects, axis=0).argmax())]]
    return RiskDistribution.from_draws(risks), chief


def _worth(distribution: Marginal) -> float:
    """The number of measured parts that a law counts as."""
    count = distribution.samples or 0
    return count if distribution.distinct is None else min(count, (count + _FULL_WORTH) / 2)
