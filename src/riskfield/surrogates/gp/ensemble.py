"""The model of one response: weighted fields, each with its own coordinates and warp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import stdtr, stdtrit

from riskfield.core.arrays import Array
from riskfield.surrogates.gp.averaging import Choice
from riskfield.surrogates.gp.inflation import Caution
from riskfield.surrogates.gp.likelihood import noise_of
from riskfield.surrogates.gp.posterior import WORTH_FUSING, Posterior
from riskfield.surrogates.gp.propagation import bounded
from riskfield.surrogates.gp.screening import Screen
from riskfield.surrogates.subset import has_conflicts
from riskfield.surrogates.tails import outside, quantile
from riskfield.surrogates.warp import Warp

Views: TypeAlias = Sequence[Array]  # the same points (m, D) in each system of coordinates

# Where a simulator repeats itself, what was fitted as noise is detail finer than the runs resolve.
# Between these shares of the response's spread, it passes from scatter to doubt.
_NOISE_OR_DETAIL = (0.3, 0.55)


@dataclass(frozen=True)
class Member:
    """One field of an ensemble."""

    weight: float
    view: int
    warp: Warp
    field: Posterior
    detail: float  # the part of the fitted noise that is counted as doubt, in units of c
    cautious: bool
    wider: float = 1.0  # times the scale everywhere, for a field that is not `cautious`

    @classmethod
    def of(cls, choice: Choice, views: Views, y: Array, *, repeatable: bool) -> "Member":
        model, theta = choice.candidate, choice.theta
        warp, x = model.warp(y, theta), views[model.view]
        field = Posterior(x, warp(y), model.kernel, model.trend, theta)
        share = np.sqrt(field.variance * noise_of(theta)) / field.y.std()
        detail = noise_of(theta) * float(np.interp(share, _NOISE_OR_DETAIL, (0, 1)))
        if detail and (not repeatable or has_conflicts(x, y)):
            detail = 0.0
        return cls(choice.weight, model.view, warp, field, detail, choice.cautious)

    @property
    def caution(self) -> Caution:
        if self.cautious:
            return Caution.about(self.field.y[self.field.slack == 0])
        return Caution((0.0,), (self.wider,))

    @property
    def scatter(self) -> float:
        """The deviation of the noise that is not detail, after the warp."""
        return float(np.sqrt(self.field.variance * (noise_of(self.field.theta) - self.detail)))

    def image(self, limit: float) -> float:
        return float(self.warp(np.array(limit))) if np.isfinite(limit) else limit

    def law(self, views: Views, luck: Array | None) -> tuple[Array, Array]:
        """The warped location and scale, for parts whose scatter has the normal scores `luck`."""
        loc, spread = self.field.predict(views[self.view])
        variance = self.caution(loc) ** 2 * self.field.variance * (spread + self.detail)
        if luck is None:
            return loc, np.sqrt(variance)
        # n runs leave this much doubt in a quantile through the scatter's size, skew and tails:
        # the sampling errors of the terms of Cornish and Fisher's expansion.
        terms = luck**2 / 2 + (luck**2 - 1) ** 2 / 6 + (luck**3 - 3 * luck) ** 2 / 24
        variance += self.scatter**2 * terms / len(self.field.y)
        return loc + self.scatter * luck, np.sqrt(variance)

    def outside(self, views: Views, low: float, high: float, luck: Array | None) -> Array:
        field, ends = self.field, (self.image(low), self.image(high))
        if luck is not None and self.scatter:
            return outside(*self.law(views, luck), field.fit.df, *ends)
        screen = Screen(field, field.variance, field.fit.df, *ends, self.detail, self.caution)
        return screen(views[self.view])

    def linearised(self, loc: Array, limits: Array) -> tuple[Array, Array]:
        """Warped locations as responses, with the warp straightened at each point's limit."""
        stretch = 1 / self.warp.slope(limits)
        return limits + (loc - self.warp(limits)) * stretch, stretch


@dataclass(frozen=True)
class Validation:
    """Runs as predicted by a model that has not seen them."""

    observed: Array
    predicted: Array
    low: Array  # ends of the 90% interval
    high: Array
    rank: Array  # the predicted probability of a lower value than the one observed

    @property
    def coverage(self) -> float:
        return float(np.mean(np.abs(self.rank - 0.5) <= 0.45))


