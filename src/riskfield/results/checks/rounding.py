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
from riskfield.core.wording import number, percent
from riskfield.learning.goal import Goal
from riskfield.problem.spec import Spec
from riskfield.results.checks.gaps import matters
from riskfield.risk.estimate import Estimate

_COARSE = 0.15  # of the runs' spread. Finer rounding is noise that the model averages away.
_FEWEST = 5  # runs: fewer may all be short numbers by chance
_LARGEST_COUNT = 100  # whole numbers below this are counts or codes, and exact
_MOST_READ = 2000


def resolution(values: Array, size: float) -> float:
    """The last digit of a number of this size, if it is printed as these are."""
    shapes = [Decimal(f"{v:.12g}").normalize().as_tuple() for v in values[:_MOST_READ] if v]
    if not shapes:
        return 0.0
    by_decimals = min(int(shape.exponent) for shape in shapes)
    digits = max(len(shape.digits) for shape in shapes)
    by_digits = math.floor(math.log10(size)) + 1 - digits if size else by_decimals
    return 10.0 ** max(by_decimals, by_digits)


def coarse(estimate: Estimate) -> dict[str, float]:
    """Each response whose last digit is large against its spread, with that digit."""
    found = {}
    for name, given in estimate.runs.near.reported.items():
        spec, y = estimate.problem.specs.get(name), given.low[np.isfinite(given.low)]
        is_exact = estimate.problem.simulated.discrete.all() or (spec and spec.equals is not None)
        if len(y) < _FEWEST or is_exact or ((y % 1 == 0) & (np.abs(y) < _LARGEST_COUNT)).all():
            continue
        limits = spec.limits if spec else ()
        if not np.ptp(y) and (spec is None or name in estimate.problem.whole.open_specs):
            continue  # a constant with no limit, such as a reference
        step = resolution(y, max(map(abs, limits), default=float(np.median(np.abs(y)))))
        is_between = limits and all(math.isclose(abs(end) / step % 1, 0.5) for end in limits)
        if step > _COARSE * y.std() and not is_between:
            found[name] = step
    return found


def notices(estimate: Estimate, goal: Goal) -> tuple[list[Notice], list[Notice]]:
    """A warning if the rounding could change the answer, or else a note."""
    if not (steps := coarse(estimate)):
        return [], []
    problem, names = estimate.problem, listed(steps)
    found = f"{names} is rounded to {listed(map(number, steps.values()))}"
    mend = "Print more digits, or put the limit midway between two values that can be printed."
    if any(name in problem.rules or name not in problem.specs for name in steps):
        message = f"{found}, which is too coarse for the formulas that use it. Print more digits."
        return [Notice("coarse_output", message)], []
    worst, best = (
        estimate.under(
            problem.changed(
                specs={n: _moved(problem.specs[n], way * step / 2) for n, step in steps.items()}
            )
        ).risk
        for way in (1, -1)
    )
    span = f"from {percent(min(best.bounds[0], worst.bounds[0]))} to {percent(worst.bounds[1])}"
    if goal.is_under(worst) or not matters(worst, estimate):
        return [], [Notice("rounded_output", f"{found}. Allowing for that, the risk is {span}.")]
    message = f"{found}, which is too coarse for its limit: the risk may be anything {span}. {mend}"
    return [Notice("coarse_output", message)], []


def _moved(spec: Spec, inwards: float) -> Spec:
    low, high = spec.bounds
    inwards = min(inwards, 0.49 * (high - low))
    return replace(spec, min=low + inwards, max=high - inwards)
