"""Whether the runs cover the factors, and reach as far as the risk does."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import betainc

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import number
from riskfield.learning.initial import design_size, enough_for_slopes
from riskfield.problem.discrete import Discrete
from riskfield.problem.structures import FIXED
from riskfield.results.design_points import DesignPoint
from riskfield.risk.estimate import Estimate
from riskfield.surrogates.base import FEWEST_RUNS
from riskfield.thresholds import checks

_SWEEPS = {
    "one at a time": (
        "The runs move one factor at a time, so they cannot show what factors do together, and "
        "the risk may be far off. Add three or more runs that move several at once, near the "
        "worst-case parts."
    ),
    "two levels": (
        "The runs have two levels of each factor, so they cannot show curvature, and the risk may "
        "be far off. Add three or more runs at other levels, near the worst-case parts."
    ),
}


def warnings(estimate: Estimate, design_points: Sequence[DesignPoint]) -> Iterator[Notice]:
    """Warnings that the runs are too few, too narrow, or far from the design points."""
    yield from of_factors(estimate)
    if estimate.tally.sweep:
        yield Notice("sweep", f"{_SWEEPS[estimate.tally.sweep]} `riskfield ask` chooses such runs.")
    if not estimate.unfitted:
        yield from _reach(estimate, design_points)
        yield from _few_runs(estimate)


def of_factors(estimate: Estimate) -> Iterator[Notice]:
    """Warnings on factors that the runs vary too little, far too much, or only together."""
    runs = estimate.runs.near
    space = estimate.problem.simulated
    x = runs.x[~runs.failed]
    if (count := len(x)) < FEWEST_RUNS:
        return
    constant = []
    mismatched = bool(estimate.problem.follows)
    for name, marginal, values in zip(space.names, space.marginals, x.T, strict=True):
        low, high = values.min(), values.max()
        covered = float(marginal.cdf(high) - marginal.cdf(low))
        # n random runs cover a share of the distribution that follows Beta(n − 1, 2).
        unusual = betainc(count - 1, 2, covered) < checks.NARROW_RUNS_P_VALUE / space.size
        wider = values.std() / (marginal.width() or np.inf)
        if low == high:
            constant.append(name)
        elif isinstance(marginal, Discrete) or marginal.movable:
            continue
        elif marginal.label != FIXED and wider > checks.MUCH_WIDER_RATIO:
            yield Notice(
                "runs_much_wider",
                f"The runs vary {name} about {number(wider, 1)} times as much as production does. "
                'Check its spread: a tolerance of 5 is not one of "5%".',
            )
        elif (
            covered < checks.LEAST_COVERED_SHARE
            and unusual
            and not low < marginal.ppf(0.25) < marginal.ppf(0.75) < high
        ):
            mismatched = True
            least, most = marginal.ppf([0.01, 0.99])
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
        if variances[0] < max(
            checks.COLLINEAR_VARIANCE_OF_RANDOM * random, checks.COLLINEAR_VARIANCE_OF_PRODUCTION
        ):
            tied = [name for name, a in zip(space.names, axes[:, 0], strict=True) if abs(a) > 0.2]
            yield Notice(
                "runs_cover_little",
                f"{listed(tied)} move together in the runs far more than in production, so their "
                "effects cannot be told apart. If one is a result, it is no factor. If not, add "
                "runs that vary them separately.",
            )


def _reach(estimate: Estimate, design_points: Sequence[DesignPoint]) -> Iterator[Notice]:
    """A warning if much of the risk is at worst-case parts far past any run in their direction."""
    space = estimate.problem.simulated
    far = 0.0
    runs = space.normal(estimate.runs.x[~estimate.runs.failed])
    for design_point in design_points if estimate.responses else ():
        u = space.normal(estimate.problem.rows([design_point.point]))[0]
        distance = float(np.linalg.norm(u))
        reached = (runs @ u).max(initial=0) / max(distance, 1e-9)
        far += design_point.share.value * (distance - reached > checks.EXTRAPOLATED_SIGMAS)
    if far > checks.EXTRAPOLATED_RISK_SHARE:
        yield Notice(
            "extrapolated",
            f"{far:.0%} of the risk comes from parts far outside the runs, where the model only "
            "extends their trend. Simulate the worst-case parts, or let `riskfield run` choose "
            "runs there.",
        )


def _few_runs(estimate: Estimate) -> Iterator[Notice]:
    """A warning if a surrogate has too few runs to learn its factors' effects.

    There is none if the study has made its whole initial design and that is smaller than the
    surrogate needs, as the design may hold every possible point.
    """
    space = estimate.problem.simulated
    runs = estimate.runs
    first = design_size(space, runs.cases, enough_for_slopes(space.size))
    diagnostics = [surrogate.diagnostics for surrogate in estimate.surrogates]
    needed = max(
        (facts.runs_needed for facts in diagnostics if facts.runs < facts.runs_needed), default=0
    )
    if needed and not len(runs) >= first < needed:
        yield Notice(
            "few_runs",
            f"There are too few runs to learn the effects of {counted(space.size, 'factor')}. Add "
            f"runs: {max(10, 2 * needed)} in all would be a fair start.",
        )