@dataclass(frozen=True)
class Ensemble:
    """Fields for responses that lie in [0, 1] at the runs."""

    members: tuple[Member, ...]
    y: Array

    @classmethod
    def of(
        cls, choices: Sequence[Choice], views: Views, y: Array, *, repeatable: bool
    ) -> "Ensemble":
        """`repeatable` tells that the same point would give the same response."""
        return cls(tuple(Member.of(c, views, y, repeatable=repeatable) for c in choices), y)

    def bounded(self, views: Views, level: float, sign: int) -> "Ensemble":
        """The fields given that at these points they lie above the level (+1), or below (−1)."""
        signs = np.full(len(views[0]), float(sign))
        members = (
            replace(m, field=bounded(m.field, views[m.view], m.image(level), signs).field)
            for m in self.members
        )
        return Ensemble(tuple(members), self.y)

    @property
    def weights(self) -> Array:
        return np.array([member.weight for member in self.members])

    def thinned(self, count: int) -> "Ensemble":
        """At most `count` of the fields, for work that needs only a rough picture."""
        kept = self.members[:: -(-len(self.members) // count)]
        total = sum(member.weight for member in kept)
        return Ensemble(tuple(replace(m, weight=m.weight / total) for m in kept), self.y)

    def fused(self) -> "Ensemble":
        return Ensemble(tuple(replace(m, field=m.field.fused()) for m in self.members), self.y)

    def given(self, views: Views, y: Array) -> "Ensemble":
        """The same models and parameters, conditioned on other runs."""
        members = (replace(m, field=m.field.given(views[m.view], m.warp(y))) for m in self.members)
        return Ensemble(tuple(members), y)

    def outside(self, views: Views, low: float, high: float, luck: Array | None = None) -> Array:
        """The membership: the probability that the response is outside [low, high]."""
        pairs = len(views[0]) * len(self.y) * len(self.members)
        members = (self.fused() if pairs > WORTH_FUSING / 2 else self).members  # more will follow
        parts = (m.weight * m.outside(views, low, high, luck) for m in members)
        return np.minimum(sum(parts), 1)

    def excess(self, views: Views, limit: float, luck: Array | None = None) -> Array:
        """A smooth measure of how far the response lies above the limit."""
        at, locs = np.array(limit), []
        for member in self.members:
            loc = member.field.locate(views[member.view])
            locs.append(
                member.linearised(loc if luck is None else loc + member.scatter * luck, at)[0]
            )
        return self.weights @ np.array(locs) - limit

    def doubt(self, views: Views, limit: float, luck: Array | None = None) -> Array:
        """The deviation of `excess`, within the fields and between them."""
        locs, variance = [], np.zeros(len(views[0]))
        for member in self.members:
            loc, scale = member.law(views, luck)
            loc, stretch = member.linearised(loc, np.array(limit))
            locs.append(loc)
            variance += member.weight * (stretch * scale) ** 2
        return np.sqrt(variance + np.var(locs, axis=0))

    def quantiles(self, views: Views, t: Array, luck: Array | None = None) -> Array:
        """Each field's response (fields, m) at t scales above its location."""
        rows = []
        for member in self.members:
            loc, scale = member.law(views, luck)
            rows.append(member.warp.invert(loc + t * scale))
        return np.array(rows)

    def draws(self, views: Views, chances: Array, luck: Array | None) -> Array:
        """Responses (k, m) at these chances to be lower, from each of the fields in turn."""
        rows = np.empty((len(chances), len(views[0])))
        picks = np.searchsorted(np.cumsum(self.weights), (np.arange(len(rows)) + 0.5) / len(rows))
        for index in np.unique(picks):
            member = self.members[index]
            loc, scale = member.law(views, luck)
            t = stdtrit(member.field.fit.df, chances[picks == index])
            rows[picks == index] = member.warp.invert(loc + t[:, None] * scale)
        return rows

    def joint(self, views: Views, limits: Array) -> tuple[Array, Array, Array]:
        """Mean, covariance and a run's noise variance near each point's limit.

        The covariance holds both each field's own doubt and the disagreement between fields.
        """
        locs, covariance, noise = [], np.zeros((len(limits), len(limits))), np.zeros(len(limits))
        for member in self.members:
            field = member.field
            loc, spread = field.joint(views[member.view])
            loc, stretch = member.linearised(loc, limits)
            scale = stretch * np.sqrt(member.weight * field.variance)
            covariance += spread * np.outer(scale, scale)
            noise += scale**2 * (noise_of(field.theta) + field.jitter)
            locs.append(loc)
        mean = self.weights @ np.array(locs)
        apart = (np.array(locs) - mean) * np.sqrt(self.weights)[:, None]
        return mean, covariance + apart.T @ apart, noise

    def noise(self) -> float:
        """The noise's deviation at a typical run, or 0 if most of the weight finds none."""
        middle = np.array(np.median(self.y))
        sizes = [
            np.sqrt(m.field.variance * noise_of(m.field.theta)) / m.warp.slope(middle)
            for m in self.members
        ]
        return float(np.median(sizes))

    def scatter(self) -> float:
        """The largest scatter of any field, over the spread of its runs."""
        return max(m.scatter / (m.field.y.std() or 1) for m in self.members)

    def leave_one_out(self) -> Validation:
        """Each run, predicted from the others with the same parameters."""
        predictions = []
        for member in self.members:
            loc, spread, misfit = member.field.leave_one_out()
            df = max(member.field.fit.df - 1, 1)
            predictions.append((loc, np.sqrt(spread * misfit / df), df))
        return self._validation(self.y, predictions)

    def validate(self, views: Views, y: Array) -> Validation:
        """Runs that were left out of the fit."""
        predictions = []
        for member in self.members:
            field = member.field
            loc, spread = field.predict(views[member.view])
            spread += noise_of(field.theta) + field.jitter
            predictions.append((loc, np.sqrt(spread * field.variance), field.fit.df))
        return self._validation(y, predictions)

    def _validation(self, y: Array, predictions: list[tuple[Array, Array, int]]) -> Validation:
        rows = []
        for member, (loc, scale, df) in zip(self.members, predictions, strict=True):
            reach = quantile(df, 0.05) * scale
            bands = [member.warp.invert(loc + side * reach) for side in (0, -1, 1)]
            rows.append([*bands, stdtr(df, (member.warp(y) - loc) / scale)])
        table = np.array(rows)
        predicted, low, high = np.median(table[:, :3], axis=0)
        return Validation(y, predicted, low, high, self.weights @ table[:, 3])
