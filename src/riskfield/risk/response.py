"""A response's model in the user's units, and the event that it misses its spec."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincc

from riskfield.arrays import Array, Indices
from riskfield.field.average import Choice, average, explore
from riskfield.field.ensemble import Ensemble, Validation, Views
from riskfield.field.kernels import KERNELS
from riskfield.field.mle import maximum_likelihood
from riskfield.field.posterior import constant
from riskfield.field.subset import distinct, snapped, spread_out
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec

METHODS = ("bayes", "mle")
FEWEST_RUNS = 5  # the Student law then has three degrees of freedom, and so a variance
MOST_FITTED = 1000  # runs in one field; the rest validate it

_MOST_SEARCHED = 250  # runs on which the candidates compete, unless there are many factors
_MOST_VALIDATED = 20_000
_FIELDS = ((40, 16), (80, 10), (300, 6), (MOST_FITTED, 3))  # more runs leave less doubt about θ


@dataclass(frozen=True)
class Coordinates:
    """The factors standardised, and again with the logarithm of those bounded only below."""

    floors: Array  # NaN for a factor that keeps its scale in the second view
    knees: Array  # distance from the floor below which the logarithm goes on as a line
    centres: tuple[Array, ...] = ()
    scales: tuple[Array, ...] = ()

    @classmethod
    def of(cls, space: Space, x: Array) -> "Coordinates":
        low, high = np.array([law.support() for law in space.marginals]).T
        floors = np.where(np.isfinite(low) & np.isinf(high), low, np.nan)
        landmarks = np.array([law.at_score(np.array([-7.0, -1, 1])) for law in space.marginals]).T
        knees = np.maximum(landmarks[0] - floors, 1e-3 * (landmarks[1] - floors))
        plain = cls(floors, knees)
        views, marks = plain._raw(x), plain._raw(landmarks[1:])
        widths = [np.array([law.width() for law in space.marginals])]
        widths += [np.where(np.isnan(floors), widths[0], np.ptp(m, axis=0) / 2) for m in marks[1:]]
        # The priors speak in the factors' own spreads, unless the runs range far wider.
        scales = [np.maximum(w, v.std(axis=0) / 3) for w, v in zip(widths, views, strict=True)]
        return cls(floors, knees, tuple(np.median(v, axis=0) for v in views), tuple(scales))

    def _raw(self, x: Array) -> list[Array]:
        logged = np.isfinite(self.floors)
        if not logged.any():
            return [x]
        above, knees = x[:, logged] - self.floors[logged], self.knees[logged]
        view = x.copy()
        view[:, logged] = np.log(np.maximum(above / knees, 1)) + np.minimum(above / knees, 1)
        return [x, view]

    def __call__(self, x: Array) -> Views:
        triples = zip(self._raw(x), self.centres, self.scales, strict=True)
        return [(view - centre) / scale for view, centre, scale in triples]


@dataclass(frozen=True)
class ResponseModel:
    """What the runs say of one response. `ensemble` is None if it never varied."""

    coordinates: Coordinates
    ensemble: Ensemble | None
    origin: float
    span: float
    distinct_runs: int
    repeats: int
    held_out: tuple[Views, Array] | None = None

    @classmethod
    def fit(
        cls, spec: Spec, space: Space, x: Array, y: Array, method: str, seed: int
    ) -> "ResponseModel":
        if len(y) < FEWEST_RUNS:
            return cls.ignorant(space)
        coordinates, origin, span = Coordinates.of(space, x), float(y.min()), float(np.ptp(y))
        views = [snapped(view) for view in coordinates(x)]
        # The last bits depend on the units. Rounding them away keeps the fit the same in any.
        fraction, exponent = np.frexp((y - origin) / (span or 1))
        scaled = np.ldexp(snapped(fraction * 64) / 64, exponent)
        kept = distinct(views[0], scaled)
        if len(np.unique(views[0], axis=0)) < FEWEST_RUNS:
            return cls.ignorant(space)
        model = cls(coordinates, None, origin, span, len(kept), len(y) - len(kept))
        if not span:
            return model

        def taken(rows: Indices) -> tuple[Views, Array]:
            return [view[rows] for view in views], scaled[rows]

        fitted = kept
        if len(kept) > MOST_FITTED:
            gaps = np.abs(y[kept, None] - np.array(spec.limits)).min(axis=1)
            appeal = 1 + 1.5 * (gaps <= np.quantile(gaps, 0.2))  # denser near the limits
            fitted = kept[spread_out(views[0][kept], MOST_FITTED, appeal)]
            rest = np.setdiff1d(kept, fitted)
            model = replace(model, held_out=taken(rest[:: -(-len(rest) // _MOST_VALIDATED)]))
        rng = np.random.default_rng(seed)
        return replace(
            model, ensemble=Ensemble.of(_choose(*taken(fitted), method, rng), *taken(fitted))
        )

    @classmethod
    def ignorant(cls, space: Space) -> "ResponseModel":
        """The model of too few runs, for which any risk from 0 to 1 is as likely."""
        return cls(Coordinates.of(space, space.values(np.zeros((1, space.size)))), None, 0, 0, 0, 0)

    def scaled(self, limit: float) -> float:
        return (limit - self.origin) / self.span

    def rough(self, fields: int) -> "ResponseModel":
        """The model with only a few of its fields."""
        return replace(self, ensemble=self.ensemble and self.ensemble.thinned(fields))

    def given(self, x: Array, y: Array) -> "ResponseModel":
        """The model with the parameters that it has, conditioned on other runs."""
        if self.ensemble is None:
            return self
        views, scaled = self.coordinates(x), (y - self.origin) / self.span
        kept = distinct(views[0], scaled)
        kept = kept[:: -(-len(kept) // MOST_FITTED)]
        return replace(self, ensemble=self.ensemble.given([v[kept] for v in views], scaled[kept]))

    def fused(self) -> "ResponseModel":
        return replace(self, ensemble=self.ensemble and self.ensemble.fused())

    def quantiles(self, x: Array, t: Array) -> Array:
        """Each field's response (fields, m) at t scales above its location."""
        if self.ensemble is None:
            return np.full((1, len(x)), self.origin)
        return self.origin + self.span * self.ensemble.quantiles(self.coordinates(x), t)

    @cached_property
    def noise(self) -> float:
        """The noise's standard deviation, or 0 if none was found."""
        return self.span * self.ensemble.noise() if self.ensemble else 0.0

    @cached_property
    def validation(self) -> Validation | None:
        """On the runs left out of a large table, and else by leave-one-out."""
        if self.ensemble is None:
            return None
        check = self.ensemble.validate(*self.held_out) if self.held_out else None
        check = check or self.ensemble.leave_one_out()
        columns = (check.observed, check.predicted, check.low, check.high)
        observed, predicted, low, high = (self.origin + self.span * column for column in columns)
        return Validation(observed, predicted, low, high, check.rank)


