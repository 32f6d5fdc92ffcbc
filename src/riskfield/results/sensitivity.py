"""Reliability sensitivity: which factors cause failure, and what a change to each would do.

Let z be the factors' normal scores, C their correlation and s = C⁻¹z. Among failing parts the
distribution of sᵢ differs from its usual one only if factor i itself acts on failure. Its share is
its squared shift plus its change of variance. For a linear response a·z both are proportional to
aᵢ², so the shares are then the importance factors of first-order reliability analysis.

Only a subspace is sampled, and failure depends on nothing else. So s is replaced by its projection
L u onto that subspace, which has the same shift and the same change of variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from riskfield.core.arrays import Array
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.results.bracket import Bracket
from riskfield.risk.estimate import Estimate
from riskfield.risk.sampler import Sample, outlooks
from riskfield.risk.subspace import Subspace

SHIFT = 0.5  # of a factor's standard deviation: a move that a process engineer could make
TIGHTER = 0.8  # times its spread

_POINTS = 2**15
_MOVED_POINTS = 2**12
_SIGNIFICANT = 2.5  # standard errors; below it, many idle factors would add up to a false share
_ONE_SIDED = 0.25  # the shift's part in a share, above which failure has one direction
_TENTH = 1.28  # in σ: a tenth of all parts lie beyond it
_NO_SHARE = 0.002
_MOST_CHANGED = 100  # unsampled factors whose changes are worked out; the others' would not show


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
    """The factors by falling share in failure, for each spec by name and under None for any."""
    sample = estimate.sample.head(_POINTS)
    subspace = estimate.system.subspace
    factors = subspace.full
    failing = _failing(sample)
    # Points that fail under no outlook add nothing to any figure.
    kept = (failing > 1e-7 * failing.max(axis=2, keepdims=True)).any(axis=(0, 1))
    failing, u = failing[:, :, kept], sample.u[kept]
    loadings = _loadings(subspace)
    scores = dict(zip(subspace.named.tolist(), estimate.space.root @ u.T, strict=False))
    ranked = [_shares(loadings, u, parts) for parts in failing]
    changed = np.tile(failing.sum(axis=2), (factors.size, 3, 1, 1))
    chief = (np.argsort(-np.nan_to_num(shares[0, : factors.size])) for shares, _ in ranked)
    for i in {*scores, *(int(i) for order in chief for i in order[:_MOST_CHANGED])}:
        changed[i] = list(_changed(estimate, i, failing, scores.get(i), loadings[i], u))
    risks = {name: estimate.spec_risks[name] for name in estimate.system.events}
    by_spec = {}
    for row, (name, risk) in enumerate([*risks.items(), (None, estimate.risk)]):
        shares, words = ranked[row]
        parts = failing[row, 0]
        for i, z in scores.items():
            words[i] = _word(factors.marginals[i], z, parts, words[i])
        # As ratios to the same points unchanged, most of the sampling error cancels.
        after = np.minimum(changed[:, :, row] * risk.mean() / (parts.sum() + 1e-300), 1)
        brackets = Bracket.many(np.concatenate([shares.T[: factors.size, None], after], axis=1))
        rows = zip(factors.names, words, brackets, strict=False)
        listed = [Influence(factor, share, word, *moved) for factor, word, (share, *moved) in rows]
        by_spec[name] = sorted(listed, key=lambda influence: -influence.share.value)
    return by_spec


def _loadings(subspace: Subspace) -> Array:
    """The matrix L in s = L u, with a row for each factor and then for each noise score."""
    axes = np.eye(subspace.full.size) if subspace.is_whole else subspace.axes
    return block_diag(subspace.full.inverse_root @ axes, np.eye(subspace.noise_scores))


def _word(marginal: Marginal, z: Array, failing: Array, direction: str) -> str:
    """The value that fails most for its weight, if the factor's values are words; or `direction`.

    z is the factor's normal score at each point, and `failing` each point's part in the risk.
    """
    if direction == "none" or not (isinstance(marginal, Discrete) and marginal.words):
        return direction
    counts = np.bincount(marginal.at_score(z).astype(int), failing, len(marginal.words))
    return marginal.words[int((counts / marginal.weights).argmax())]


def _failing(sample: Sample) -> Array:
    """Each sample point's part in each spec's risk, and last in the overall one.

    The shape is (specs + 1, outlooks, points). The outlooks give the central, low and high figures.
    """
    return np.array([outlooks(m) for m in (*sample.memberships, sample.joint)]) * sample.weights


def _shares(loadings: Array, u: Array, failing: Array) -> tuple[Array, list[str]]:
    """Each factor's share in failure under each outlook (3, D), and where it makes parts fail.

    `failing` (3, m) is the part in the risk of each of the points u.
    """
    totals = failing.sum(axis=1, keepdims=True)
    weights = failing / (totals + 1e-300)
    usual = (loadings**2).sum(axis=1)
    shift = weights @ u @ loadings.T
    squares = np.array([(loadings @ (u.T * row @ u) * loadings).sum(axis=1) for row in weights])
    wider = squares - shift**2 - usual
    error = np.sqrt((weights**2).sum(axis=1, keepdims=True)) * (1 - totals) * _SIGNIFICANT
    shift *= np.abs(shift) > error * np.sqrt(usual)
    effect = shift**2 + np.abs(wider) * (
        (shift != 0) | (np.abs(wider) > error * np.sqrt(2) * usual)
    )
    shares = effect / (effect.sum(axis=1, keepdims=True) + 1e-300)
    words = np.where(shift[0] > 0, "high", "low")
    words[(shift[0] ** 2 < _ONE_SIDED * effect[0]) & (wider[0] > 0)] = "both"
    words[(shares[0] < _NO_SHARE) | (shift[0] == 0) & (wider[0] < 0)] = "none"
    # A factor that matters to only one of several failure modes also spreads the failing parts.
    for i in np.flatnonzero(words == "both"):
        s = u @ loadings[i] / np.sqrt(usual[i])
        high, low = weights[0] @ (s > _TENTH), weights[0] @ (s < -_TENTH)
        if min(high, low) < 0.1 < max(high, low):
            words[i] = "high" if high > low else "low"
    return np.where(effect.any(axis=1, keepdims=True), shares, np.nan), words.tolist()


def _changed(
    estimate: Estimate, i: int, failing: Array, z: Array | None, loading: Array, u: Array
) -> Iterator[Array]:
    """The risks (specs + 1, outlooks) with factor i moved up, moved down, and tightened.

    `z` are its normal scores at the points, if it is one of the sampled coordinates.
    """
    marginal = estimate.problem.space.marginals[i]
    subspace = estimate.system.subspace
    s = u @ loading
    variance = float(loading @ loading) + 1e-300
    if isinstance(marginal, Discrete):  # it has no mean to move
        yield from [failing.sum(axis=2)] * 3
        return
    for shift, spread in ((SHIFT, 1), (-SHIFT, 1), (0, TIGHTER)):
        if z is None:
            yield failing @ _normal_ratio(s, variance, shift, spread)
            continue
        other = marginal.moved(shift * marginal.std(), spread)
        low, high = marginal.at_score(np.array([-7.0, 7.0]))
        if other.cdf(low) + other.sf(high) < 1e-7:
            yield failing @ _density_ratio(marginal, other, z, s, variance)
        else:  # parts arise where there were none, and no weight can stand in for them
            moved = subspace.space.with_marginals({int(np.searchsorted(subspace.named, i)): other})
            yield failing.sum(axis=2) * _moved_ratio(estimate, moved)


def _density_ratio(
    marginal: Marginal, other: Marginal, z: Array, s: Array, variance: float
) -> Array:
    """The joint density with one marginal replaced, divided by the present one.

    A step d in that factor's score multiplies the normal density by exp(−d s − d² var(s)/2).
    """
    x = marginal.at_score(z)
    moved = other.score(x)
    step = moved - z
    stretch = other.stretch(moved)
    inside = (x > other.values[0]) & (x < other.values[-1]) & (stretch > 0)
    jacobian = marginal.stretch(z) / np.where(inside, stretch, np.inf)
    return jacobian * np.exp(np.minimum(-step * s - step**2 * variance / 2, 50))


def _normal_ratio(s: Array, variance: float, shift: float, spread: float) -> Array:
    """The density ratio for a shifted and scaled factor that is not itself sampled.

    The factor is seen only through its projection s, and is taken to be normal.
    """
    t = s / np.sqrt(variance)
    narrower = 1 - (1 - spread**2) * min(variance, 1)
    moved = (t - shift * np.sqrt(variance)) ** 2 / narrower
    return np.exp((t**2 - moved - np.log(narrower)) / 2)


def _moved_ratio(estimate: Estimate, space: Space) -> Array:
    """The risks in another space, divided by the present ones, by moving the points themselves."""
    sample = estimate.sample.head(_MOVED_POINTS)
    x = space.values(sample.u)
    memberships = np.array([event.membership(x) for event in estimate.system.events.values()])
    after = _failing(Sample(sample.u, sample.weights, memberships)).sum(axis=2)
    before = _failing(sample).sum(axis=2)
    return after / np.where(before > 0, before, np.inf)
