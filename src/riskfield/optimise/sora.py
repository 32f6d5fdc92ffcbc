"""The best design that a landscape allows, after Du and Chen's (2004) SORA.

Each limit k is given a reliability index bₖ: a distance, in σ, that the design must keep from it.
The objective and the indices are optimised together, under Σ Φ(−bₖ) ≤ the risk. The inverse most
probable points are then moved, and the search repeated. The true risk differs from that sum by a
factor, which the caller measures and takes into the risk that it asks for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtri, softmax
from scipy.stats import qmc

from riskfield.core.arrays import Array
from riskfield.optimise.landscape import Landscape
from riskfield.risk.design_points import design_points

_PENALTY = 3.0  # ranges of the objective, for each factor of e that the risk is too high
_SCANNED_POINTS = 20_000  # which bounds the designs of a scan, with all their gradients
_APART = 0.3  # between the starts of two searches, along some variable
_CYCLES = 3
_STEP = 1e-4  # of a place, for its gradients
_NUDGE = 0.2  # in σ: the step for gradients in the factors
_FURTHEST, _NEAREST = 8.5, -40.0  # in σ: the bounds on a reliability index


@dataclass(frozen=True)
class Optimum:
    """A design, with its objective and its first-order risk."""

    place: Array
    cost: float
    surplus: float  # ln of its risk divided by the one allowed, or with none allowed of its risk
    inverse_points: Array  # (sides, cases, size)
    steepness: Array  # (sides, cases): the height that one σ adds
    distances: Array  # (sides, cases)

    @property
    def is_feasible(self) -> bool:
        """Whether the first-order risk is at most about the allowed one."""
        return self.surplus < 0.05


def _log_risks(b: Array) -> tuple[Array, Array]:
    """The log risk ln Φ(−b) at reliability indices b, and its slope.

    Below b = 0 it goes on as a straight line, so that a search has a slope to follow.
    """
    at = np.maximum(b, 0)
    logs = log_ndtr(-at)
    slopes = -np.exp(-(at**2) / 2 - logs) / np.sqrt(2 * np.pi)
    return logs + slopes * (b - at), slopes


@dataclass(frozen=True)
class Optimiser:
    """Seeks the design with the best objective among those whose risk is at most `risk`.

    If `risk` is None, or the problem has no objective, it seeks the design with the least risk.
    `land` predicts the objective and the limits for any design.
    """

    land: Landscape
    risk: float | None

    @property
    def _aims(self) -> bool:
        """Whether an objective is minimised under an allowed risk, and not the risk itself."""
        return self.risk is not None and self.land.estimate.problem.objective is not None

    @property
    def _log_allowed(self) -> float:
        """The logarithm of the allowed risk, or 0 if the risk itself is minimised."""
        return np.log(self.risk) if self.risk and self._aims else 0

    @property
    def _distance(self) -> float:
        """How many σ from the median part the search for the part nearest to failing starts."""
        return max(-ndtri(self.risk), 0.5) if self.risk and self._aims else 3.0

    @cached_property
    def _scan(self) -> Array:
        """Designs, a row each, that fill the unit cube: fewer if each costs more to judge."""
        sides, cases, size = self.land.shape
        count = np.clip(_SCANNED_POINTS / (max(sides, 1) * cases * (size + 1)), 16, 256)
        estimate = self.land.estimate
        sobol = qmc.Sobol(len(estimate.problem.variables), rng=estimate.seed)
        return sobol.random_base2(int(np.log2(count)))

    @cached_property
    def span(self) -> float:
        """The spread of the objective over the designs, from its 5% to its 95% point, or 1 if 0."""
        costs = Landscape(self.land.estimate, self.land.tables).costs(self._scan)
        return float(np.ptp(np.quantile(costs[np.isfinite(costs)], [0.05, 0.95]))) or 1.0

    def merit(self, design: Optimum) -> float:
        """The objective with a penalty on too high a risk. Lower is better."""
        if not self._aims:
            return design.surplus
        cost = design.cost / self.span + _PENALTY * max(design.surplus, 0)
        return cost if np.isfinite(cost) else np.inf

    def judged(self, places: Array, near: Optimum | None = None) -> list[Optimum]:
        """Each design in `places`, a row in the unit cube, with its objective and first-order risk.

        That risk comes from the part nearest to missing each limit, at a set distance from the
        median part. The search for those parts starts from the ones of the design `near`, if it is
        given.
        """
        starts = np.zeros((len(places), *self.land.shape)) + (near.inverse_points if near else 0)
        top = self._distance + 2.5 if self._aims else _FURTHEST
        radii = np.clip(near.distances if near else self._distance, 0.5, top)
        plain = partial(replace(self.land, optimism=0.0).margins, places)
        points = design_points(plain, starts, steps=1, nudge=_NUDGE, radius=radii, inertia=0.5)
        u, steepness = points.u, points.steepness
        margins = self.land.peaks(places, u)
        distances = np.clip(radii - margins / steepness, 1e3 * _NEAREST, 1e3)
        logs = _log_risks(distances.min(axis=2))[0]
        surplus = logsumexp(np.pad(logs, ((0, 0), (0, 1)), constant_values=-60), axis=1)
        surplus -= self._log_allowed
        parts = zip(places, self.land.costs(places), surplus, u, steepness, distances, strict=True)
        return [
            Optimum(place, float(cost), float(over), inverse_points, steep, far)
            for place, cost, over, inverse_points, steep, far in parts
        ]

    def best(self, known: Sequence[Array]) -> Optimum:
        """The best design that a few local searches find.

        They start from the most promising of the `known` designs and of others that fill the unit
        cube.
        """
        starts: list[Optimum] = []
        for design in sorted(self.judged(np.vstack([*known, self._scan])), key=self.merit):
            if all(np.abs(design.place - start.place).max() > _APART for start in starts):
                starts.append(design)
        count = 3 if len(starts[0].place) <= 4 else 2
        return min((self.polished(start) for start in starts[:count]), key=self.merit)

    def polished(self, start: Optimum, fixed: Sequence[int] = ()) -> Optimum:
        """The local optimum from this start, with the `fixed` variables left as they are."""
        design = self.judged(start.place[None], start)[0]
        for _ in range(_CYCLES):
            before, design = design, self.judged(self._descended(design, fixed)[None], design)[0]
            if np.abs(design.place - before.place).max() < 1e-3:
                break
        return design

    def on_grid(self, design: Optimum) -> Optimum:
        """The design with each variable that has a `step` rounded, in turn, to the better side.

        After each rounding, the variables that are not yet fixed are optimised again.
        """
        fixed = []
        for index, variable in enumerate(self.land.estimate.problem.variables.values()):
            if variable.step:
                fixed.append(index)
                half = variable.step / (variable.high - variable.low) / 2.001
                ends = {
                    variable.place(variable.at(design.place[index] + s * half)) for s in (-1, 1)
                }
                places = np.tile(design.place, (len(ends), 1))
                places[:, index] = sorted(ends)
                tried = (self.polished(start, fixed) for start in self.judged(places, design))
                design = min(tried, key=self.merit)
        return design

    def _descended(self, start: Optimum, fixed: Sequence[int]) -> Array:
        """A better design than `start`, in the unit cube, from one SLSQP search.

        The unknowns are the design, each limit's reliability index, and the log of the risk over
        the allowed one. The `fixed` variables do not move, nor do the parts at which the limits are
        checked.
        """
        count = len(start.place)
        sides, cases, _ = self.land.shape
        radii = np.linalg.norm(start.inverse_points, axis=-1)

        @lru_cache(maxsize=2)
        def around(key: tuple[float, ...]) -> tuple[Array, Array]:
            """The objective and each limit's excess at the design `key`, and their gradients.

            The excess is how far a part lies beyond the limit, and is below 0 if it passes.
            """
            places = np.array(key) + _STEP * np.vstack([np.zeros(count), np.eye(count)])
            u = np.broadcast_to(start.inverse_points, (count + 1, *self.land.shape))
            margins = self.land.peaks(places, u).reshape(count + 1, -1)
            table = np.nan_to_num(np.column_stack([self.land.costs(places) / self.span, margins]))
            return table[0], (table[1:] - table[0]).T / _STEP

        # A limit that no factor moves has no σ, and is scaled by what the variables do to it.
        by_design = np.linalg.norm(around(tuple(start.place))[1][1:], axis=1)
        steepness = np.maximum(start.steepness.ravel(), 1e-4 * by_design)
        scales = np.maximum(steepness, 0.02 * by_design)
        picks = np.repeat(np.eye(sides), cases, axis=0) * (steepness / scales)[:, None]
        aims = float(self._aims)
        weight = _PENALTY if self._aims else 0.1

        def room(v: Array) -> Array:
            margins = around(tuple(v[:count]))[0][1:] - steepness * radii.ravel()
            total = logsumexp([*_log_risks(v[count:-1])[0], -60])
            return np.append(
                -margins / scales - picks @ v[count:-1], self._log_allowed + v[-1] - total
            )

        def room_slopes(v: Array) -> Array:
            by_place = -around(tuple(v[:count]))[1][1:] / scales[:, None]
            logs, slopes = _log_risks(v[count:-1])
            total = np.concatenate([np.zeros(count), -softmax([*logs, -60])[:-1] * slopes, [1]])
            return np.vstack([np.hstack([by_place, -picks, np.zeros((len(picks), 1))]), total])

        def cost(v: Array) -> tuple[float, Array]:
            values, slopes = around(tuple(v[:count]))
            gradient = np.concatenate([aims * slopes[0], np.zeros(sides), [weight]])
            return aims * values[0] + weight * v[-1], gradient

        ends = [(at, at) if i in fixed else (0, 1) for i, at in enumerate(start.place)]
        first = np.clip(start.distances.min(axis=1), _NEAREST, _FURTHEST)
        solution = minimize(
            cost,
            np.concatenate([start.place, first, [np.clip(start.surplus, 0 if aims else -50, 40)]]),
            jac=True,
            method="SLSQP",
            bounds=[*ends, *[(_NEAREST, _FURTHEST)] * sides, (0 if aims else None, None)],
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            options={"maxiter": 25, "ftol": 1e-5},
        )
        return np.clip(np.nan_to_num(solution.x[:count], nan=0.5), 0, 1)
