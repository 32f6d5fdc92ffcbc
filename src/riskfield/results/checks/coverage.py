"""Whether the runs cover the factors, and reach as far as the risk does."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import betainc

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import number
from riskfield.learning.initial import design_size, enough_for_slopes
from riskfield.problem.discrete import Discrete
from riskfield.results.design_points import DesignPoint
from riskfield.risk.estimate import Estimate
from riskfield.surrogates.base import FEWEST_RUNS

_BY_CHANCE = 1e-3  # how often a check may fire on good data
_FAR_FROM_RUNS = 1.5  # in σ
_LITTLE = 0.6  # share of a factor's distribution that lies within the range of its runs
_FLAT = 0.06  # the runs' least variance in any direction, over that of as many random runs
_FLATTEST = 0.003  # the same over that of production, when the runs are too few to compare
_MUCH_WIDER = 50  # times a factor's spread: more than a tighter tolerance would explain
_SWEEPS = {
    "one at a time": "The runs move one factor at a time, so they cannot show what factors do "
    "together, and the risk may be far off. Add three or more runs that move several at once, at "
    "the corners.",
    "two levels": "The runs have two levels of each factor, so they cannot show a bend, and the "
    "risk may be far off. Add three or more runs at other levels, at the corners.",
}


def warnings(estimate: Estimate, corners: Sequence[DesignPoint]) -> Iterator[Notice]:
    yield from of_factors(estimate)
    if estimate.tally.sweep:
        yield Notice("sweep", f"{_SWEEPS[estimate.tally.sweep]} `riskfield ask` chooses such runs.")
    if not estimate.unfitted:
        yield from _reach(estimate, corners)
        yield from _few_runs(estimate)


def of_factors(estimate: Estimate) -> Iterator[Notice]:
    """Factors that the runs vary too little, far too much, or only together."""
    runs = estimate.runs.near
    space, x = estimate.problem.simulated, runs.x[~runs.failed]
    if (count := len(x)) < FEWEST_RUNS:
        return
    constant, mismatched = [], bool(estimate.problem.follows)
    for name, distribution, values in zip(space.names, space.marginals, x.T, strict=True):
        low, high = values.min(), values.max()
        covered = float(distribution.cdf(high) - distribution.cdf(low))
        # n random runs cover a share of the distribution that follows Beta(n − 1, 2).
        unusual = betainc(count - 1, 2, covered) < _BY_CHANCE / space.size
        if low == high:
            constant.append(name)
        elif isinstance(distribution, Discrete) or distribution.movable:
            continue
        elif (wider := values.std() / distribution.width()) > _MUCH_WIDER:
            yield Notice(
                "runs_much_wider",
                f"The runs vary {name} about {number(wider, 1)} times as much as production does. "
                'Check its spread: a tolerance of 5 is not one of "5%".',
            )
        elif (
            covered < _LITTLE
            and unusual
            and not low < distribution.ppf(0.25) < distribution.ppf(0.75) < high
        ):
            mismatched, (least, most) = True, distribution.ppf([0.01, 0.99])
            apart = high < least or low > most
            yield Notice(
                "runs_outside_distribution" if apart else "runs_cover_little",
                f"The runs have {name} from {number(low)} to {number(high)}, but most parts have "
                f"it from {number(least)} to {number(most)}, so the risk is a guess beyond them. "
                + ("Are both in the same unit? If so, add" if apart else "Add")
                + " runs across that range.",
            )
    if constant:
        yield Notice(
            "constant_factor",
            f"Every run has the same {listed(constant)}, so the effect of varying it is unknown "
            "and the risk may be too low. Add runs that vary it.",
        )
    elif not mismatched and count > 2 * space.size > 2 and not space.discrete.all():
        variances, axes = np.linalg.eigh(np.cov(np.clip(space.normal(x), -6, 6).T))
        random = (1 - np.sqrt((space.size + 2) / count)) ** 2  # the Marchenko-Pastur edge
        if variances[0] < max(_FLAT * random, _FLATTEST):
            tied = [name for name, a in zip(space.names, axes[:, 0], strict=True) if abs(a) > 0.2]
            yield Notice(
                "runs_cover_little",
                f"{listed(tied)} move together in the runs far more than in production, so their "
                "effects cannot be told apart. If one is a result, it is no factor. If not, add "
                "runs that vary them separately.",
            )


def _reach(estimate: Estimate, corners: Sequence[DesignPoint]) -> Iterator[Notice]:
    """How far each corner lies beyond the run that goes furthest in its direction."""
    problem, space, far = estimate.problem, estimate.problem.simulated, 0.0
    runs = space.normal(estimate.runs.x[~estimate.runs.failed])
    for corner in corners if estimate.responses else ():
        u = space.normal(problem.rows([corner.point]))[0]
        distance = float(np.linalg.norm(u))
        reached = (runs @ u).max(initial=0) / max(distance, 1e-9)
        far += corner.share.value * (distance - reached > _FAR_FROM_RUNS)
    if far > 0.3:
        yield Notice(
            "extrapolated",
            f"{far:.0%} of the risk comes from parts far outside the runs, where the model only "
            "extends their trend. Simulate the corners, or let `riskfield run` choose runs there.",
        )


def _few_runs(estimate: Estimate) -> Iterator[Notice]:
    """A study is not blamed for its own first design, which may hold every point there is."""
    space, runs = estimate.problem.simulated, estimate.runs
    first = design_size(space, runs.cases, enough_for_slopes(space.size))
    facts = [surrogate.diagnostics for surrogate in estimate.surrogates]
    needed = max((own.runs_needed for own in facts if own.runs < own.runs_needed), default=0)
    if needed and not len(runs) >= first < needed:
        yield Notice(
            "few_runs",
            f"There are too few runs to learn the effects of {counted(space.size, 'factor')}. Add "
            f"runs: {max(10, 2 * needed)} in all would be a fair start.",
        )
