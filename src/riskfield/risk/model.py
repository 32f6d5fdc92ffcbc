"""One field in the user's units: of a response's values, or of the side that parts take."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec
from riskfield.surrogates.gp.averaging import Choice, average, explore
from riskfield.surrogates.gp.classification import Sides, classify
from riskfield.surrogates.gp.coordinates import Coordinates
from riskfield.surrogates.gp.ensemble import Ensemble, Validation, Views
from riskfield.surrogates.gp.kernels import KERNELS
from riskfield.surrogates.gp.mle import maximum_likelihood
from riskfield.surrogates.gp.posterior import constant
from riskfield.surrogates.regression.draws import Wide
from riskfield.surrogates.subset import distinct, has_conflicts, snapped, spread_out

METHODS = ("bayes", "mle")
FEWEST_RUNS = 5  # the Student law then has three degrees of freedom, and so a variance
MOST_FITTED = 1000  # runs in one field; the rest validate it
NOTABLE_NOISE = 0.002  # of the response's spread; less is the rounding of any printed number

_SURE_TO_REST = 0.1  # under this chance of leaving a plateau, the field's word counts less
_MOST_BOUNDS = 240
_MOST_SEARCHED = 250  # runs on which the candidates compete, unless there are many factors
_MOST_VALIDATED = 20_000
_FIELDS = ((40, 16), (80, 10), (300, 6), (MOST_FITTED, 3))  # more runs leave less doubt about θ


@dataclass(frozen=True)
class Model:
    """What the runs say of one quantity. `ensemble` is None if it never varied."""

    coordinates: Callable[[Array], Views]
    ensemble: Ensemble | Wide | None
    origin: float
    span: float
    distinct_runs: int
    repeats: int = 0
    repeatable: bool = False  # whether runs were repeated, and all gave the same again
    held_out: tuple[Views, Array] | None = None
    rests: tuple[float, float] = (-np.inf, np.inf)  # values at which it stays, and goes no further
    unbounded: Ensemble | None = None  # before the runs at rest were added as bounds
    plateaus: tuple[tuple[float, "Model"], ...] = ()  # each such value, and where it is left
    sides: Sides | None = None  # if only its sign is known
    levels: tuple[float, float] | None = None  # the only two values, which the sign then picks
    scattered: bool = False  # whether parts with the same factors really differ

    @classmethod
    def of_values(
        cls,
        spec: Spec,
        space: Space,
        x: Array,
        y: Array,
        method: str,
        seed: int,
        ends: Sequence[float] = (),
        variables: int = 0,
    ) -> "Model":
        """`ends` are values that the response reaches in other runs. `variables` end a row of x."""
        if len(y) < FEWEST_RUNS:
            return cls.ignorant(space, x.shape[1])
        coordinates, reached = Coordinates.of(space, x), np.append(y, ends)
        origin, span = float(reached.min()), float(np.ptp(reached))
        if np.ptp(y) and len(y) <= MOST_FITTED:
            coordinates = coordinates.with_gains(x, y, variables)
        views = [snapped(view) for view in coordinates(x)]
        # The last bits depend on the units. Rounding them away keeps the fit the same in any.
        fraction, exponent = np.frexp((y - origin) / (span or 1))
        scaled = np.ldexp(snapped(fraction * 64) / 64, exponent)
        kept = distinct(views[0], scaled)
        if len(np.unique(views[0], axis=0)) < FEWEST_RUNS:
            return cls.ignorant(space, x.shape[1])
        repeats = len(y) - len(kept)
        repeatable = repeats > 0 and not has_conflicts(views[0], scaled)
        model = cls(coordinates, None, origin, span, len(kept), repeats, repeatable)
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
        choices = _choose(*taken(fitted), method, np.random.default_rng(seed))
        repeatable |= spec.noise == "numerical"
        ensemble = Ensemble.of(choices, *taken(fitted), repeatable=repeatable)
        scattered = spec.noise == "real" and ensemble.scatter() > NOTABLE_NOISE
        return replace(model, ensemble=ensemble, scattered=scattered)

    @classmethod
    def of_sides(cls, space: Space, x: Array, marked: Mask, *, real: bool) -> "Model":
        """A hidden quantity that is above 0 in the marked runs. Its scatter counts if `real`."""
        coordinates = Coordinates.of(space, x).last()
        z = snapped(coordinates(x)[0])
        kept = distinct(z, 1.0 * marked)
        if len(kept) < FEWEST_RUNS:
            return cls.ignorant(space, x.shape[1])
        if marked.all() or not marked.any():
            return cls(coordinates, None, 1.0 if marked.any() else -1.0, 0, len(kept))
        sides = classify(z[kept], marked[kept])
        scattered = real and sides.ensemble.scatter() > 0
        return cls(coordinates, sides.ensemble, 0, 1, len(kept), sides=sides, scattered=scattered)

    def resting(self, x: Array, level: float, side: int, leaving: "Model | None") -> "Model":
        """The model given that at these points it has come to rest at its top (+1) or foot (−1)."""
        low, high = self.rests
        model = replace(self, rests=(low, level) if side > 0 else (level, high))
        if not isinstance(self.ensemble, Ensemble) or leaving is None:
            return model
        x = np.unique(x, axis=0)
        # Only bounds that the field comes near can move it.
        near = -side * self.ensemble.excess(self.coordinates(x), self.scaled(level))
        order, half = np.argsort(-near), _MOST_BOUNDS // 2
        rest = order[half:][spread_out(self.coordinates(x[order[half:]])[0], half)]
        views = self.coordinates(x[np.append(order[:half], rest)])
        return replace(
            model,
            ensemble=self.ensemble.bounded(views, self.scaled(level), side),
            plateaus=(*self.plateaus, (level, leaving)),
            unbounded=self.unbounded or self.ensemble,
            distinct_runs=self.distinct_runs + len(x),
        )

    def chances_to_rest(self, x: Array) -> Iterator[tuple[float, Array]]:
        """For each plateau, how far the field is overruled there.

        Bounds hardly narrow a field, so deep in a plateau it keeps a doubt that no run would end.
        """
        for level, leaving in self.plateaus:
            yield level, np.maximum(1 - leaving.chance_above(x) / _SURE_TO_REST, 0)

    def chance_above(self, x: Array) -> Array:
        """Of a field that is known by its sign."""
        if self.ensemble is None:
            return np.full(len(x), 0.5)
        return self.ensemble.outside(self.coordinates(x), -np.inf, 0.0)

    def joint(self, x: Array, levels: Array) -> tuple[Array, Array, Array]:
        """Near each point's level: the margin over it, the covariance, and a run's noise variance.

        A run that may show only a side counts as a noisier one, which would teach as much.
        """
        assert isinstance(self.ensemble, Ensemble)
        limits = (levels - self.origin) / self.span
        mean, covariance, noise = self.ensemble.thinned(8).joint(self.coordinates(x), limits)
        variance, taught = covariance.diagonal(), np.ones(len(x))
        if self.sides:
            z = np.clip((mean - limits) / np.sqrt(variance + noise), -6, 6)
            taught = np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))
        for _, leaving in self.plateaus:
            taught *= np.maximum(leaving.chance_above(x), 1e-6)
        return mean - limits, covariance, noise / taught + variance * (1 / taught - 1)

    @property
    def is_plain(self) -> bool:
        """Whether it is fitted to values alone."""
        return isinstance(self.ensemble, Ensemble) and not (self.sides or self.unbounded)

    @property
    def wide(self) -> Wide | None:
        return self.ensemble if isinstance(self.ensemble, Wide) else None

    @classmethod
    def ignorant(cls, space: Space, width: int) -> "Model":
        """The model of too few runs, for which any risk from 0 to 1 is as likely."""
        return cls(Coordinates.of(space, np.zeros((1, width))), None, 0, 0, 0)

    def scaled(self, limit: float) -> float:
        return (limit - self.origin) / self.span

    def rough(self, fields: int) -> "Model":
        """The model with only a few of its fields."""
        return replace(self, ensemble=self.ensemble and self.ensemble.thinned(fields))

    def given(self, x: Array, y: Array) -> "Model":
        """The model with the parameters that it has, conditioned on other runs."""
        if not isinstance(self.ensemble, Ensemble):
            return self
        views, scaled = self.coordinates(x), (y - self.origin) / self.span
        kept = distinct(views[0], scaled)
        kept = kept[:: -(-len(kept) // MOST_FITTED)]
        return replace(self, ensemble=self.ensemble.given([v[kept] for v in views], scaled[kept]))

    def fused(self) -> "Model":
        own = self.ensemble
        return replace(self, ensemble=own.fused()) if isinstance(own, Ensemble) else self

    def quantiles(self, x: Array, t: Array, luck: Array | None = None) -> Array:
        """Each field's response (fields, m) at t scales above its location."""
        if self.ensemble is None:
            return np.full((1, len(x)), self.origin)
        scaled = self.ensemble.quantiles(self.coordinates(x), t, luck)
        return np.clip(self.origin + self.span * scaled, *self.rests)

    def draws(self, x: Array, chances: Array, luck: Array | None) -> Array:
        """Responses (k, m) that the runs allow, at these chances to be lower."""
        if self.ensemble is None:
            return np.full((len(chances), len(x)), self.origin)
        scaled = self.ensemble.thinned(8).draws(self.coordinates(x), chances, luck)
        if self.levels:
            return np.where(scaled > 0, self.levels[1], self.levels[0])
        values = np.clip(self.origin + self.span * scaled, *self.rests)
        for level, rests in self.chances_to_rest(x):
            values = np.where(rests > 0.5, level, values)
        return values

    @cached_property
    def noise(self) -> float:
        """The noise's standard deviation, or 0 if none was found."""
        own = self.ensemble
        return self.span * own.noise() if isinstance(own, Ensemble) and not self.sides else 0.0

    @cached_property
    def validation(self) -> Validation | None:
        """On the runs left out of a large table, and else by leave-one-out."""
        if (ensemble := self.unbounded or self.ensemble) is None or self.sides:
            return None
        if self.held_out and isinstance(ensemble, Ensemble):
            check = ensemble.validate(*self.held_out)
        else:
            check = ensemble.leave_one_out()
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
