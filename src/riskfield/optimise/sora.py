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
_NUDGE = 0.2  # the same for a part, in σ
_FURTHEST, _NEAREST = 8.5, -40.0  # of a distance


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
        return self.surplus < 0.05


def _log_risks(b: Array) -> tuple[Array, Array]:
    """ln Φ(−b) and its slope. It goes on as a line where most parts fail, to show a way out."""
    at = np.maximum(b, 0)
    logs = log_ndtr(-at)
    slopes = -np.exp(-(at**2) / 2 - logs) / np.sqrt(2 * np.pi)
    return logs + slopes * (b - at), slopes


@dataclass(frozen=True)
class Optimiser:
    """Seeks the best design whose risk is `risk`. With none, or no objective, the safest one."""

    land: Landscape
    risk: float | None

    @property
    def _aims(self) -> bool:
        return self.risk is not None and self.land.estimate.problem.objective is not None

    @property
    def _distance(self) -> float:
        return max(-ndtri(self.risk), 0.5) if self.risk and self._aims else 3.0

    @cached_property
    def _scan(self) -> Array:
        sides, cases, size = self.land.shape
        count = np.clip(_SCANNED_POINTS / (max(sides, 1) * cases * (size + 1)), 16, 256)
        variables, seed = len(self.land.estimate.problem.variables), self.land.estimate.seed
        return qmc.Sobol(variables, rng=seed).random_base2(int(np.log2(count)))

    @cached_property
    def span(self) -> float:
        """The range of the objective, over most designs."""
        costs = Landscape(self.land.estimate, self.land.tables).costs(self._scan)
        return float(np.ptp(np.quantile(costs[np.isfinite(costs)], [0.05, 0.95]))) or 1.0

    def merit(self, found: Optimum) -> float:
        """The objective with a penalty on too high a risk. Lower is better."""
        if not self._aims:
            return found.surplus
        cost = found.cost / self.span + _PENALTY * max(found.surplus, 0)
        return cost if np.isfinite(cost) else np.inf

    def judged(self, places: Array, near: Optimum | None = None) -> list[Optimum]:
        """Designs (n, V) with their first-order risks. A `near` design is the start."""
        starts = np.zeros((len(places), *self.land.shape)) + (near.inverse_points if near else 0)
        top = self._distance + 2.5 if self._aims else _FURTHEST
        radii = np.clip(near.distances if near else self._distance, 0.5, top)
        plain = partial(replace(self.land, optimism=0.0).margins, places)
        found = design_points(plain, starts, steps=1, nudge=_NUDGE, radius=radii, inertia=0.5)
        u, steepness = found.u, found.steepness
        margins = self.land.peaks(places, u)
        distances = np.clip(radii - margins / steepness, 1e3 * _NEAREST, 1e3)
        logs = _log_risks(distances.min(axis=2))[0]
        surplus = logsumexp(np.pad(logs, ((0, 0), (0, 1)), constant_values=-60), axis=1)
        surplus -= np.log(self.risk) if self.risk and self._aims else 0
        parts = zip(places, self.land.costs(places), surplus, u, steepness, distances, strict=True)
        return [
            Optimum(place, float(cost), float(over), inverse_points, steep, far)
            for place, cost, over, inverse_points, steep, far in parts
        ]

    def best(self, known: Sequence[Array]) -> Optimum:
        """The best of a few local searches, from these designs and from a scan."""
        starts: list[Optimum] = []
        for found in sorted(self.judged(np.vstack([*known, self._scan])), key=self.merit):
            if all(np.abs(found.place - start.place).max() > _APART for start in starts):
                starts.append(found)
        count = 3 if len(starts[0].place) <= 4 else 2
        return min((self.polished(start) for start in starts[:count]), key=self.merit)

    def polished(self, start: Optimum, fixed: Sequence[int] = ()) -> Optimum:
        """The local optimum from this start, with the `fixed` variables left as they are."""
        found = self.judged(start.place[None], start)[0]
        for _ in range(_CYCLES):
            before, found = found, self.judged(self._descended(found, fixed)[None], found)[0]
            if np.abs(found.place - before.place).max() < 1e-3:
                break
        return found

    def on_grid(self, found: Optimum) -> Optimum:
        """Each variable with a step goes to the better of its two neighbours, one after another."""
        fixed = []
        for index, variable in enumerate(self.land.estimate.problem.variables.values()):
            if variable.step:
                fixed.append(index)
                half = variable.step / (variable.high - variable.low) / 2.001
                ends = {variable.place(variable.at(found.place[index] + s * half)) for s in (-1, 1)}
                places = np.array(
                    [
                        np.where(np.arange(len(found.place)) == index, end, found.place)
                        for end in sorted(ends)
                    ]
                )
                tried = (self.polished(own, fixed) for own in self.judged(places, found))
                found = min(tried, key=self.merit)
        return found

    def _descended(self, start: Optimum, fixed: Sequence[int]) -> Array:
        """A better place, by SLSQP over the place, each limit's index, and the surplus."""
        count, (sides, cases, _) = len(start.place), self.land.shape
        radii = np.linalg.norm(start.inverse_points, axis=-1)

        @lru_cache(maxsize=2)
        def around(key: tuple[float, ...]) -> tuple[Array, Array]:
            """The cost and then the margins, and their slopes."""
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
        aims, allowed = float(self._aims), np.log(self.risk) if self.risk and self._aims else 0
        weight = _PENALTY if self._aims else 0.1

        def room(v: Array) -> Array:
            margins = around(tuple(v[:count]))[0][1:] - steepness * radii.ravel()
            total = logsumexp([*_log_risks(v[count:-1])[0], -60])
            return np.append(-margins / scales - picks @ v[count:-1], allowed + v[-1] - total)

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
        found = minimize(
            cost,
            np.concatenate([start.place, first, [np.clip(start.surplus, 0 if aims else -50, 40)]]),
            jac=True,
            method="SLSQP",
            bounds=[*ends, *[(_NEAREST, _FURTHEST)] * sides, (0 if aims else None, None)],
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            options={"maxiter": 25, "ftol": 1e-5},
        )
        return np.clip(np.nan_to_num(found.x[:count], nan=0.5), 0, 1)
