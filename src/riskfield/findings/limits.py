"""The inverse question: the limits that would give a wanted yield."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from riskfield.arrays import Array
from riskfield.errors import InputError
from riskfield.field.tails import quantile
from riskfield.findings.bracket import Bracket
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import OutOfRange, Seen
from riskfield.risk.sampler import draw_sample
from riskfield.wording import percent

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
    spec, roles = estimate.problem.specs[name], estimate.seen[name]
    lowest, highest = (roles.get("value") or roles.get(role) for role in ("lowest", "highest"))
    values = lowest or highest
    if values is None or values.model.ensemble is None:
        raise InputError(
            f"{name} has no values that vary smoothly in the runs, so no limit can be found."
        )
    if "gate" in roles:
        sample, gate = estimate.sample.head(_POINTS), estimate.events[name].ways[-1]
        outright = float(sample.weights @ gate.membership(estimate.space.values(sample.u)))
        if (risk := risk - outright) <= 0:
            raise InputError(
                f"{percent(outright)} of parts miss the spec on {name} outright, whatever its "
                "limits. Ask for a lower yield."
            )
    each = risk / len(spec.limits)
    return Limits(
        None if spec.min is None else _limit(estimate, lowest or values, -1, each),
        None if spec.max is None else _limit(estimate, highest or values, 1, each),
    )


def _limit(estimate: Estimate, seen: Seen, side: int, risk: float) -> Bracket:
    """Aim a sample at the limit so far, and move the limit to that sample's quantile."""
    model = seen.model
    space, rng = estimate.space, np.random.default_rng([estimate.seed, 5])
    assert model.ensemble is not None
    sample = estimate.sample.head(_POINTS)

    def beyond(t: float) -> Array:
        """Each field's limit, with the response taken t scales further out."""
        rows = side * seen.quantiles(space.values(sample.u), np.array(side * t))
        order = np.argsort(-rows, axis=1)
        cuts = (np.cumsum(sample.weights[order], axis=1) < risk).sum(axis=1, keepdims=True)
        return np.take_along_axis(rows, order, 1)[np.arange(len(rows)), cuts[:, 0] % rows.shape[1]]

    for _ in range(_MOST_ROUNDS):
        limit = side * float(np.median(beyond(0)))
        event = OutOfRange(seen, *((-np.inf, limit) if side > 0 else (limit, np.inf)))
        sample = draw_sample([event], space, rng).head(_POINTS)
        if abs(ndtri(sample.weights @ (sample.joint > 0.5)) - ndtri(risk)) < _CLOSE:
            break
    t = quantile(model.ensemble.members[0].field.fit.df, 0.05)
    ends = np.median(beyond(0)), np.quantile(beyond(-t), 0.25), np.quantile(beyond(t), 0.75)
    return Bracket.round(side * np.array(ends))
