"""The mean, the spread and the values at ±sigma of a response that has no limit."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit
from scipy.stats import kurtosis

from riskfield.core.arrays import Array
from riskfield.core.errors import listed
from riskfield.core.notices import Notice
from riskfield.core.wording import number
from riskfield.learning.goal import SIGMA
from riskfield.problem.problem import Problem
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.results.bracket import Bracket
from riskfield.results.design_points import DesignPoint, design_points_of
from riskfield.risk import quantiles
from riskfield.risk.estimate import Estimate

_POINTS = 2**13
_MODELS = 6
_FEWEST_COUNTED = 10
_GUESS = np.array([1, 0.5, 2])


@dataclass(frozen=True)
class Extreme(Bracket):
    """A far quantile of a response, with the most likely part and the condition that give it."""

    point: dict[str, Any] | None = None
    condition: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class AtSigma:
    """The mean, spread and tail values of a response that has no limit.

    As few parts lie below `min`, or above `max`, as lie beyond `sigma` standard deviations in one
    tail of a normal distribution. Those two count each part at its worst condition. `mean` and
    `std` are at the first condition, and are None if the response is an array.
    """

    sigma: float
    min: Extreme
    max: Extreme
    mean: Bracket | None
    std: Bracket | None
    unit: str
    enough_runs: bool
    trusted: bool


def of_specs(
    estimate: Estimate, sigma: float, *, enough_runs: bool, trusted: bool
) -> dict[str, AtSigma]:
    """The mean, spread and tail values of each spec's response, by the spec's name.

    The tail values are the quantiles as rare as ±sigma standard deviations of a normal
    distribution. The estimate's limits must be near them, so that its importance sample is aimed at
    them. `enough_runs` and `trusted` are copied into each result.
    """
    sample = estimate.sample.head(quantiles.POINTS)
    parts = design_points_of(estimate, most=None)
    estimate = estimate.thinned(_MODELS)
    by_spec = {}
    for name, spec in estimate.problem.specs.items():
        if len(y := _counted(estimate, name)):
            low, high, mean, std = _of_sample(y, sigma)
        else:
            ends = []
            for end, states in quantiles.ends_of(estimate.system.events[name].states).items():
                value = Bracket.round(quantiles.bracketed(estimate, states, sample, ndtr(-sigma)))
                there = ((p.point, p.condition) for p in parts if (p.spec, p.limit) == (name, end))
                ends.append(Extreme(*astuple(value), *next(there, ())))
            low, high = ends
            mean, std = _moments(estimate, name)
        by_spec[name] = AtSigma(sigma, low, high, mean, std, spec.unit, enough_runs, trusted)
    return by_spec


def _counted(estimate: Estimate, name: str) -> Array:
    """The response `name` in the runs of random parts, to use where its model fits poorly.

    The array is empty if the model fits, the spec judges several quantities, or there are under ten
    distinct values.
    """
    is_poor = {*estimate.problem.responses_behind(name)} & {*estimate.unfitted}
    if not is_poor or len(estimate.system.limit_states[name]) > 1:
        return np.empty(0)
    y = estimate.tally.sample_of(name)
    return y if len(np.unique(y)) >= _FEWEST_COUNTED else y[:0]


def _of_sample(y: Array, sigma: float) -> tuple[Extreme, Extreme, Bracket | None, Bracket | None]:
    """A response's low and high tail values, mean and standard deviation, from a random sample y.

    The tail values are the quantiles as rare as ±sigma standard deviations of a normal
    distribution. Each is extrapolated in a straight line from the median through the furthest
    value. Its interval is a guess: from half to twice as far.
    """
    middle = np.median(y)
    score = ndtri((len(y) - 0.375) / (len(y) + 0.25))  # Blom's, of the last
    low, high = (
        Extreme(*astuple(Bracket.round(middle + (end - middle) * sigma / score * _GUESS)))
        for end in (y.min(), y.max())
    )
    errors = stdtrit(len(y) - 1, 0.95) * np.array([0, -1, 1]) / np.sqrt(len(y))
    std = y.std(ddof=1)
    stds = std * np.exp(errors * np.sqrt(max(kurtosis(y), 0) + 2) / 2)
    return low, high, Bracket.round(y.mean() + std * errors), Bracket.round(stds)


def _moments(estimate: Estimate, name: str) -> tuple[Bracket | None, Bracket | None]:
    """A response's mean and standard deviation at the first case. An array has neither.

    Their intervals let the model's errors all pull one way, so they err on the wide side.
    """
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


def as_corners(by_spec: Mapping[str, AtSigma]) -> Iterator[DesignPoint]:
    """The most likely part for each response's low and high tail value, as worst-case parts."""
    for name, spread in by_spec.items():
        for end, value in (("min", spread.min), ("max", spread.max)):
            if value.point:
                yield DesignPoint(
                    name, end, value.point, spread.sigma, Bracket(0, 0, 0), value.condition
                )


def without_limits(problem: Problem) -> list[str]:
    """The names of the specs to which the user gave no limit.

    `problem` is the one derived for estimating their tail values, in which they have stand-in
    limits.
    """
    specs = problem.whole.specs
    return [name for name in specs if name in problem.specs or specs[name].max == OUT_OF_REACH]


def warnings_without_risk(estimate: Estimate, warnings: Sequence[Notice]) -> list[Notice]:
    """The warnings, reworded for a study in which no spec has a limit.

    Such a study reports responses' tail values and no risk, so a count of failures cannot stand in
    for a model that fits poorly.
    """
    basis = "Its figures are a guess"
    if parts := max(len(_counted(estimate, name)) for name in estimate.problem.specs):
        basis = f"Its mean and spread are those of {parts} random parts; its far values are a guess"
    no_model = Notice(
        "no_model",
        f"No model explains enough of {listed(dict.fromkeys(estimate.unfitted))}. {basis}. "
        "Where many factors matter alike, a model needs about a run for each.",
    )
    warnings = [no_model if w.code in ("only_counted", "no_model") else w for w in warnings]
    if names := listed(estimate.added):
        warnings.append(
            Notice(
                "hidden_mode",
                f"The audit found parts with a {names} that no model predicted. The values at "
                "sigma leave those parts out.",
            )
        )
    return warnings


def without_values(estimate: Estimate) -> Notice:
    """The warning for responses with no limit that vary too little to estimate their spread."""
    if any(reported.varies for reported in estimate.runs.reported.values()):
        return Notice("few_runs", "The runs give too few different values for a model. Add runs.")
    return Notice(
        "constant_response",
        "No response with no limit has varied. Are they the right ones? Do the factors reach them?",
    )


def notes(estimate: Estimate | None, sigma: float, described: Collection[str]) -> Iterator[Notice]:
    """Notes on responses with no limit that get no spread, and on a `sigma` that has no effect.

    `estimate` is that of the responses with no limit, or None if there are none. `described` names
    those whose mean, spread and tail values are reported.
    """
    if estimate is None:
        if sigma != SIGMA:
            yield Notice(
                "sigma_unused",
                "`sigma` has no effect: it is for responses with no limit, and each has one.",
            )
        return
    for name in (name for name in without_limits(estimate.problem) if name not in described):
        reported = estimate.runs.reported.get(name)
        if reported is not None and len(values := np.unique(reported.low)) == 1:
            yield Notice("no_spread", f"{name} is a constant: {number(values[0])} in every run.")
        else:
            yield Notice("no_spread", f"{name} is left out: it has too few different values.")
