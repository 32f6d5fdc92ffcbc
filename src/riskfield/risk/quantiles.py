"""Quantiles of a spec's response in production, far into its tails."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.streams import Stream
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.problem.spec import Spec
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import LimitState
from riskfield.risk.mixture import Mixture
from riskfield.risk.sampler import Sample
from riskfield.surrogates import tails

SIDES = {"min": -1, "max": 1}
MOST_ROUNDS = 6
POINTS = 2**15
CLOSE = 0.3  # in σ: a sample aimed this near the wanted risk measures it well

_PLAIN_POINTS = 2**12
_PLAIN_REACH = 2.5  # in σ: as far as those show a tail
_NO_SPREAD = 1e-12  # relative


def beyond(
    estimate: Estimate,
    states: Sequence[LimitState],
    sample: Sample,
    risk: float,
    t: float = 0.0,
    *,
    is_exact: bool = False,
) -> Array:
    """The response's value that the share `risk` of parts lies beyond, by each averaged model.

    The `states` are one limit of a spec, lower or upper, at several cases. They say which tail is
    meant, and each part of the `sample` is taken at its worst case.

    A `t` other than 0 gives an end of an interval. Each prediction is then moved t posterior scales
    further into the tail, and `risk` is made t sampling errors smaller, unless `is_exact` says to
    ignore sampling error.
    """
    x = estimate.space.values(sample.u)
    side = SIDES[states[0].limit]
    at = np.array(side * t)
    rows = np.max([side * state.quantity.quantiles(x, state.case, at) for state in states], axis=0)
    order = np.argsort(-rows, axis=1)
    shares = np.cumsum(weights := sample.weights[order], axis=1)
    errors = np.linalg.norm(weights * ((shares < risk) - risk), axis=1, keepdims=True)
    cuts = (shares < risk * np.exp(0 if is_exact else -t * errors / risk)).sum(axis=1)
    return side * np.take_along_axis(rows, order, 1)[np.arange(len(rows)), cuts % rows.shape[1]]


def ninety(estimate: Estimate) -> float:
    """The 95% point of Student's t for the estimate's number of runs.

    A prediction's scale times this is the half-width of its 90% interval.
    """
    return float(tails.quantile(max(len(estimate.runs) - 2, 3), 0.05))


def bracketed(
    estimate: Estimate,
    states: Sequence[LimitState],
    sample: Sample,
    risk: float,
    *,
    is_exact: bool = False,
) -> Array:
    """The response's value that the share `risk` of parts lies beyond, and its 90% interval.

    The result is the value, the interval's end nearer the median, and its other end. The `states`
    are one limit of a spec, lower or upper, at several cases, and say which tail is meant. With
    `is_exact` the interval leaves out the error of the `sample`.
    """
    t = ninety(estimate)
    side = SIDES[states[0].limit]
    best, inner, outer = (
        side * beyond(estimate, states, sample, risk, at, is_exact=is_exact) for at in (0, -t, t)
    )
    return side * np.array([np.median(best), np.quantile(inner, 0.25), np.quantile(outer, 0.75)])


def ends_of(states: Sequence[LimitState]) -> dict[str, list[LimitState]]:
    """A spec's limit states, split into those at its `min` and those at its `max`."""
    return {
        "min": [replace(state, high=np.inf) for state in states if np.isfinite(state.low)],
        "max": [replace(state, low=-np.inf) for state in states if np.isfinite(state.high)],
    }


def plain_sample(estimate: Estimate, count: int = _PLAIN_POINTS) -> Sample:
    """An equally weighted sample of `count` parts, as production makes them."""
    size = estimate.space.size
    rng = Stream.PRODUCTION.rng(estimate.seed)
    u = Mixture.standard(size).draw(qmc.Sobol(size + 1, rng=rng), count)
    return Sample(u, np.full(count, 1 / count), np.empty((0, count)))


def at_sigma(estimate: Estimate, sigma: float) -> Estimate:
    """The estimate with each spec's limits moved to the response's values at ±`sigma`.

    The share Φ(−sigma) of parts then lies beyond each limit. The limits are first extrapolated from
    an unweighted sample. Then, in turn, an importance sample is aimed at them and they move to its
    quantiles. A response that never varied loses its spec, unless none varied.
    """
    with one_blas_thread():
        limits = _first_limits(estimate.drafted().thinned(2), sigma)
        for _ in range(MOST_ROUNDS if limits else 0):
            draft = _limited(estimate, limits).drafted().thinned(3)
            old, limits = limits, {name: _aimed(draft, name, sigma) for name in limits}
            moves = (np.abs(np.subtract(limits[n], old[n])).max() / np.ptp(old[n]) for n in old)
            if max(moves) < CLOSE / (2 * sigma):
                break
    return _limited(estimate, limits) if limits else estimate


def has_spread(estimate: Estimate) -> bool:
    """Whether every spec has real limits, and none the placeholder `OUT_OF_REACH`.

    A response with no limit has that placeholder until `at_sigma` replaces it, which it cannot do
    if no response varies.
    """
    return all(spec.max != OUT_OF_REACH for spec in estimate.problem.specs.values())


def _first_limits(estimate: Estimate, sigma: float) -> dict[str, tuple[float, float]]:
    """Rough values at ±`sigma` of each spec's response, extrapolated from an unweighted sample.

    They are (low, high) by the spec's name. A response that does not vary is left out.
    """
    sample = plain_sample(estimate)
    near = min(sigma, _PLAIN_REACH)
    cases = range(len(estimate.problem.conditions))
    limits = {}
    for name, states in estimate.system.limit_states.items():
        ends = []
        for side in ends_of([state.at(case) for state in states for case in cases]).values():
            middle, tail = (
                np.median(beyond(estimate, side, sample, p)) for p in (0.5, ndtr(-near))
            )
            ends.append((middle, float(middle + (tail - middle) * sigma / near)))
        (_, low), (_, high) = ends
        varies = any(abs(end - middle) > _NO_SPREAD * abs(middle) for middle, end in ends)
        if varies and low < high and np.isfinite([low, high]).all():
            limits[name] = low, high
    return limits


def _aimed(draft: Estimate, name: str, sigma: float) -> tuple[float, float]:
    """The values at ±`sigma` of the named spec's response, from the sample of the estimate `draft`.

    If the low one is not below the high one, the spec's present limits come back.
    """
    ends = ends_of(draft.system.events[name].states).values()
    low, high = (float(np.median(beyond(draft, end, draft.sample, ndtr(-sigma)))) for end in ends)
    return (low, high) if low < high else draft.problem.specs[name].bounds


def _limited(estimate: Estimate, limits: dict[str, tuple[float, float]]) -> Estimate:
    """The estimate for only the specs that `limits` names, each with the limits given there."""
    old = estimate.problem.specs
    specs: dict[str, Spec] = {n: replace(old[n], min=a, max=b) for n, (a, b) in limits.items()}
    problem = estimate.problem.changed(specs=specs).only(limits)
    responses = {
        n: response for n, response in estimate.responses.items() if n in problem.responses
    }
    return replace(estimate, problem=problem, responses=responses)
