"""A response in production, as the models predict it: its moments, Cpk, histogram and quantiles."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.arrays import Array
from riskfield.problem.spec import Spec
from riskfield.risk.estimate import Estimate
from riskfield.risk.quantiles import plain_sample
from riskfield.risk.quantities import Derived, Modelled

_POINTS = 2**13
_BINS = 56
_WELL_FILLED = (
    40  # plain points in a bin or a tail; with fewer, the weighted sample knows it better
)
_BULK = 2.7  # in σ: as far as the plain points fill a tail that well
_FURTHEST = 7.0  # in σ
_CPK_OFF = 3  # times: a normal law that is further than this from the risk misleads


@dataclass(frozen=True)
class Capability:
    """`cpk` is None without a plain limit. It `misleads` if a normal law gives another risk."""

    nominal: float
    mean: float
    std: float
    cpk: float | None
    misleads: bool


@dataclass(frozen=True)
class Production:
    """A spec's response at its worst case."""

    estimate: Estimate
    spec: Spec
    quantities: list[Modelled | Derived]
    case: int

    @classmethod
    def of(cls, estimate: Estimate, name: str, case: int) -> "Production | None":
        """None for a response with no values to model, such as a pass or fail."""
        rough = estimate.thinned(3)
        found = [state.quantity for state in rough.system.limit_states[name] if not state.label]
        if not found and "value" in rough.system.quantities.get(
            name, ()
        ):  # its limits are formulas
            found = [rough.system.quantities[name]["value"]]
        if not found or not all(quantity.varies for quantity in found):
            return None
        return cls(estimate, estimate.problem.specs[name], found, case)

    def _at(self, u: Array, t: Array | float = 0.0) -> Array:
        """At t of the models' scales above their best guess. The points take the fields in turn."""
        x, rows = self.estimate.space.values(u), np.arange(len(u))
        scales = np.broadcast_to(t, len(u))
        fields = np.vstack([own.quantiles(x, self.case, scales) for own in self.quantities])
        return fields[rows % len(fields), rows]

    def _plain(self) -> Array:
        return plain_sample(self.estimate, 2 * _POINTS).u

    def capability(self, bounds: tuple[float, float]) -> Capability:
        """`bounds` are those of the spec's risk."""
        values, (low, high) = self._at(self._plain()), self.spec.bounds
        nominal = np.median(self._at(np.zeros((3, self.estimate.space.size))))
        mean, std = float(np.nanmean(values)), float(np.nanstd(values))
        if not self.spec.limits or not std > 0:
            return Capability(float(nominal), mean, std, None, False)
        margins = np.array([mean - low, high - mean]) / std
        normal, far = ndtr(-margins).sum(), ndtr(-_FURTHEST)
        agrees = bounds[0] / _CPK_OFF - far <= normal <= bounds[1] * _CPK_OFF + far
        return Capability(float(nominal), mean, std, float(margins.min() / 3), not agrees)

    def histogram(self) -> tuple[Array, Array]:
        """Bin edges, and the share of parts in each bin, from the bulk to past the limits."""
        rng, aimed = (
            np.random.default_rng(self.estimate.seed),
            self.estimate.sample.head(_POINTS),
        )
        bulk, tails = (self._at(u, rng.standard_normal(len(u))) for u in (self._plain(), aimed.u))
        low, high = np.nanquantile(bulk, [0.002, 0.998])
        reach = (high - low) or abs(low) or 1.0
        near = [end for end in self.spec.limits if low - 3 * reach < end < high + 3 * reach]
        ends = min([low, *near]) - reach / 6, max([high, *near]) + reach / 6
        counts, edges = np.histogram(bulk, _BINS, ends)
        weighted = np.histogram(tails, edges, weights=aimed.weights)[0]
        return edges, np.where(counts >= _WELL_FILLED, counts / len(bulk), weighted)

    def quantiles(self, t: float) -> tuple[Array, Array]:
        """Normal scores and the values there. Towards a limit they go on to just past it."""
        scores, aimed = np.linspace(-_BULK, _BULK, 37), self.estimate.sample.head(_POINTS)
        values = np.nanquantile(self._at(self._plain(), t), ndtr(scores))
        tails = self._at(aimed.u, t)
        for sign, limit in zip((-1, 1), self.spec.bounds, strict=True):
            order = np.argsort(-sign * tails)
            far = -ndtri(np.cumsum(aimed.weights[order]).clip(1e-300, 0.5))[_WELL_FILLED:]
            own = tails[order][_WELL_FILLED:]
            if np.isfinite(limit):
                end = np.max(far[sign * own <= sign * limit], initial=0) + 0.5
                more = np.arange(_BULK + 0.15, min(end, far[0], _FURTHEST), 0.15)
                values = np.append(values, np.interp(more, far[::-1], own[::-1]))
                scores = np.append(scores, sign * more)
        return np.sort(scores), np.sort(values)
