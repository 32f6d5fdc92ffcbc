"""Confirming a risk by counting: fresh parts, whose estimate is unbiased however wrong the model.

The model is frozen, and ranks a large weighted sample of parts by how near they are to failing.
With f its verdict on a part, 1 the simulator's, and w the part's weight,

    risk = E[f] + mean(w (1 − f))

over parts that are picked at random from that sample (compare Dubourg's correction factor). They
are picked mostly near the model's limit, and for a share wherever the sample goes. The model thus
sets only the width of the interval. Each run is stored with all that its term needs.
"""

import math
from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.goal import Goal
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.quantiles import plain_sample
from riskfield.risk.tally import Tally
from riskfield.thresholds.learning import CLASH_DEVIATIONS, UNSEEN_DISAGREEMENTS

_POOL, _PLAIN = 2**15, 2**8
_DEFENSIVE = 0.35  # the share of the parts that is picked without regard to the model's limit
_FALL = 1.6  # the power of its rank by which a safe part's chance of being picked falls


def parts_to_confirm(estimate: Estimate, count: int, question: str, made: int) -> Points:
    """`count` fresh parts to run, each at the case where the model finds it nearest to failing.

    `question` is a digest of the problem, and `made` counts the parts drawn for it so far.
    """
    pool, problem, subspace = (
        estimate.sample.head(_POOL),
        estimate.problem,
        estimate.system.subspace,
    )
    u = pool.u[:, : subspace.settable.size]
    scores, cases = _nearness(estimate, subspace.noiseless(u))
    order = np.argsort(-scores)
    ranks = np.empty(len(u))
    ranks[order] = np.cumsum(pool.weights[order])  # the share of parts that are nearer to failing
    expected = float(pool.weights @ (scores > 0))
    aimed = pool.weights / np.maximum(ranks / max(expected, estimate.risk.mean()), 1) ** _FALL
    chances = (1 - _DEFENSIVE) * aimed / aimed.sum() + _DEFENSIVE / len(u)
    rng = Stream.CONFIRMATION.rng(estimate.seed, made, len(estimate.runs))
    rows = rng.choice(len(u), count, p=chances)
    x = problem.space.values(
        subspace.lift(u[rows], rng.standard_normal((count, problem.space.size)))
    )
    size = problem.simulated.size
    shared = {"question": question, "of": made + count, "expected": expected}
    shared["model"] = [estimate.risk.mean(), estimate.risk.std()]
    draws = tuple(
        shared
        | {
            "weight": float(pool.weights[row] / chances[row]),
            "share": float(pool.weights[row]),
            "fails": bool(scores[row] > 0),
            "withheld": part[size:].tolist(),
        }
        for row, part in zip(rows, x, strict=True)
    )
    return Points(x[:, :size], cases[rows], draws)


def _nearness(estimate: Estimate, x: Array) -> tuple[Array, Indices]:
    """How far each sampled part is beyond its nearest limit, and the case at which that is.

    The distance is in the standard deviations of that limit's margin, and above 0 if it fails.
    """
    events = estimate.system.events.values()
    sides = [side for event in events for side in event.sides() if side.quantity.varies]
    if not sides:
        raise InputError(
            "There is no model of where parts fail, and so no risk to confirm. Leave out "
            "`confirm`, or first make more runs. The stored runs are kept."
        )
    plain = estimate.space.values(plain_sample(estimate, _PLAIN).u)
    scores = np.array([side.margin(x) / (side.margin(plain).std() + 1e-100) for side in sides])
    return scores.max(axis=0), np.array([side.case for side in sides])[scores.argmax(axis=0)]


@dataclass(frozen=True)
class Confirmation:
    """The `risk` from counting so many `runs`, and whether it `agrees` with the frozen model's."""

    risk: RiskDistribution
    runs: int
    agrees: bool
    modelled: float  # that model's risk

    @classmethod
    def of(cls, estimate: Estimate, goal: Goal, question: str) -> "Confirmation | None":
        """The count among the estimate's runs that were drawn for this question, or None.

        A run with no result corrects nothing, and widens the interval as if it had disagreed.
        """
        runs = estimate.runs
        rows = np.flatnonzero([draw.get("question") == question for draw in runs.points.drawn])
        if len(rows) < 2:
            return None
        counted = runs.taken(rows)
        draws = counted.points.drawn
        expected, weights, shares, predicted = (
            np.array([draw[key] for draw in draws], float)
            for key in ("expected", "weight", "share", "fails")
        )
        x = np.hstack([counted.x, [draw["withheld"] for draw in draws]])
        missed = Tally(estimate.problem, counted, x, countable=False).missed
        is_unknown = counted.failed & ~missed
        fails = np.where(is_unknown, predicted, missed)
        terms = expected + weights * (fails - predicted)
        unseen = np.append(weights[is_unknown], [np.median(weights)] * UNSEEN_DISAGREEMENTS)
        variance = terms.var(ddof=1) / len(rows) + np.sum((unseen / len(rows)) ** 2)
        variance += np.mean(weights * shares * fails) * (1 - min(max(terms.mean(), 0), 1))
        risk = _with_moments(float(terms.mean()), float(variance))
        mean, std = max(draws, key=lambda draw: draw["of"])["model"]
        is_near = abs(risk.mean() - mean) <= CLASH_DEVIATIONS * math.hypot(risk.std(), std)
        overturns = goal.is_over(risk) and goal.is_under(estimate.risk)
        return cls(risk, len(rows), is_near and not overturns, mean)


def _with_moments(mean: float, variance: float) -> RiskDistribution:
    """The beta distribution with this mean and variance. A mean near or under 0 is raised."""
    deviation = math.sqrt(variance)
    mean = min(max(mean, deviation / 2), 1 - min(deviation, 1) / 2)
    size = max(mean * (1 - mean) / variance - 1, 1)
    return RiskDistribution(np.array([mean * size]), np.array([(1 - mean) * size]), np.ones(1))
