"""Reliability sensitivity: which factors cause failure, and what a change to each would do.

Let z be the factors' normal scores, C their correlation and s = C⁻¹z. Among failing parts the
distribution of sᵢ differs from its usual one only if factor i itself acts on failure. Its share is
its squared shift plus its change of variance. For a linear response a·z both are proportional to
aᵢ², so the shares are then the importance factors of first-order reliability analysis.

Only a subspace is sampled, and failure depends on nothing else. So s is replaced by its projection
L u onto that subspace, which has the same shift and the same change of variance.

Under strong correlation s is mostly noise, and so are the moments of very many factors. There the
figures come from `tangents` instead.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri, stdtr, stdtrit

from riskfield.core.arrays import Array
from riskfield.problem.discrete import Discrete
from riskfield.problem.fields import Field
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.results.bracket import Bracket
from riskfield.results.tangents import Tangents
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.sampler import Sample, outlooks
from riskfield.risk.subspace import Subspace

SHIFT = 0.5  # of a factor's standard deviation: a move that a process engineer could make
TIGHTER = 0.8  # times its spread

_MOVES = (SHIFT, 1), (-SHIFT, 1), (0, TIGHTER)
_MOST_BY_MOMENTS = 24  # sampled factors: with more, the noise in their moments adds up
_MOST_STUDENT = 0.4  # a risk: near a half, the two tails give no scale
_MODELS = 3
_POINTS = 2**15
_MOVED_POINTS = 2**12
_SIGNIFICANT = 2.5  # standard errors; below it, many idle factors would add up to a false share
_ONE_SIDED = 0.25  # the shift's part in a share, above which failure has one direction
_TENTH = 1.28  # in σ: a tenth of all parts lie beyond it
_NO_SHARE = 0.002
_MOST_CHANGED = 100  # unsampled factors whose changes are worked out; the others' would not show


@dataclass(frozen=True)
class Influence:
    """One factor's share in failure, and the risk if its distribution were changed.

    `direction` tells at which of its values parts fail: `high`, `low`, `both` or `none`, or the
    value itself if its values are words. `mean_up` and `mean_down` are the risks with its mean
    moved by half a standard deviation, and `tighter` with its spread cut by a fifth.
    """

    factor: str
    share: Bracket
    direction: str
    mean_up: Bracket
    mean_down: Bracket
    tighter: Bracket


def influences(estimate: Estimate) -> dict[str | None, list[Influence]]:
    """Lists of the factors by falling share in failure, keyed by spec, and by None for any spec."""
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
    planes = _tangents(estimate, u, failing[:, 0])
    for row, tangents in planes.items():
        ranked[row] = _by_slopes(*ranked[row], tangents)
    changed = np.tile(failing.sum(axis=2), (factors.size, 3, 1, 1))
    chief = (np.argsort(-np.nan_to_num(shares[0, : factors.size])) for shares, _ in ranked)
    for i in {*scores, *(int(i) for order in chief for i in order[:_MOST_CHANGED])}:
        if i in factors.tied and not factors.discrete[i]:
            others = [
                factors.marginals[i].moved(s * factors.marginals[i].std(), k) for s, k in _MOVES
            ]
            for row, tangents in planes.items():
                changed[i, :, row] *= [[tangents.ratio_with(i, other)] for other in others]
        else:
            changed[i] = list(_changed(estimate, i, failing, scores.get(i), loadings[i], u))
    risks = {name: estimate.spec_risks[name] for name in estimate.system.events}
    by_spec = {}
    for row, (name, risk) in enumerate([*risks.items(), (None, estimate.risk)]):
        shares, words = ranked[row]
        parts = failing[row, 0]
        for i, z in scores.items():
            words[i] = _word(factors.marginals[i], z, parts, words[i])
        after = _as_reported(changed[:, :, row], parts.sum(), risk.mean(), shares[0], factors)
        brackets = Bracket.many(np.concatenate([shares.T[: factors.size, None], after], axis=1))
        rows = zip(factors.names, words, brackets, strict=False)
        listed = {n: Influence(n, share, word, *moved) for n, word, (share, *moved) in rows}
        for field in estimate.problem.fields.values():
            modes = [listed.pop(mode) for mode in field.modes]
            listed[field.name] = _of_field(field, modes, planes.get(row), risk)
        by_spec[name] = sorted(listed.values(), key=lambda influence: -influence.share.value)
    return by_spec


def _tangents(estimate: Estimate, u: Array, failing: Array) -> dict[int, Tangents]:
    """Tangent planes at the failures of each spec and then of any, by row, where they are needed.

    They are for correlated factors, fields, and more sampled factors than moments can tell apart.
    `failing` has what each sampled point u adds to each of those risks.
    """
    problem, subspace = estimate.problem, estimate.system.subspace
    if not (len(problem.space.tied) or problem.fields or len(subspace.named) > _MOST_BY_MOMENTS):
        return {}
    by_spec = [event.sides() for event in estimate.thinned(_MODELS).system.events.values()]
    planes: dict[int, Tangents] = {}
    for row, sides in enumerate([*by_spec, [side for own in by_spec for side in own]]):
        if row == len(by_spec) == 1 and planes:
            planes[row] = planes[0]
        elif sides and failing[row].any():
            planes[row] = Tangents.of_failures(estimate, sides, u, failing[row])
    return {row: tangents for row, tangents in planes.items() if len(tangents.distances)}


def _by_slopes(shares: Array, words: list[str], tangents: Tangents) -> tuple[Array, list[str]]:
    """The `shares` and `words` of `_shares`, with those of the continuous factors from slopes.

    A discrete factor has no slope, and keeps its own.
    """
    discrete = tangents.space.discrete
    size = len(discrete)
    kept = np.nan_to_num(shares[:, :size]) * discrete
    new = tangents.shares() * (1 - kept.sum(axis=1, keepdims=True)) + kept
    directions = np.where(new[0] < _NO_SHARE / size, "none", tangents.directions())
    return new, np.where(discrete, words[:size], directions).tolist()


def _as_reported(changed: Array, sampled: float, risk: float, shares: Array, space: Space) -> Array:
    """The `changed` risks of the sample, on the scale on which its own, `sampled`, is `risk`.

    As ratios to the same points unchanged, most of the sampling error cancels. With distributions
    from few measured parts the risk has Student's tails, and so changes less. Its degrees of
    freedom are Welch and Satterthwaite's, from the factors' `shares`.
    """
    pairs = zip(np.nan_to_num(shares), space.marginals, strict=False)
    inverse = sum(share**2 / (m.samples - 1) for share, m in pairs if m.samples)
    if inverse > 0 and 0 < sampled < _MOST_STUDENT and 0 < risk < _MOST_STUDENT:
        scale = stdtrit(1 / inverse, risk) / ndtri(sampled)
        return stdtr(1 / inverse, scale * ndtri(np.minimum(changed, 1)))
    return np.minimum(changed * risk / (sampled + 1e-300), 1)


def _of_field(
    field: Field, modes: list[Influence], tangents: Tangents | None, risk: RiskDistribution
) -> Influence:
    """A field's influence, from those of its `modes`. Its mean moves at all its points alike."""
    share = Bracket.round(np.sum([astuple(mode.share) for mode in modes], axis=0))
    ratios, direction = [1.0] * len(_MOVES), "none"
    if tangents:
        columns = np.array([tangents.space.places[name] for name in field.modes])
        ratios = [tangents.ratio(columns, s * field.level, spread) for s, spread in _MOVES]
        direction = "both" if min(ratios[:2]) > 1 else "high" if ratios[0] > ratios[1] else "low"
    now = np.array([risk.mean(), *risk.bounds])
    moved = (Bracket.round(np.minimum(ratio * now, 1)) for ratio in ratios)
    return Influence(field.name, share, direction, *moved)


