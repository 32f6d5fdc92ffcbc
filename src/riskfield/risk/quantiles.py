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
    """For each averaged model, the value that the share `risk` of parts lies beyond.

    The `states` are one limit at several cases, and each part is taken at its worst case. The
    response is taken t posterior scales further out, and the share t sampling errors smaller,
    unless the sample `is_exact`.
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
    """The half-width of a 90% interval in posterior scales: Student's t for so many runs."""
    return float(tails.quantile(max(len(estimate.runs) - 2, 3), 0.05))


def bracketed(
    estimate: Estimate,
    states: Sequence[LimitState],
    sample: Sample,
    risk: float,
    *,
    is_exact: bool = False,
) -> Array:
    """The value that the share `risk` of parts lies beyond, and the ends of its 90% interval.

    The inner end comes before the outer one. The arguments are those of `beyond`.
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
    """The estimate with each spec's limits moved to where a normal tail of `sigma` lies beyond.

    They start from a plain sample's tails, drawn out in a straight line. Then a sample is aimed at
    them, and they move to its quantiles. A response that never varied keeps no spec, if others do.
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
    """Whether `at_sigma` met a response that varies. If not, it left the limits out of reach."""
    return all(spec.max != OUT_OF_REACH for spec in estimate.problem.specs.values())


def _first_limits(estimate: Estimate, sigma: float) -> dict[str, tuple[float, float]]:
    """Rough limits at ±`sigma` for each spec that varies, by extrapolating a plain sample."""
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
    """The named spec's limits at ±`sigma` by the draft's sample, or its old ones if no spread."""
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
