"""Hidden failure modes: audit runs that failed where the surrogates predict a pass.

Such a run shows that a failure mode exists, and not that it matters. Unless the audit clears it at
a lower spread, or the surrogates learn it, the share of failing runs bounds its risk.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, softmax

from riskfield.core.arrays import Array, Indices
from riskfield.learning.audit.assurance import Assurance
from riskfield.surrogates.subset import systematic_sample

_INDICES = np.linspace(0, 10, 201)  # the reliability indices that a mode may have
_DRAWS, _AS_NIL = 800, 200


@dataclass(frozen=True, eq=False)
class HiddenMode:
    """The audit's runs that miss one `spec` unexpectedly, or that crash if it is None."""

    spec: str | None
    rows: Indices  # of those runs
    risks: Array  # draws of its risk
    may_matter: bool  # False once the audit has reached its assurance in spite of them


def hidden_modes(audit: Assurance, wanted: float) -> list[HiddenMode]:
    """The failure modes that the `audit` has met, given the assurance that is `wanted` of it."""
    return [
        HiddenMode(spec, np.flatnonzero(rows), _risks(audit, spec), audit.reached < wanted)
        for spec, rows in audit.unexplained.items()
    ]


def _risks(audit: Assurance, spec: str | None) -> Array:
    """Draws of the risk of a failure mode that holds all the `spec`'s failures in the audit.

    A run whose factors have the spread s falls in a half-space at β with the chance Φ(−β/s), which
    gives β a posterior. Any other convex set of passing parts has less risk for the same count. So
    the posterior is only a bound, and a fifth of the draws are nil.
    """
    runs, failed = audit.estimate.runs, audit.failures[spec]
    u = np.clip(audit.estimate.problem.simulated.normal(runs.x), -10, 10)
    scores = _INDICES[:, None] / np.maximum(np.sqrt((u**2).mean(axis=1)), 1)
    logs = log_ndtr(np.where(failed, -scores, scores)) * (failed | audit.passed)
    by_case = (
        ndtr(-_INDICES[systematic_sample(softmax(logs @ (runs.points.cases == case)), _DRAWS)])
        for case in np.unique(runs.points.cases[failed])
    )
    return np.append(max(by_case, key=np.mean), np.zeros(_AS_NIL))
