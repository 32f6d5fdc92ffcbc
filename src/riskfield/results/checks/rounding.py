"""Responses that are printed with too few digits for their limits.

A printed value only says that the true one is within half a last digit of it. So the risk lies
between that with every limit eased by so much, and that with every limit tightened.
"""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import listed
from riskfield.core.notices import Notice
from riskfield.core.wording import number, span_words
from riskfield.learning.goal import Goal
from riskfield.problem.spec import Spec
from riskfield.results.checks.gaps import matters
from riskfield.risk.estimate import Estimate
from riskfield.thresholds import checks

_MOST_READ = 2000


def resolution(values: Array, size: float) -> float:
    """The rounding step of a number of about `size`, if printed with the digits of `values`."""
    shapes = [Decimal(f"{v:.12g}").normalize().as_tuple() for v in values[:_MOST_READ] if v]
    if not shapes:
        return 0.0
    by_decimals = min(int(shape.exponent) for shape in shapes)
    digits = max(len(shape.digits) for shape in shapes)
    by_digits = math.floor(math.log10(size)) + 1 - digits if size else by_decimals
    return 10.0 ** max(by_decimals, by_digits)


def coarse(estimate: Estimate) -> dict[str, float]:
    """The responses that are rounded coarsely for their spread, each with its rounding step."""
    steps = {}
    for name, given in estimate.runs.near.reported.items():
        spec = estimate.problem.specs.get(name)
        y = given.low[np.isfinite(given.low)]
        is_exact = estimate.problem.simulated.discrete.all() or (spec and spec.equals is not None)
        if (
            len(y) < checks.FEWEST_RUNS_FOR_ROUNDING
            or is_exact
            or ((y % 1 == 0) & (np.abs(y) < checks.LARGEST_EXACT_COUNT)).all()
        ):
            continue
        limits = spec.limits if spec else ()
        if not np.ptp(y) and (spec is None or name in estimate.problem.whole.open_specs):
            continue  # a constant with no limit, such as a reference
        step = resolution(y, max(map(abs, limits), default=float(np.median(np.abs(y)))))
        is_between = limits and all(math.isclose(abs(end) / step % 1, 0.5) for end in limits)
        if step > checks.COARSE_DIGIT_SHARE * y.std() and not is_between:
            steps[name] = step
    return steps


def notices(estimate: Estimate, goal: Goal) -> tuple[list[Notice], list[Notice]]:
    """The warnings and the notes on responses that the simulator prints with few digits.

    Rounding gets a warning if it could change the answer, and otherwise a note.
    """
    if not (steps := coarse(estimate)):
        return [], []
    problem = estimate.problem
    rounded = f"{listed(steps)} is rounded to {listed(map(number, steps.values()))}"
    mend = "Print more digits, or put the limit midway between two values that can be printed."
    if any(name in problem.rules or name not in problem.specs for name in steps):
        message = f"{rounded}, which is too coarse for the formulas that use it. Print more digits."
        return [Notice("coarse_output", message)], []
    worst, best = (
        estimate.under(
            problem.changed(
                specs={n: _moved(problem.specs[n], sign * step / 2) for n, step in steps.items()}
            )
        ).risk
        for sign in (1, -1)
    )
    span = f"from {span_words(min(best.bounds[0], worst.bounds[0]), worst.bounds[1])}"
    if goal.is_under(worst) or not matters(worst, estimate):
        return [], [Notice("rounded_output", f"{rounded}. Allowing for that, the risk is {span}.")]
    message = (
        f"{rounded}, which is too coarse for its limit: the risk may be anything {span}. {mend}"
    )
    return [Notice("coarse_output", message)], []


def _moved(spec: Spec, inwards: float) -> Spec:
    """The spec with each limit tightened by `inwards`, or eased if that is negative."""
    low, high = spec.bounds
    inwards = min(inwards, 0.49 * (high - low))
    return replace(spec, min=low + inwards, max=high - inwards)
