"""Expectation propagation, for censored runs: those that show only which side of a level they lie.

It puts a value with a noise variance, called a site, in the place of each such run (Rasmussen and
Williams, 2006, section 3.6, equations 3.56 to 3.59 and 3.65). The process is then conditioned on
those as on any runs.
"""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import inverse_factor
from riskfield.surrogates.gp.posterior import Posterior
from riskfield.surrogates.sites import Sites

_BLUR = 1e-7  # of the prior variance at a bound: keeps two near runs from pinning the field
_IDLE = 1e-4  # a site that removes less than this share of the variance at its run is dropped


@dataclass(frozen=True)
class Censored:
    """A process that is conditioned on censored runs."""

    field: Posterior
    log_evidence: float  # of the censored runs, given the earlier runs of the process
    chances: Array  # of each censored run, given the others


def censored(field: Posterior, x: Array, level: float, signs: Array) -> Censored:
    """The Gaussian process `field`, given also on which side of `level` it lies at points x.

    `signs` holds +1 for each point above the level, and −1 for each below.
    """
    loc, prior = field.joint(x)
    margin = (loc - level) / np.sqrt(field.variance)
    noise = field.noise + _BLUR * prior.diagonal() + 1e-12
    sites = Sites(signs, margin, noise)
    is_settled = False
    while not is_settled:
        root = np.sqrt(sites.precision)
        whiten, _ = inverse_factor(prior * np.outer(root, root), 1.0, 0.0)
        reach = whiten @ (root[:, None] * prior)
        variance = np.maximum(prior.diagonal() - (reach**2).sum(axis=0), 1e-3 * noise)
        is_settled = sites.sweep(prior @ sites.pull - reach.T @ (reach @ sites.pull), variance)
    evidence = sites.log_evidence() + np.log(whiten.diagonal()).sum()
    precision, pull = sites.precision, sites.pull
    kept = precision * sites.cavity_variance > _IDLE
    values = loc[kept] + np.sqrt(field.variance) * pull[kept] / precision[kept]
    slack = np.maximum(1 / precision[kept] - field.noise, 1e-12)
    given = field.conditioned(
        np.vstack([field.x, x[kept]]), np.append(field.y, values), np.append(field.slack, slack)
    )
    return Censored(given, float(evidence), np.exp(sites.log_chances))