def _loadings(subspace: Subspace) -> Array:
    """The matrix that takes a sampled point's coordinates to a score for each factor.

    Those scores are C⁻¹z, projected onto the sampled subspace, where z are the factors' normal
    scores and C is their correlation. There is a row for each factor, and then for each coordinate
    that stands for variation that the model's factors do not explain.
    """
    axes = np.eye(subspace.full.size) if subspace.is_whole else subspace.axes
    return block_diag(subspace.full.inverse_root @ axes, np.eye(subspace.noise_scores))


def _word(marginal: Marginal, z: Array, failing: Array, direction: str) -> str:
    """For a factor whose values are words, the word with the highest rate of failure.

    For any other factor, or if `direction` is `none`, `direction` is returned as it is. z is the
    factor's normal score at each sampled point, and `failing` what each point adds to the risk.
    """
    if direction == "none" or not (isinstance(marginal, Discrete) and marginal.words):
        return direction
    counts = np.bincount(marginal.at_score(z).astype(int), failing, len(marginal.words))
    return marginal.words[int((counts / marginal.weights).argmax())]


def _failing(sample: Sample) -> Array:
    """What each sampled point adds to each spec's risk, and last to the overall risk.

    The shape is (specs + 1, 3, points). The middle axis gives the best estimate and the low and
    high ends of the 90% interval. For those, a point counts by its chance of failing, only if it
    surely fails, and whenever it may fail.
    """
    return np.array([outlooks(m) for m in (*sample.memberships, sample.joint)]) * sample.weights


