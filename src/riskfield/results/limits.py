"""The inverse question: the limits that would give a wanted yield."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from riskfield.core.errors import InputError
from riskfield.core.streams import Stream
from riskfield.core.wording import percent
from riskfield.results.bracket import Bracket
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.quantiles import CLOSE, MOST_ROUNDS, POINTS, SIDES, beyond, bracketed
from riskfield.risk.sampler import draw_sample


@dataclass(frozen=True)
class Limits:
    """The min and max that would give one spec a wanted yield, each with its 90% interval.

    A limit that the spec does not have is None.
    """

    min: Bracket | None
    max: Bracket | None


def limits_for(estimate: Estimate, name: str, risk: float) -> Limits:
    """The limits at which the share `risk` of parts would miss the spec `name`.

    Other specs are ignored. With both a min and a max, as many parts fail at each.
    """
    spec = estimate.problem.specs[name]
    sides = estimate.system.events[name].sides()
    movable = [side for side in sides if not side.label]
    if spec.has_formula or not movable or not all(side.quantity.varies for side in movable):
        raise InputError(
            f"{name} has no plain limit on values that vary smoothly, so no limit can be found "
            "for a yield."
        )
    sample = estimate.sample.head(POINTS)
    outright = AnyOf([s for s in sides if s.label])
    lost = float(sample.weights @ outright.membership(estimate.space.values(sample.u)))
    if lost >= risk:
        raise InputError(
            f"{percent(lost)} of parts miss the spec on {name} outright, whatever its limits. Ask "
            "for a lower yield."
        )
    each = (risk - lost) / len(spec.limits)
    ends = {}
    for key in SIDES:
        states = [side for side in movable if side.limit == key]
        ends[key] = _limit(estimate, states, each) if states else None
    return Limits(**ends)


def _limit(estimate: Estimate, states: list[LimitState], risk: float) -> Bracket:
    """The value, with its interval, that a spec's min or max needs for `risk` of parts to miss it.

    `states` are the limit states of that min or max. Each round draws an importance sample around
    the value so far, and moves the value to that sample's quantile.
    """
    rng = Stream.LIMITS.rng(estimate.seed)
    sample = estimate.sample.head(POINTS)
    for _ in range(MOST_ROUNDS):
        limit = float(np.median(beyond(estimate, states, sample, risk)))
        low, high = (-np.inf, limit) if states[0].limit == "max" else (limit, np.inf)
        event = AnyOf([replace(state, low=low, high=high) for state in states])
        sample = draw_sample([event], estimate.space, rng).head(POINTS)
        if abs(ndtri(sample.weights @ (sample.joint > 0.5)) - ndtri(risk)) < CLOSE:
            break
    return Bracket.round(bracketed(estimate, states, sample, risk))
