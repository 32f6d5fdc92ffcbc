"""The inverse question: the limits that would give a wanted yield."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.core.streams import Stream
from riskfield.core.wording import percent
from riskfield.findings.bracket import Bracket
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.sampler import draw_sample
from riskfield.surrogates.tails import quantile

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
    spec, sides = estimate.problem.specs[name], estimate.system.events[name].sides()
    movable = [side for side in sides if not side.label]
    if spec.has_formula or not movable or not all(side.quantity.varies for side in movable):
        raise InputError(
            f"{name} has no plain limit on values that vary smoothly, so none can be found."
        )
    sample, outright = estimate.sample.head(_POINTS), AnyOf([s for s in sides if s.label])
    lost = float(sample.weights @ outright.membership(estimate.space.values(sample.u)))
    if lost >= risk:
        raise InputError(
            f"{percent(lost)} of parts miss the spec on {name} outright, whatever its limits. Ask "
            "for a lower yield."
        )
    each, ends = (risk - lost) / len(spec.limits), {}
    for key, sign in (("min", -1), ("max", 1)):
        own = [side for side in movable if side.limit == key]
        ends[key] = _limit(estimate, own, sign, each) if own else None
    return Limits(**ends)


def _limit(estimate: Estimate, states: list[LimitState], side: int, risk: float) -> Bracket:
    """Aim a sample at the limit so far, and move the limit to that sample's quantile."""
    space, rng = estimate.space, Stream.LIMITS.rng(estimate.seed)
    sample, quantity = estimate.sample.head(_POINTS), states[0].quantity

    def beyond(t: float) -> Array:
        """Each field's limit, with the response taken t scales further out."""
        x, at = space.values(sample.u), np.array(side * t)
        rows = np.max([side * quantity.quantiles(x, state.case, at) for state in states], axis=0)
        order = np.argsort(-rows, axis=1)
        cuts = (np.cumsum(sample.weights[order], axis=1) < risk).sum(axis=1, keepdims=True)
        return np.take_along_axis(rows, order, 1)[np.arange(len(rows)), cuts[:, 0] % rows.shape[1]]

    for _ in range(_MOST_ROUNDS):
        limit = side * float(np.median(beyond(0)))
        low, high = (-np.inf, limit) if side > 0 else (limit, np.inf)
        event = AnyOf([replace(state, low=low, high=high) for state in states])
        sample = draw_sample([event], space, rng).head(_POINTS)
        if abs(ndtri(sample.weights @ (sample.joint > 0.5)) - ndtri(risk)) < _CLOSE:
            break
    t = quantile(max(len(estimate.runs) - 2, 3), 0.05)
    ends = np.median(beyond(0)), np.quantile(beyond(-t), 0.25), np.quantile(beyond(t), 0.75)
    return Bracket.round(side * np.array(ends))
