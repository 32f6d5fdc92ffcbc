"""Hidden failure modes: following up an audit run that failed where the surrogates predict a pass.

Such a run shows that a failure mode exists, and not that it matters. The mode is taken to be
linear, and its distance is inferred from the runs at that condition. Until it is surely too far out
to matter, further runs are chosen to locate it. Its risk is added to the surrogates', unless it is
negligible.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.special import chdtrc, ndtr

from riskfield.core.arrays import Array, Mask
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points, is_remote
from riskfield.learning.acquisition import feasibility_weight
from riskfield.learning.audit import mode_posterior
from riskfield.learning.audit.half_spaces import coordinates, index_of, reach_of
from riskfield.risk.design_points import design_points, unit
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf
from riskfield.thresholds import learning as thresholds

_SURELY_FAILS = 0.95  # a share of the draws
_AS_NEAR = 1.25  # times a distance
_JOINS = 0.002  # the chance under a mode's posterior from which a failing run is taken to be of it
_FEWEST_ROUND = 3  # failing runs
_CANDIDATES = 400
_FEW_FACTORS = 10  # among more, a few nearby failures would spoil a surrogate, and not teach it


@dataclass(frozen=True, eq=False)
class HiddenMode:
    """A linear failure mode that audit runs show and the surrogates do not, as posterior draws.

    It is of one spec at one case. With no `spec`, it is a region where the simulator crashes.
    `at_stake` is the risk that it would need to overturn the study's answer.
    """

    spec: str | None
    case: int
    failures: Array  # the standard normal coordinates of its failing runs, (n, D)
    draws: Array  # of w, where a part fails if w·u > 1
    at_stake: float

    @cached_property
    def risks(self) -> Array:
        """The share of parts that fail by this mode, in each posterior draw."""
        return ndtr(-1 / np.linalg.norm(self.draws, axis=1))

    @property
    def may_matter(self) -> bool:
        return bool(
            np.mean(self.risks > thresholds.MODE_MATTERS * self.at_stake) > thresholds.MODE_CHANCE
        )

    @property
    def counts(self) -> bool:
        """Whether the mode's risk is too large to leave out, though it may not matter alone."""
        return bool(
            np.mean(self.risks > thresholds.MODE_COUNTS * self.at_stake) > thresholds.MODE_CHANCE
        )

    @property
    def surely_matters(self) -> bool:
        return bool(np.mean(self.risks < self.at_stake) < thresholds.MODE_CHANCE)


def follows_crashes(estimate: Estimate) -> bool:
    """Whether the audit should locate a region where its own runs crash.

    It should not if two or more other runs failed too, since a classifier then models them all.
    """
    return bool(np.sum(estimate.runs.failed & ~estimate.runs.origins.audited) < 2)


def has_surprise(estimate: Estimate) -> bool:
    """Whether a failing audit run is far from what the other runs predict, among many factors.

    A surrogate would explain that run by factors that it cannot tell apart, and so lose the failure
    mode. With few factors the result is always False.
    """
    if estimate.problem.simulated.size <= _FEW_FACTORS:
        return False
    missed = estimate.tally.missed & estimate.runs.origins.audited
    return bool(
        (_errors(estimate, estimate.responses)[:, missed] > thresholds.SURPRISING_ERROR).any()
    )


def _errors(estimate: Estimate, names: Iterable[str]) -> Array:
    """The absolute leave-one-out errors (surrogates, runs) of the named responses' surrogates.

    Each is in standard deviations of the response outside the audit, and is NaN for a run that the
    surrogate was not fitted to.
    """
    origins, errors = estimate.runs.origins, []
    near = np.flatnonzero(~origins.remote)
    for branch in (b for name in names for b in estimate.responses[name].branches):
        usual = branch.y[np.isfinite(branch.y) & ~origins.audited[near]]
        errors.append(sizes := np.full(len(estimate.runs), np.nan))
        if len(usual):  # an update adds runs that have no error
            sizes[near[: len(branch.errors)]] = np.abs(branch.errors) / (usual.std() + 1e-100)
    return np.reshape(errors, (len(errors), len(estimate.runs)))


def _were_predicted(estimate: Estimate, spec: str) -> Mask:
    """Which runs have a small leave-one-out error in every response that this spec uses."""
    rules = estimate.problem.rules.get(spec, ())
    names = {spec, *(name for rule in rules for name in rule.inputs)} & estimate.responses.keys()
    return np.asarray((_errors(estimate, names) < thresholds.PREDICTED_ERROR).all(axis=0))


