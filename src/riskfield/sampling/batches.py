"""Runs among many factors: random parts, parts moved to a limit, and the audit's patterns."""

import itertools
from collections.abc import Iterator

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.risk.runs import Points
from riskfield.sampling.acquisition import doubted_cases, uncertain
from riskfield.sampling.initial import SAME_POINT, in_turn

_STRETCHES = np.linspace(0.5, 2, 16)  # of a failing part's coordinates, in search of the limit
_SHARE_OF_WAY = (0.7, 1.12)  # to the limit
_RADII = (0.85, 1.15)  # of the other coordinates, which shows what all factors' squares do
_PAIRED = 0.4  # share of a batch
_FURTHEST = 7.0  # in σ
_PATTERNS = 6  # each sets a sixth of the factors far out, and is run with both signs
_ALIKE = 0.8  # share of a pattern that an earlier run must reach


def random_points(space: Space, cases: Array, taken: Points, count: int, seed: int) -> Points:
    """The next random parts. Each has a seed of its own, so no batch size changes them."""
    turn, known = in_turn(cases), space.scores(taken.x)

    def fresh() -> Iterator[tuple[Array, int]]:
        for index in itertools.count(len(taken)):
            u = np.random.default_rng([seed, 2, index]).standard_normal(space.size)
            if not (((known - u @ space.root) ** 2).mean(axis=1) < 1000 * SAME_POINT).any():
                yield u, turn[index % len(turn)]

    u, picks = zip(*itertools.islice(fresh(), count), strict=True)
    return Points(space.values(np.array(u)), np.array(picks))


def moved_points(estimate: Estimate, count: int, rng: np.random.Generator) -> Points:
    """Random parts, moved in the few coordinates that matter to where the risk is in doubt."""
    lens, problem = estimate.lens, estimate.problem
    u, stakes = uncertain(estimate, count, rng)
    cases = doubted_cases(estimate, estimate.space.values(u), stakes, rng)
    u = u[:, : lens.real.size]
    line = (u[:, None] * _STRETCHES[:, None]).reshape(-1, lens.real.size)
    fails = estimate.membership(lens.luckless(line)).reshape(count, -1) > 0.5
    stretch = np.where(fails.any(axis=1), _STRETCHES[fails.argmax(axis=1)], _STRETCHES[-1])
    u = u * (stretch * rng.uniform(*_SHARE_OF_WAY, count))[:, None]
    others = rng.standard_normal((count, problem.space.size)) * rng.uniform(*_RADII, (count, 1))
    # A run and its mirror image cancel the weak factors' slopes, and so show the limit sharply.
    pairs = int(_PAIRED * count / 2)
    u[:pairs], others[:pairs], cases[:pairs] = (
        u[::-1][:pairs],
        -others[::-1][:pairs],
        cases[::-1][:pairs],
    )
    whole = np.clip(lens.lifted(u, others), -_FURTHEST, _FURTHEST)
    return Points(problem.space.values(whole)[:, : problem.simulated.size], cases)


def pattern_points(estimate: Estimate, reach: float, audited: Points) -> Points:
    """The runs that are still owed for every factor to have been at −reach and at +reach."""
    space, rng = estimate.problem.simulated, np.random.default_rng([estimate.seed, 10])
    groups, signs = rng.permutation(space.size) % _PATTERNS, rng.choice([-1, 1], space.size)
    patterns = reach * signs * (groups == np.arange(_PATTERNS)[:, None])
    x = space.values(np.vstack([patterns, -patterns]))
    u = space.normal(x)
    reached = (space.normal(audited.x) @ u.T).max(axis=0, initial=0) / (u**2).sum(axis=1)
    worst = [int(way.case) for event in estimate.events.values() for way in event.ways]
    return Points(x, np.resize(worst or [0], len(x)))[reached < _ALIKE]