def _choose(views: Views, y: Array, method: str, rng: np.random.Generator) -> Sequence[Choice]:
    if method == "mle":
        return [maximum_likelihood(views[0], y, KERNELS["gamma_exponential"], constant, fixed={})]
    count = max(_MOST_SEARCHED, 4 * views[0].shape[1])
    # A random share keeps close pairs and repeats, which alone tell noise from detail.
    few = np.union1d(spread_out(views[0], count // 2), rng.permutation(len(y))[: count // 2])
    few = np.union1d(few, [y.argmin(), y.argmax()]) if len(y) > count else np.arange(len(y))
    fields = next(fields for runs, fields in _FIELDS if len(y) <= runs)
    return average(explore([view[few] for view in views], y[few], rng), fields, rng)


@dataclass(frozen=True)
class OutOfSpec:
    """The event that a response lies outside [low, high]."""

    model: ResponseModel
    low: float
    high: float

    def membership(self, x: Array) -> Array:
        model = self.model
        views = model.coordinates(x)
        if model.ensemble is not None:
            return model.ensemble.outside(views, model.scaled(self.low), model.scaled(self.high))
        # A response that never varied tells only how many runs passed. These memberships, which
        # favour no place, give the brute-force law for that count.
        scrambled = (views[0].sum(axis=1) * 1e6) % 1
        doubt = betaincc(1, model.distinct_runs + 1, scrambled)
        return doubt if self.low <= model.origin <= self.high else 1 - doubt

    def excess(self, x: Array) -> Array:
        """How far the response is beyond the nearer limit, in spans of the runs."""
        model = self.model
        if model.ensemble is None:
            return np.zeros(len(x))
        views, rough = model.coordinates(x), model.ensemble.thinned(3)
        ends = [(sign, end) for sign, end in ((-1, self.low), (1, self.high)) if np.isfinite(end)]
        return np.max([sign * rough.excess(views, model.scaled(end)) for sign, end in ends], axis=0)

    def sides(self) -> Sequence["OutOfSpec"]:
        if np.isinf(self.low) or np.isinf(self.high) or self.model.ensemble is None:
            return [self]
        return [replace(self, high=np.inf), replace(self, low=-np.inf)]
