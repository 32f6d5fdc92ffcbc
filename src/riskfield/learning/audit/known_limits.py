"""Pulling parts back inside the limits that the surrogates know.

A part that is expected to fail would show nothing new. Moved along the limit's normal to just
inside it, the part still meets a failure mode that leans on the known one. Parts are rows u in the
standard normal space of the simulator's factors.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.risk.design_points import unit
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.worst_cases import nearest_failures
from riskfield.thresholds.learning import DEVIATIONS_INSIDE_LIMIT, SHARES_INSIDE_LIMIT

_MODELS = 2
_ALONG_NORMAL = np.linspace(0, 30, 151)  # in σ: where a limit is looked for
_NEWTON_STEPS, _STRIDE, _NUDGE = 5, 2.0, 0.3  # the last two are in σ
_SHRINKS, _SHRINK = 8, 0.85
_PARTS_FOR_ERRORS = 32


@dataclass(frozen=True)
class _Limit:
    """One limit at one case, whose `margin` at a part is above 0 if the part fails.

    The unit `normal` points from the median part to the design point. A part is pulled back to
    where its margin is −`allowance`.
    """

    margin: Callable[[Array], Array]
    normal: Array
    allowance: float
    is_unsure: bool = False  # whether the surrogates' errors call for a larger allowance

    @cached_property
    def depth(self) -> float:
        """How far along the normal, in σ, the margin stays under −`allowance`."""
        margins = np.maximum.accumulate(self.margin(_ALONG_NORMAL[:, None] * self.normal))
        return float(np.interp(-self.allowance, margins, _ALONG_NORMAL))

    def is_near(self, u: Array) -> Mask:
        return self.margin(u) > -0.7 * self.allowance

    def stepped(self, u: Array, axes: Array) -> Array:
        """The parts after one of Newton's steps towards −`allowance`, within the span of `axes`."""
        around = u[:, None] + _NUDGE * np.vstack([0 * axes[0], axes])
        margins = self.margin(around.reshape(-1, u.shape[1])).reshape(len(u), -1)
        slopes = (margins[:, 1:] - margins[:, :1]) / _NUDGE @ axes
        lengths = (margins[:, 0] + self.allowance) / (np.linalg.norm(slopes, axis=1) + 1e-100)
        return u - unit(slopes) * np.clip(lengths, 0, _STRIDE)[:, None]


@dataclass(frozen=True)
class KnownLimits:
    """The limits that the surrogates know at one case, the nearest first.

    The rows of `axes` span the directions that the surrogates read.
    """

    limits: Sequence[_Limit]
    axes: Array

    @property
    def normals(self) -> Array:
        return np.reshape([limit.normal for limit in self.limits], (-1, self.axes.shape[1]))

    @property
    def is_unsure(self) -> bool:
        """Whether the surrogates predict far parts too roughly to keep them inside the limits."""
        return any(limit.is_unsure for limit in self.limits)

    def pulled_back(self, u: Array, reach: float) -> Array:
        """The parts, each moved inside every limit. No coordinate goes beyond ±`reach`.

        A part moves along each limit's normal, then along its own if the limit is curved, and as a
        last resort towards the median part.
        """
        u = u.copy()
        for limit in [*self.limits[::-1]] * 2:
            u -= np.maximum(u @ limit.normal - limit.depth, 0)[:, None] * limit.normal
        rows = np.arange(len(u := u.clip(-reach, reach)))
        for step in range(_NEWTON_STEPS + _SHRINKS):
            moved = rows[:0]
            for limit in self.limits if len(rows) else ():
                if len(near := rows[limit.is_near(u[rows])]):
                    is_newton = step < _NEWTON_STEPS
                    inside = limit.stepped(u[near], self.axes) if is_newton else _SHRINK * u[near]
                    u[near], moved = inside.clip(-reach, reach), np.union1d(moved, near)
            rows = moved
        return u


def known_limits(
    estimate: Estimate, specs: Sequence[str], cases: Sequence[int], parts: Array, caution: float
) -> Iterator[KnownLimits]:
    """The limits of the named specs that the surrogates know, at each of these `cases`.

    `parts` are typical of those that will be pulled back, and show how unsure the surrogates are.
    `caution` multiplies the distance that they keep from a limit.
    """
    system, size = estimate.system.thinned(_MODELS), estimate.problem.simulated.size
    states = [] if estimate.unfitted else [s for name in specs for s in system.limit_states[name]]
    sides = [side for side in AnyOf(states).sides() if side.quantity.varies]
    normals = [nearest_failures(s, len(estimate.runs.cases), estimate.space)[0] for s in sides]
    axes = system.subspace.lift(np.eye(system.subspace.settable.size))[:, :size]
    for case in cases:
        modelled = (
            _modelled(estimate, side.at(case), normal[case], parts[:_PARTS_FOR_ERRORS], caution)
            for side, normal in zip(sides, normals, strict=True)
        )
        planes = (plane for plane in _planes(estimate, case) if plane.is_near(parts).any())
        limits = [limit for limit in (*modelled, *planes) if limit.allowance > 0]
        yield KnownLimits(sorted(limits, key=lambda limit: limit.depth), axes)


def _modelled(
    estimate: Estimate, side: LimitState, direction: Array, parts: Array, caution: float
) -> _Limit:
    """The limit `side`, whose design point lies in this `direction` of the sampled subspace.

    Its allowance covers the surrogates' uncertainty at the far `parts`, and a run's noise. What a
    regression leaves unexplained grows with the parts' spread.
    """
    subspace, space = estimate.system.subspace, estimate.problem.simulated

    def projected(u: Array) -> Array:
        return subspace.project(space.values(u))

    median = projected(np.zeros((1, space.size)))
    noisy = median + np.eye(estimate.space.size)[subspace.settable.size :]
    at_median, *with_noise = side.margin(np.vstack([median, noisy]))
    noise = np.array(with_noise) - at_median
    noise[: len(subspace.directions)] *= parts.std()
    unsure = np.median(side.quantity.margin_std(projected(parts), side.case, side.level))
    least, most = -at_median * np.array(SHARES_INSIDE_LIMIT)
    wanted = caution * (least + DEVIATIONS_INSIDE_LIMIT * np.linalg.norm([unsure, *noise]))
    normal = unit(subspace.lift(direction[None])[0, : space.size])
    error = np.linalg.norm([unsure, *noise[: len(subspace.directions)]])  # which runs can reduce
    is_unsure = caution * DEVIATIONS_INSIDE_LIMIT * error > most
    return _Limit(lambda u: side.margin(projected(u)), normal, min(wanted, most), is_unsure)


def _planes(estimate: Estimate, case: int) -> Iterator[_Limit]:
    """The limits of the responses that were screened out as far, from their linear fits."""
    for name, response in estimate.responses.items():
        low, high = estimate.problem.responses[name].bounds
        if far := response.far:
            gaps = {-1: far.nominal[case] - low, 1: high - far.nominal[case]}
            for sign, gap in gaps.items():
                if np.isfinite(gap):
                    slopes, allowance = sign * far.slopes[case], gap * np.mean(SHARES_INSIDE_LIMIT)
                    yield _Limit(partial(_plane_margin, slopes, gap), unit(slopes), allowance)


def _plane_margin(slopes: Array, gap: float, u: Array) -> Array:
    return u @ slopes - gap