def hidden_modes(estimate: Estimate, at_stake: float) -> list[HiddenMode]:
    """The failure modes that the audit's failing runs show, and the surrogates do not."""
    runs, tally, space = estimate.runs, estimate.tally, estimate.problem.simulated
    outcomes: dict[str | None, tuple[Mask, Mask]] = {
        name: (judged.missed, tally.passed(name)) for name, judged in tally.judged.items()
    }
    if follows_crashes(estimate) and not estimate.problem.crashes:
        outcomes[None] = runs.failed & (runs.points.cases >= 0), ~runs.failed
    modes: list[HiddenMode] = []
    for spec, (failed, passed) in outcomes.items():
        for case in np.unique(runs.points.cases[failed & runs.origins.audited]).tolist():
            here = runs.points.cases == case
            rows = failed & runs.origins.audited & here
            x = runs.x[rows]
            if spec and not estimate.unfitted:
                predicted = _were_predicted(estimate, spec)[rows]
                within = np.where(
                    predicted, np.inf, index_of(at_stake) + thresholds.DESIGN_POINT_REACH
                )
                x = x[~_accounted_for(estimate, spec, case, x, within)]
            bad, good = (
                coordinates(space, parts, reach_of(space, at_stake))
                for parts in (x, runs.x[passed & here])
            )
            groups = _beyond_a_radius(bad, good, at_stake) or _grouped(bad, good)
            modes += [HiddenMode(spec, case, *group, at_stake) for group in groups]
    return modes


def _accounted_for(estimate: Estimate, spec: str, case: int, x: Array, within: Array) -> Mask:
    """Whether the surrogates already explain why each part, a row of x, misses `spec` at `case`.

    They must give it some chance to fail. It must also lie towards one of their design points,
    which is nearer to the median part than the part's entry of `within`, in σ.
    """
    system, space = estimate.system.thinned(3), estimate.space
    u, is_explained = space.normal(system.subspace.project(x)), np.zeros(len(x), bool)
    for side in (s for s in AnyOf(system.limit_states[spec]).sides() if s.quantity.varies):
        margin = partial(side.at(case).normal_margin, space)
        ends = design_points(margin, u, steps=25, nudge=0.05, stride=2, held=space.discrete)
        free = np.where(space.discrete, 0, ends.u)
        distances = np.linalg.norm(free, axis=1)
        is_there = np.abs(margin(ends.u)) < 0.2 * ends.steepness
        along = (unit(free) * u).sum(axis=1)
        is_along = along > thresholds.SHARE_OF_THE_WAY * distances - 2 * system.subspace.scatters
        fails_at_median = (ends.distances < 0) & (distances < 0.1)
        is_explained |= (is_there & is_along & (distances < within)) | fails_at_median
    return is_explained & (
        system.chances_to_miss([spec], x, case, noisy=True)[0] > thresholds.FORESEEN_CHANCE
    )


def _beyond_a_radius(bad: Array, good: Array, at_stake: float) -> list[tuple[Array, Array]]:
    """A list of one failure mode if just the far runs fail, too far out to matter, or else empty.

    That is how a simulator breaks. Among many factors some half-space would fit those runs too, and
    wrongly. `bad` and `good` are the failing and passing runs, in standard normal space, and
    `at_stake` is the risk that would overturn the answer.

    The mode is a pair: `bad`, and copies of a vector w. The half-space w·u > 1 has the risk of
    lying further out than every good run.
    """
    if len(bad) < _FEWEST_ROUND or not len(good):
        return []
    inner, outer = np.linalg.norm(good, axis=1).max(), np.linalg.norm(bad, axis=1).min()
    risk = max(float(chdtrc(bad.shape[1], inner**2)), 1e-20)
    if outer < 1.001 * inner or risk > thresholds.MODE_MATTERS * at_stake:
        return []
    return [(bad, np.tile(unit(bad[0]) / index_of(risk), (mode_posterior.DRAWS, 1)))]


def _grouped(bad: Array, good: Array) -> Iterator[tuple[Array, Array]]:
    """The failing runs, grouped by linear failure mode, each group with its mode's posterior.

    `bad` and `good` are the failing and passing runs, in standard normal space. The posterior is
    draws of w, where a part u fails if w·u > 1. A run that no linear mode fits is left out.
    """
    left = bad
    while len(left):
        members, left = left[:1], left[1:]
        draws = _posterior(members, good, rough=True) if len(left) else None
        while draws is not None and len(left):
            chances = (left @ draws.T > 1).mean(axis=1)
            joins = chances >= max(_JOINS, chances.max() / 2)
            more = np.vstack([members, left[joins]])
            if (draws := _posterior(more, good, rough=True) if joins.any() else None) is not None:
                members, left = more, left[~joins]
        if (draws := _posterior(members, good, rough=False)) is not None:
            yield members, draws