def _shares(loadings: Array, u: Array, failing: Array) -> tuple[Array, list[str]]:
    """Each factor's share in failure (3, factors), and at which of its values parts fail.

    The latter is `high`, `low`, `both` or `none`. u holds m sampled points, and `loadings` has a
    row for each factor that takes a point to that factor's score. `failing` (3, m) is what each
    point adds to the risk: to its best estimate, and to the two ends of its 90% interval. The
    shares have the same three rows.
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
    """The risks with factor i's mean moved up, with it moved down, and with its spread cut.

    `failing` (specs + 1, 3, points) is what each sampled point u adds to each spec's risk and to
    the overall one, for the best estimate and the interval's two ends. Each result has the shape of
    its first two axes.

    `u @ loading` is the factor's score as the points show it. `z` are its exact normal scores at
    the points, or None if it is not one of the sampled coordinates.
    """
    marginal = estimate.problem.space.marginals[i]
    subspace = estimate.system.subspace
    s = u @ loading
    variance = float(loading @ loading) + 1e-300
    if isinstance(marginal, Discrete):  # it has no mean to move
        yield from [failing.sum(axis=2)] * 3
        return
    for shift, spread in _MOVES:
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
    """The density ratio at each sampled point, if a factor's `marginal` is replaced by `other`.

    z is that factor's normal score at each point. s is its entry of C⁻¹ times all the factors'
    scores, where C is their correlation, and `variance` is that of s. A step d in z multiplies the
    joint normal density by exp(−d s − d² variance/2).
    """
    x = marginal.at_score(z)
    moved = other.score(x)
    step = moved - z
    stretch = other.stretch(moved)
    inside = (x > other.values[0]) & (x < other.values[-1]) & (stretch > 0)
    jacobian = marginal.stretch(z) / np.where(inside, stretch, np.inf)
    return jacobian * np.exp(np.minimum(-step * s - step**2 * variance / 2, 50))


def _normal_ratio(s: Array, variance: float, shift: float, spread: float) -> Array:
    """The density ratio at each sampled point, if a factor that is not itself sampled changes.

    Its mean moves by `shift` standard deviations, and its spread is multiplied by `spread`. It is
    taken to be normal. s is the projection of its score onto the sampled coordinates, at each
    point, and `variance` is that of s.
    """
    t = s / np.sqrt(variance)
    narrower = 1 - (1 - spread**2) * min(variance, 1)
    moved = (t - shift * np.sqrt(variance)) ** 2 / narrower
    return np.exp((t**2 - moved - np.log(narrower)) / 2)


def _moved_ratio(estimate: Estimate, space: Space) -> Array:
    """The risks with the factors distributed as in `space`, divided by the present risks.

    The sampled points are moved, not reweighted. There is a row for each spec and one for any, and
    a column for the best estimate and each end of the 90% interval.
    """
    sample = estimate.sample.head(_MOVED_POINTS)
    x = space.values(sample.u)
    memberships = np.array([event.membership(x) for event in estimate.system.events.values()])
    after = _failing(Sample(sample.u, sample.weights, memberships)).sum(axis=2)
    before = _failing(sample).sum(axis=2)
    return after / np.where(before > 0, before, np.inf)
