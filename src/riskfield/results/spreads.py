"""What is known of a response that has no limit: its mean, its spread and its far values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit
from scipy.stats import kurtosis

from riskfield.core.arrays import Array
from riskfield.core.errors import listed
from riskfield.core.notices import Notice
from riskfield.core.wording import number
from riskfield.learning.goal import SIGMA
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.results.bracket import Bracket
from riskfield.results.design_points import DesignPoint, corners
from riskfield.risk import quantiles
from riskfield.risk.estimate import Estimate

if TYPE_CHECKING:
    from riskfield.results.findings import Findings

_POINTS, _MODELS = 2**13, 6
_FEWEST_COUNTED = 10
_GUESS = np.array([1, 0.5, 2])


@dataclass(frozen=True)
class Extreme(Bracket):
    """A far value, with the most likely part that has it and that part's condition."""

    point: dict[str, Any] | None = None
    condition: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class AtSigma:
    """As few parts lie below `min`, or above `max`, as lie beyond `sigma` in a normal law.

    Those two count each part at its worst condition. `mean` and `std` are at the first condition,
    and an array has neither.
    """

    sigma: float
    min: Extreme
    max: Extreme
    mean: Bracket | None
    std: Bracket | None
    unit: str
    enough_runs: bool
    trusted: bool


def of_specs(found: "Findings") -> Iterator[tuple[str, AtSigma]]:
    """From findings whose limits are near these values, so that their sample is aimed at them."""
    estimate, sigma = found.estimate, found.goal.sigma
    if not quantiles.has_spread(estimate):
        return
    sample, parts = estimate.sample.head(quantiles.POINTS), corners(estimate, most=None)
    estimate = estimate.thinned(_MODELS)
    for name, spec in estimate.problem.specs.items():
        is_enough, is_trusted = found.enough_runs, found.trusted
        if len(y := _counted(estimate, name)):
            yield name, AtSigma(sigma, *_of_sample(y, sigma), spec.unit, is_enough, is_trusted)
            continue
        ends = []
        for end, states in quantiles.ends_of(estimate.system.events[name].states).items():
            value = Bracket.round(quantiles.bracketed(estimate, states, sample, ndtr(-sigma)))
            own = ((c.point, c.condition) for c in parts if (c.spec, c.limit) == (name, end))
            ends.append(Extreme(*astuple(value), *next(own, ())))
        (low, high), (mean, std) = ends, _moments(estimate, name)
        yield name, AtSigma(sigma, low, high, mean, std, spec.unit, is_enough, is_trusted)


def _counted(estimate: Estimate, name: str) -> Array:
    """The values of random parts, if they are enough to stand in for a model that fits poorly."""
    is_poor = {*estimate.problem.responses_behind(name)} & {*estimate.unfitted}
    if not is_poor or len(estimate.system.limit_states[name]) > 1:
        return np.empty(0)
    y = estimate.tally.sample_of(name)
    return y if len(np.unique(y)) >= _FEWEST_COUNTED else y[:0]


def _of_sample(y: Array, sigma: float) -> tuple[Extreme, Extreme, Bracket, Bracket]:
    """The far values, the mean and the spread, from random parts alone.

    A far value goes on in a straight line from the median through the furthest part. Its interval
    is a guess: from half to twice as far.
    """
    middle, score = np.median(y), ndtri((len(y) - 0.375) / (len(y) + 0.25))  # Blom's, of the last
    low, high = (
        Extreme(*astuple(Bracket.round(middle + (end - middle) * sigma / score * _GUESS)))
        for end in (y.min(), y.max())
    )
    errors = stdtrit(len(y) - 1, 0.95) * np.array([0, -1, 1]) / np.sqrt(len(y))
    mean, std = y.mean() + y.std(ddof=1) * errors, y.std(ddof=1)
    return (
        low,
        high,
        Bracket.round(mean),
        Bracket.round(std * np.exp(errors * np.sqrt(max(kurtosis(y), 0) + 2) / 2)),
    )