def _posterior(bad: Array, good: Array, *, rough: bool) -> Array | None:
    return _cached_posterior(np.vstack([bad, good]).tobytes(), len(bad), bad.shape[1], rough)


@lru_cache(maxsize=16)
def _cached_posterior(data: bytes, failures: int, size: int, rough: bool) -> Array | None:
    u = np.frombuffer(data).reshape(-1, size)
    infer = mode_posterior.rough_posterior if rough else mode_posterior.posterior
    return infer(u, np.arange(len(u)) < failures, Stream.FOLLOW_UP.rng(0))


def follow_up(estimate: Estimate, mode: HiddenMode, pending: Points, count: int) -> Points:
    """Up to `count` points whose passing or failing would best tell how far out `mode` lies.

    Each point fails under some of the failure mode's posterior draws, and passes under the rest. It
    is chosen for how much those two sets differ in the log of the distance, and for how equal they
    are in size.
    """
    space, runs = estimate.problem.simulated, estimate.runs
    rng = Stream.FOLLOW_UP.rng(estimate.seed, len(runs) + len(pending))
    reach = reach_of(space, mode.at_stake)
    x = space.values(_on_boundary(mode, reach, rng))
    points = Points(x, np.full(len(x), mode.case))
    worth = feasibility_weight(estimate, points, runs.points + pending) > (1e-3 if mode.spec else 0)
    remote = is_remote(space, x)
    if space.size > _FEW_FACTORS and (worth & remote).any():
        worth &= remote
    fails = coordinates(space, x, reach) @ mode.draws.T > 1
    logs = -np.log(np.linalg.norm(mode.draws, axis=1))
    groups, chosen = np.zeros(len(logs), int), list[int]()
    for _ in range(int(np.clip(worth.sum(), 1, count))):
        gains = worth * _split_gains(fails, groups, (logs - logs.mean()) / logs.std())
        chosen.append(best := int(gains.argmax()))
        worth[best] = False
        groups = (
            np.unique(2 * groups + fails[best], return_inverse=True)[1]
            if len(chosen) % 4
            else 0 * groups
        )
    return points[chosen]


def confirming(estimate: Estimate, mode: HiddenMode, pending: Points) -> Points:
    """The nearest part that surely fails by the linear failure `mode`, as a point to run.

    There is no point if a run about as near has already failed. Far runs that fail by two modes, or
    by a curved one, look like one linear mode that is much nearer than any of them. This part would
    then pass.
    """
    space, direction = estimate.problem.simulated, unit(mode.draws.mean(axis=0))
    slope = np.quantile(mode.draws @ direction, 1 - _SURELY_FAILS)
    if slope * np.linalg.norm(mode.failures, axis=1).min() < _AS_NEAR:
        return pending[:0]
    point = Points(space.values(direction[None] / slope), np.array([mode.case]))
    return point[feasibility_weight(estimate, point, estimate.runs.points + pending) > 0]


def _on_boundary(mode: HiddenMode, reach: float, rng: np.random.Generator) -> Array:
    """Random points in standard normal space, near where the failure `mode` likely begins.

    No coordinate is beyond ±`reach`.
    """
    size, each = mode.draws.shape[1], _CANDIDATES // 4
    mean, rays = unit(mode.draws.mean(axis=0)), unit(rng.choice(mode.failures, each))
    aside = unit(rng.standard_normal((2 * each, size))) * rng.uniform(
        0, np.sqrt(size), (2 * each, 1)
    )
    lines = unit(np.vstack([rays, unit(rng.choice(mode.draws, each)), mean + aside]))
    slopes = np.sort(lines @ mode.draws.T, axis=1)
    ranks = (rng.uniform(0.3, 0.85, len(lines)) * len(mode.draws)).astype(int)
    lengths = 1 / np.maximum(slopes[np.arange(len(lines)), ranks], 1e-3)
    return np.clip(lines * lengths[:, None], -reach, reach)


def _split_gains(fails: Mask, groups: Array, values: Array) -> Array:
    """For each candidate run, how much of the variance of `values` its outcome would explain.

    `values` has a number for each posterior draw of a failure mode, and `fails` says whether each
    candidate (row) fails under each draw (column). `groups` labels the draws that the runs already
    chosen cannot tell apart, and only the variance within those groups counts.

    An even split of the draws earns a little too: it teaches the mode's direction, which pays
    later.
    """
    members = 1.0 * (groups[:, None] == np.arange(groups.max() + 1))
    sizes, inside = members.sum(axis=0), fails @ members
    shifts = fails @ (members * (values[:, None] - values @ members / sizes))
    evenness = inside * (sizes - inside) / sizes
    return (shifts**2 / (evenness + 1) + 0.1 * evenness).sum(axis=1) + 1e-9
