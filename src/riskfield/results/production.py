"""A response in production, as the models predict it: its moments, Cpk, histogram and quantiles."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.arrays import Array
from riskfield.fitting.screening import Moments
from riskfield.problem.spec import Spec
from riskfield.risk.estimate import Estimate
from riskfield.risk.quantiles import plain_sample
from riskfield.risk.quantities import Cases, Derived, Modelled

_POINTS = 2**13
_FEW = 2**8  # Sobol points, which give a standard deviation to about 1%
_MODELS = 3
_BINS = 56
_WELL_FILLED = 40  # plain points in a bin or tail; with fewer, the weighted sample knows it better
_BULK = 2.7  # in σ: as far as the plain points fill a tail that well
_FURTHEST = 7.0  # in σ
_CPK_OFF = 3  # times: Cpk misleads if the risk that it implies is further off than this


@dataclass(frozen=True)
class Capability:
    """A response's nominal value, mean, standard deviation and process capability index Cpk.

    `cpk` is None unless a limit is a plain number. It `misleads` if a normal distribution with this
    mean and standard deviation gives a risk clearly different from the estimated one.
    """

    nominal: float
    mean: float
    std: float
    cpk: float | None
    misleads: bool


def moments_of(estimate: Estimate, name: str) -> Moments | None:
    """The nominal value and standard deviation of a spec's response at each case, or None.

    It is None if the response has no varying values, as when it is only a pass or a fail.
    """
    if name in estimate.far:
        return estimate.responses[name].far
    if (production := Production.of(estimate, name, 0)) is None:
        return None
    u = np.vstack([np.zeros((_MODELS, estimate.space.size)), plain_sample(estimate, _FEW).u])
    cases = np.repeat(np.arange(len(estimate.problem.conditions)), len(u))
    values = replace(production, case=cases).at(np.resize(u, (len(cases), u.shape[1])))
    nominal, parts = np.split(values.reshape(-1, len(u)), [_MODELS], axis=1)
    return Moments(np.median(nominal, axis=1), np.ma.masked_invalid(parts).std(axis=1).filled(0))


@dataclass(frozen=True)
class Production:
    """The predicted distribution of a spec's response over all parts, at one case."""

    estimate: Estimate
    spec: Spec
    quantities: list[Modelled | Derived]
    case: Cases

    @classmethod
    def of(cls, estimate: Estimate, name: str, case: int) -> "Production | None":
        """The distribution over all parts of the response of the spec `name`, at one case.

        It is None if the response has no varying values, as when it is only a pass or a fail.
        """
        system = estimate.thinned(_MODELS).system
        quantities = [state.quantity for state in system.limit_states[name] if not state.label]
        if not quantities and "value" in system.quantities.get(name, ()):  # its limits are formulas
            quantities = [system.quantities[name]["value"]]
        if not quantities or not all(quantity.varies for quantity in quantities):
            return None
        return cls(estimate, estimate.problem.specs[name], quantities, case)

    def at(self, u: Array, t: Array | float = 0.0) -> Array:
        """The predicted response of the parts u, which are rows in standard normal coordinates.

        Each prediction is raised by t times the scale of its uncertainty, so 0 gives the best
        estimate. Where the surrogate is an average of several models, the parts use those in turn.
        """
        x = self.estimate.space.values(u)
        rows = np.arange(len(u))
        scales = np.broadcast_to(t, len(u))
        fields = np.vstack(
            [quantity.quantiles(x, self.case, scales) for quantity in self.quantities]
        )
        return fields[rows % len(fields), rows]

    def _plain(self) -> Array:
        """An unweighted sample of parts, in standard normal coordinates."""
        return plain_sample(self.estimate, 2 * _POINTS).u

    def capability(self, bounds: tuple[float, float]) -> Capability:
        """The response's moments and Cpk. `bounds` is the 90% interval of the spec's risk."""
        values = self.at(self._plain())
        low, high = self.spec.bounds
        nominal = np.median(self.at(np.zeros((3, self.estimate.space.size))))
        mean, std = float(np.nanmean(values)), float(np.nanstd(values))
        if not self.spec.limits or not std > 0:
            return Capability(float(nominal), mean, std, None, False)
        margins = np.array([mean - low, high - mean]) / std
        normal = ndtr(-margins).sum()
        far = ndtr(-_FURTHEST)
        agrees = bounds[0] / _CPK_OFF - far <= normal <= bounds[1] * _CPK_OFF + far
        return Capability(float(nominal), mean, std, float(margins.min() / 3), not agrees)

    def histogram(self) -> tuple[Array, Array]:
        """Bin edges, and the share of parts in each bin, from the bulk to past the limits."""
        rng = np.random.default_rng(self.estimate.seed)
        aimed = self.estimate.sample.head(_POINTS)
        bulk, tails = (self.at(u, rng.standard_normal(len(u))) for u in (self._plain(), aimed.u))
        low, high = np.nanquantile(bulk, [0.002, 0.998])
        reach = (high - low) or abs(low) or 1.0
        near = [end for end in self.spec.limits if low - 3 * reach < end < high + 3 * reach]
        ends = min([low, *near]) - reach / 6, max([high, *near]) + reach / 6
        counts, edges = np.histogram(bulk, _BINS, ends)
        weighted = np.histogram(tails, edges, weights=aimed.weights)[0]
        return edges, np.where(counts >= _WELL_FILLED, counts / len(bulk), weighted)

    def quantiles(self, t: float) -> tuple[Array, Array]:
        """Normal scores and the response's quantiles at them, for a normal quantile plot.

        They reach to just past each limit. Each prediction is raised by t times the scale of its
        uncertainty, so 0 gives the best estimate.
        """
        scores = np.linspace(-_BULK, _BULK, 37)
        aimed = self.estimate.sample.head(_POINTS)
        values = np.nanquantile(self.at(self._plain(), t), ndtr(scores))
        tails = self.at(aimed.u, t)
        for sign, limit in zip((-1, 1), self.spec.bounds, strict=True):
            order = np.argsort(-sign * tails)
            far = -ndtri(np.cumsum(aimed.weights[order]).clip(1e-300, 0.5))[_WELL_FILLED:]
            tail = tails[order][_WELL_FILLED:]
            if np.isfinite(limit):
                end = np.max(far[sign * tail <= sign * limit], initial=0) + 0.5
                more = np.arange(_BULK + 0.15, min(end, far[0], _FURTHEST), 0.15)
                values = np.append(values, np.interp(more, far[::-1], tail[::-1]))
                scores = np.append(scores, sign * more)
        return np.sort(scores), np.sort(values)
