"""Which factors cause failure, and what a change to each would do to the risk.

Let z be the factors' normal scores, C their correlation and s = C⁻¹z. Among failing parts the law
of sᵢ differs from its usual one only if factor i itself acts on failure. Its share is its squared
shift plus its change of variance. For a linear response a·z both are proportional to aᵢ², so the
shares are then the importance factors of first-order reliability analysis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array
from riskfield.findings.bracket import Bracket
from riskfield.findings.shares import changed_risks, moments
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.risk.sampler import Sample, outlooks

SHIFT = 0.5  # of a factor's standard deviation: a move that a process engineer could make
TIGHTER = 0.8  # times its spread

_POINTS = 2**15
_MOVED_POINTS = 2**12
_SIGNIFICANT = 2.5  # standard errors; below it, many idle factors would add up to a false share
_ONE_SIDED = 0.25  # the shift's part in a share, above which failure has one direction
_TENTH = 1.28  # in σ: a tenth of all parts lie beyond it
_NO_SHARE = 0.002

_Row: TypeAlias = tuple[Array, list[str], Array]  # shares, directions and changed risks


@dataclass(frozen=True)
class Influence:
    """One factor's part in failure.

    `direction` tells where parts fail: `high`, `low`, `both`, `none`, or at which word.
    The last three fields are the risks with its mean moved by half a standard deviation, and with
    its spread cut by a fifth.
    """

    factor: str
    share: Bracket
    direction: str
    mean_up: Bracket
    mean_down: Bracket
    tighter: Bracket


def influences(estimate: Estimate) -> dict[str | None, list[Influence]]:
    """For each spec by name, and under None for the whole, the factors by falling share."""
    sample = estimate.sample.head(_POINTS)
    factors = estimate.problem.space.names
    failing = _failing(sample)
    # Points that fail under no outlook add nothing to any figure.
    kept = (failing > 1e-7 * failing.max(axis=2, keepdims=True)).any(axis=(0, 1))
    failing, u = failing[:, :, kept], sample.u[kept]
    risks = [*(estimate.spec_risks[name] for name in estimate.system.events), estimate.risk]
    found: dict[str | None, list[Influence]] = {}
    rows = (_of_few if estimate.system.subspace.is_whole else _of_many)(estimate, u, failing)
    for name, own, risk, (shares, directions, changed) in zip(
        [*estimate.system.events, None], failing, risks, rows, strict=True
    ):
        # As ratios to the same points unchanged, most of the sampling error cancels.
        changed = np.minimum(changed * risk.mean() / (own[0].sum() + 1e-300), 1)
        brackets = Bracket.many(np.concatenate([shares.T[: len(factors), None], changed], axis=1))
        ranked = [
            Influence(factor, share, direction, up, down, tighter)
            for factor, direction, (share, up, down, tighter) in zip(
                factors, directions, brackets, strict=False
            )
        ]
        found[name] = sorted(ranked, key=lambda influence: -influence.share.value)
    return found


def _of_few(estimate: Estimate, u: Array, failing: Array) -> Iterator[_Row]:
    space, size = estimate.space, estimate.problem.space.size
    z, s = space.root @ u.T, space.inverse_root @ u.T
    changed = np.array([list(_changed(estimate, i, failing, z[i], s[i])) for i in range(size)])
    for row, own in enumerate(failing):
        shares, directions = _shares(space, own, s)
        words = [_word(space.marginals[i], z[i], own[0], directions[i]) for i in range(size)]
        yield shares, words, changed[:, :, row]


def _of_many(estimate: Estimate, u: Array, failing: Array) -> Iterator[_Row]:
    subspace, z = estimate.system.subspace, estimate.space.root @ u.T
    for own in failing:
        found = moments(subspace, u, own)
        effect = found.shift**2 + np.abs(found.wider)
        shares, words = _ranked(found.shift, found.wider, effect, found.rest[:, None])
        for column, i in enumerate(subspace.named):
            words[i] = _word(subspace.full.marginals[i], z[column], own[0], words[i])
        yield shares, words, changed_risks(subspace, u, own, effect[0], SHIFT, TIGHTER)


def _word(law: Marginal, z: Array, failing: Array, direction: str) -> str:
    """Words are neither high nor low: give the one that fails most, for its weight."""
    if direction == "none" or not (isinstance(law, Discrete) and law.words):
        return direction
    counts = np.bincount(law.at_score(z).astype(int), failing, len(law.words))
    return law.words[int((counts / law.weights).argmax())]


def _failing(sample: Sample) -> Array:
    """Each point's part in the risk (specs + 1, outlooks, M). The whole comes last."""
    return np.array([outlooks(m) for m in (*sample.memberships, sample.joint)]) * sample.weights