def _moments(estimate: Estimate, name: str) -> tuple[Bracket | None, Bracket | None]:
    """Their intervals let the model's errors all pull one way, so they err on the wide side."""
    states = estimate.system.limit_states[name]
    if len(states) > 1:
        return None, None
    x = estimate.space.values(quantiles.plain_sample(estimate, _POINTS).u)
    t = quantiles.ninety(estimate)
    low, best, high = (
        np.median(states[0].quantity.quantiles(x, 0, np.array(at)), axis=0) for at in (-t, 0, t)
    )
    is_above = best > np.nanmean(best)
    spreads = best, np.where(is_above, low, high), np.where(is_above, high, low)
    error = t * np.nanstd(best) / np.sqrt(_POINTS) * np.array([0, -1, 1])  # of the sample
    means, stds = np.nanmean([best, low, high], axis=1), np.nanstd(spreads, axis=1)
    return Bracket.round(means + error), Bracket.round(stds + error / np.sqrt(2))


def as_corners(found: Mapping[str, AtSigma]) -> Iterator[DesignPoint]:
    """The parts that have the far values."""
    for name, own in found.items():
        for end, value in (("min", own.min), ("max", own.max)):
            if value.point:
                yield DesignPoint(
                    name, end, value.point, own.sigma, Bracket(0, 0, 0), value.condition
                )


def stated(found: "Findings") -> list[str]:
    """The responses that were given no limit."""
    if found.unlimited is None:
        return []
    specs = found.unlimited.problem.whole.specs
    is_far = (name for name, spec in specs.items() if spec.max == OUT_OF_REACH)
    names = {*is_far, *found.unlimited.problem.specs}
    return [name for name in specs if name in names]


def warnings(found: "Findings", said: Sequence[Notice]) -> list[Notice]:
    """Doubts about the values at sigma. They are none about the other specs' risk."""
    if not found.has_risk and (names := listed(found.estimate.added)):
        message = (
            f"The audit met parts with a {names} that no model foresaw. Its values leave them out."
        )
        return [Notice("hidden_mode", message)]
    doubts = found.unlimited.doubts if found.unlimited and found.has_risk else []
    start = f"The values at {found.goal.sigma:g}σ are in doubt"
    return [Notice("at_sigma_doubt", f"{start}. {own}") for own in doubts if own not in said]


def reworded(found: "Findings", said: Sequence[Notice]) -> list[Notice]:
    """A count can stand in for a model of a risk, but not of a far value."""
    estimate = found.estimate
    counts = [
        len(_counted(estimate, name)) for name in estimate.problem.specs if not found.has_risk
    ]
    basis = (
        f"Its mean and spread are those of {max(counts)} random parts; its far values are a guess"
        if any(counts)
        else "Its figures are a guess"
    )
    message = (
        f"No model explains enough of {listed(dict.fromkeys(estimate.unfitted))}. {basis}. "
        "Where many factors matter alike, a model needs about a run for each."
    )
    is_poor = (not found.has_risk and own.code in ("only_counted", "no_model") for own in said)
    return [
        Notice("no_model", message) if poor else own
        for own, poor in zip(said, is_poor, strict=True)
    ]


def without_values(estimate: Estimate) -> Notice:
    """The reason why no response has values at sigma."""
    if any(own.varies for own in estimate.runs.reported.values()):
        return Notice("few_runs", "The runs give too few different values for a model. Add runs.")
    return Notice(
        "constant_response",
        "No response with no limit has varied. Are they the right ones? Do the factors reach them?",
    )


def notes(found: "Findings") -> Iterator[Notice]:
    if found.goal.sigma != SIGMA and not found.unlimited:
        yield Notice("sigma_unused", "`sigma` is for responses with no limit, and each has one.")
    for name in (name for name in stated(found) if name not in found.at_sigma):
        reported = (found.unlimited or found).estimate.runs.reported.get(name)
        if reported is not None and len(values := np.unique(reported.low)) == 1:
            yield Notice("no_spread", f"{name} is a constant: {number(values[0])} in every run.")
        else:
            yield Notice("no_spread", f"{name} is left out: it has too few different values.")
