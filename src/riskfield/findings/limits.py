"""The inverse question: the limits that would give a wanted yield."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from riskfield.arrays import Array
from riskfield.errors import InputError
from riskfield.field.tails import quantile
from riskfield.findings.bracket import Bracket
from riskfield.risk.estimate import Estimate
from riskfield.risk.response import OutOfSpec, ResponseModel
from riskfield.risk.sampler import draw_sample

_MOST_ROUNDS = 6
_POINTS = 2**15
_CLOSE = 0.3  # in σ: a sample aimed this near the wanted risk measures it well


@dataclass(frozen=True)
class Limits:
    """The limits of one spec. An end that the spec leaves open is None."""

    min: Bracket | None
    max: Bracket | None


def limits_for(estimate: Estimate, name: str, risk: float) -> Limits:
    """Limits that this spec alone misses with this risk. Two limits take half of it each."""
    spec, model = estimate.problem.specs[name], estimate.models[name]
    if model.ensemble is None:
        raise InputError(f"{name} never varies in the runs, so no limit can be found. Check them.")
    each = risk / len(spec.limits)
    return Limits(
        None if spec.min is None else _limit(estimate, model, -1, each),
        None if spec.max is None else _limit(estimate, model, 1, each),
    )


def _limit(estimate: Estimate, model: ResponseModel, side: int, risk: float) -> Bracket:
    """Aim a sample at the limit so far, and move the limit to that sample's quantile."""
    space, rng = estimate.problem.space, np.random.default_rng([estimate.seed, 5])
    assert model.ensemble is not None
    sample = estimate.sample.head(_POINTS)

    def beyond(t: float) -> Array:
        """Each field's limit, with the response taken t scales further out."""
        rows = side * model.quantiles(space.values(sample.u), np.array(side * t))
        order = np.argsort(-rows, axis=1)
        cuts = (np.cumsum(sample.weights[order], axis=1) < risk).sum(axis=1, keepdims=True)
        return np.take_along_axis(rows, order, 1)[np.arange(len(rows)), cuts[:, 0] % rows.shape[1]]

    for _ in range(_MOST_ROUNDS):
        limit = side * float(np.median(beyond(0)))
        event = OutOfSpec(model, *((-np.inf, limit) if side > 0 else (limit, np.inf)))
        sample = draw_sample([event], space, rng).head(_POINTS)
        if abs(ndtri(sample.weights @ (sample.joint > 0.5)) - ndtri(risk)) < _CLOSE:
            break
    t = quantile(model.ensemble.members[0].field.fit.df, 0.05)
    ends = np.median(beyond(0)), np.quantile(beyond(-t), 0.25), np.quantile(beyond(t), 0.75)
    return Bracket.round(side * np.array(ends))