def _shares(space: Space, failing: Array, s: Array) -> tuple[Array, list[str]]:
    """Each factor's share under each outlook (3, D), and its direction."""
    totals = failing.sum(axis=1, keepdims=True)
    law = failing / (totals + 1e-300)
    usual, squares = (space.inverse_root**2).sum(axis=0), s * s
    shift = law @ s.T
    variance = law @ squares.T - shift**2
    error = np.sqrt((law**2).sum(axis=1, keepdims=True)) * (1 - totals) * _SIGNIFICANT
    shift *= np.abs(shift) > error * np.sqrt(usual)
    change = np.abs(variance - usual)
    effect = shift**2 + change * ((shift != 0) | (change > error * np.sqrt(2) * usual))
    shares, directions = _ranked(shift, variance - usual, effect, 0)
    # A factor that matters to only one of several ways to fail also spreads the failing parts.
    for i in (i for i, word in enumerate(directions) if word == "both"):
        high, low = (law[0] @ (sign * s[i] > _TENTH * np.sqrt(usual[i])) for sign in (1, -1))
        if min(high, low) < 0.1 < max(high, low):
            directions[i] = "high" if high > low else "low"
    return shares, directions


def _ranked(
    shift: Array, wider: Array, effect: Array, rest: Array | float
) -> tuple[Array, list[str]]:
    shares = effect / (effect.sum(axis=1, keepdims=True) + rest + 1e-300)
    directions = np.where(shift[0] > 0, "high", "low")
    directions[(shift[0] ** 2 < _ONE_SIDED * effect[0]) & (wider[0] > 0)] = "both"
    directions[(shares[0] < _NO_SHARE) | (shift[0] == 0) & (wider[0] < 0)] = "none"
    return np.where(effect.any(axis=1, keepdims=True), shares, np.nan), directions.tolist()


def _changed(estimate: Estimate, i: int, failing: Array, z: Array, s: Array) -> Iterator[Array]:
    """The risks (specs + 1, outlooks) with factor i moved up, moved down, and tightened."""
    space = estimate.space
    law = space.marginals[i]
    precision = space.inverse_root[i] @ space.inverse_root[i]
    if isinstance(law, Discrete):  # it has no mean to move
        yield from [failing.sum(axis=2)] * 3
        return
    step = SHIFT * law.std()
    for other in (law.moved(step), law.moved(-step), law.moved(spread=TIGHTER)):
        unseen = other.cdf(law.at_score(np.array(-7.0))) + other.sf(law.at_score(np.array(7.0)))
        if unseen < 1e-7:
            yield failing @ _density_ratio(law, other, z, s, precision)
        else:  # parts arise where there were none, and no weight can stand in for them
            yield failing.sum(axis=2) * _moved_ratio(estimate, space.with_marginals({i: other}))


def _density_ratio(law: Marginal, other: Marginal, z: Array, s: Array, precision: float) -> Array:
    """The joint density with one marginal replaced, over the present one."""
    x = law.at_score(z)
    moved = other.score(x)
    step, stretch = moved - z, other.stretch(moved)
    inside = (x > other.values[0]) & (x < other.values[-1]) & (stretch > 0)
    jacobian = law.stretch(z) / np.where(inside, stretch, np.inf)
    return jacobian * np.exp(np.minimum(-step * s - step**2 * precision / 2, 50))


def _moved_ratio(estimate: Estimate, space: Space) -> Array:
    """The risks in another space over the present ones, by moving the points themselves."""
    sample = estimate.sample.head(_MOVED_POINTS)
    x = space.values(sample.u)
    memberships = np.array([event.membership(x) for event in estimate.system.events.values()])
    after = _failing(Sample(sample.u, sample.weights, memberships)).sum(axis=2)
    before = _failing(sample).sum(axis=2)
    return after / np.where(before > 0, before, np.inf)
