"""Expectation propagation, for censored runs: those that show only which side of a level they lie.

It puts a value with a variance of its own, a site, in the place of each such run (Rasmussen and
Williams, 2006, section 3.6, equations 3.56 to 3.59 and 3.65). The process is then conditioned on
those as on any runs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from riskfield.core.arrays import Array
from riskfield.core.linalg import inverse_factor
from riskfield.surrogates.gp.likelihood import noise_of
from riskfield.surrogates.gp.posterior import Posterior

_MOST_SWEEPS = 40
_DAMPING = 0.6  # all sites move at once, and would overshoot with whole steps
_SETTLED = 0.02  # the largest move of a mean, in its deviations
_BLUR = 1e-7  # of the prior variance at a bound: keeps two near runs from pinning the field
_IDLE = 1e-4  # a site that removes less than this share of the variance at its run is dropped


@dataclass(frozen=True)
class Censored:
    """A process that is conditioned on censored runs."""

    field: Posterior
    log_evidence: float  # of the censored runs, given the process's own
    chances: Array  # of each censored run, given the others


def censored(field: Posterior, x: Array, level: float, signs: Array) -> Censored:
    """The posterior given that at each point (m, D) it is above the level (+1) or below (−1)."""
    loc, prior = field.joint(x)
    margin = (loc - level) / np.sqrt(field.variance)
    noise = noise_of(field.theta) + _BLUR * prior.diagonal() + 1e-12
    precision, pull, before = np.zeros(len(x)), np.zeros(len(x)), margin
    for sweep in range(_MOST_SWEEPS + 1):
        root = np.sqrt(precision)
        whiten, _ = inverse_factor(prior * np.outer(root, root), 1.0, 0.0)
        reach = whiten @ (root[:, None] * prior)
        variance = np.maximum(prior.diagonal() - (reach**2).sum(axis=0), 1e-3 * noise)
        shift = prior @ pull - reach.T @ (reach @ pull)
        # The cavity: the law at each run without its own bound.
        lone_variance = variance / np.maximum(1 - precision * variance, 1e-6)
        lone_shift = lone_variance * (shift / variance - pull)
        width = np.sqrt(lone_variance + noise)
        z = signs * (margin + lone_shift) / width
        log_chances = log_ndtr(z)
        moved, before = np.abs(shift - before) / np.sqrt(variance + noise), shift
        if sweep == _MOST_SWEEPS or (sweep > 2 and moved.max() < _SETTLED):
            break
        hazard = np.exp(-(z**2) / 2 - log_chances) / np.sqrt(2 * np.pi)
        bend = np.clip(hazard * (z + hazard), 0, 1 - 1e-4) / width**2
        left = 1 - lone_variance * bend
        precision += _DAMPING * (bend / left - precision)
        pull += _DAMPING * ((signs * hazard / width + lone_shift * bend) / left - pull)

    ratio = 1 + precision * lone_variance
    quadratic = (
        precision * lone_shift**2 - 2 * lone_shift * pull - lone_variance * pull**2
    ) / ratio
    evidence = log_chances.sum() + np.log(whiten.diagonal()).sum()
    evidence += (np.log(ratio).sum() + pull @ shift + quadratic.sum()) / 2
    kept = precision * lone_variance > _IDLE
    values = loc[kept] + np.sqrt(field.variance) * pull[kept] / precision[kept]
    slack = np.maximum(1 / precision[kept] - noise_of(field.theta), 1e-12)
    given = field.conditioned(
        np.vstack([field.x, x[kept]]), np.append(field.y, values), np.append(field.slack, slack)
    )
    return Censored(given, float(evidence), np.exp(log_chances))
