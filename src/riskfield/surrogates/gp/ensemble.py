"""A Bayesian model average: weighted Student processes, each with its own view and warp.

A `noise` of None leaves out each part's own scatter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import stdtr, stdtrit

from riskfield.core.arrays import Array
from riskfield.surrogates.base import Validation
from riskfield.surrogates.gp.averaging import Choice
from riskfield.surrogates.gp.coordinates import Views
from riskfield.surrogates.gp.inflation import Inflation
from riskfield.surrogates.gp.likelihood import noise_of
from riskfield.surrogates.gp.posterior import WORTH_FUSING, Posterior
from riskfield.surrogates.gp.propagation import censored
from riskfield.surrogates.gp.screening import Screen
from riskfield.surrogates.subset import has_conflicts
from riskfield.surrogates.tails import outside, quantile
from riskfield.surrogates.warp import Warp

Ramp: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Noise:
    """Each part's own scatter, (m,)."""

    scores: Array  # normal scores
    ratios: Array | float = 1.0  # its size at the part's setting, divided by the fitted one
    runs: Array | None = None  # that show this size, if not all do

    @property
    def scaled(self) -> Array:
        return self.scores * self.ratios


@dataclass(frozen=True)
class Member:
    """One process of an ensemble, with its weight."""

    weight: float
    view: int
    warp: Warp
    field: Posterior
    detail: float  # the part of the fitted noise that is counted as doubt, in units of c
    inflated: bool
    wider: float = 1.0  # times the scale everywhere, for a field that is not `inflated`

    @classmethod
    def of(
        cls, choice: Choice, views: Views, y: Array, to_detail: Ramp | None, least: float
    ) -> "Member":
        model, theta = choice.candidate, choice.theta
        warp, x = model.warp(y, theta), views[model.view]
        field = Posterior(x, warp(y), model.kernel, model.trend, theta)
        share = np.sqrt(field.variance * noise_of(theta)) / field.y.std()
        detail = 0.0
        if to_detail and not has_conflicts(x, y):
            detail = noise_of(theta) * float(np.interp(share, to_detail, (least, 1)))
        return cls(choice.weight, model.view, warp, field, detail, choice.inflated)

    @property
    def inflation(self) -> Inflation:
        if self.inflated:
            y, noise = self.field.y[self.field.slack == 0], noise_of(self.field.theta)
            return Inflation.about(y, 1 / (1 + noise - self.detail))
        return Inflation((0.0,), (self.wider,))

    @property
    def scatter(self) -> float:
        """The deviation of the noise that is not detail, after the warp."""
        return float(np.sqrt(self.field.variance * (noise_of(self.field.theta) - self.detail)))

    def image(self, limit: float) -> float:
        """A limit after the warp."""
        return float(self.warp(np.array(limit))) if np.isfinite(limit) else limit

    def distribution(self, views: Views, noise: Noise | None) -> tuple[Array, Array]:
        """The warped location and scale, each (m,), of the Student law at the points."""
        loc, spread = self.field.predict(views[self.view])
        variance = self.inflation(loc) ** 2 * self.field.variance * (spread + self.detail)
        if noise is None:
            return loc, np.sqrt(variance)
        # Cornish and Fisher's quantile is σ(z + γ He₂/6 + κ He₃/24). From n runs, ln σ, γ and κ
        # have the sampling variances 1/2n, 6/n and 24/n.
        z, runs = noise.scores, len(self.field.y)
        shape = ((z**2 - 1) ** 2 / 6 + (z**3 - 3 * z) ** 2 / 24) / runs
        size = z**2 / 2 / (runs if noise.runs is None else noise.runs)
        variance += (self.scatter * noise.ratios) ** 2 * (size + shape)
        return loc + self.scatter * noise.scaled, np.sqrt(variance)

    def outside(self, views: Views, low: float, high: float, noise: Noise | None) -> Array:
        field, ends = self.field, (self.image(low), self.image(high))
        if noise is not None and self.scatter:
            return outside(*self.distribution(views, noise), field.fit.df, *ends)
        screen = Screen(field, field.variance, field.fit.df, *ends, self.detail, self.inflation)
        return screen(views[self.view])

    def linearised(self, loc: Array, limits: Array) -> tuple[Array, Array]:
        """Warped locations as responses, with the warp straightened at each point's limit."""
        stretch = 1 / self.warp.slope(limits)
        return limits + (loc - self.warp(limits)) * stretch, stretch


@dataclass(frozen=True)
class Ensemble:
    """The average, for responses `y` that lie in [0, 1] at the runs."""

    members: tuple[Member, ...]
    y: Array

    @classmethod
    def of(
        cls,
        choices: Sequence[Choice],
        views: Views,
        y: Array,
        to_detail: Ramp | None,
        least: float = 0.0,
    ) -> "Ensemble":
        """Between the shares of the spread in `to_detail`, fitted noise comes to count as doubt.

        Below them, the `least` share of its variance does.
        """
        return cls(tuple(Member.of(c, views, y, to_detail, least) for c in choices), y)

    def censored(self, views: Views, level: float, sign: int) -> "Ensemble":
        """The posterior given that at these points they lie above the level (+1), or below (−1)."""
        signs = np.full(len(views[0]), float(sign))
        members = (
            replace(m, field=censored(m.field, views[m.view], m.image(level), signs).field)
            for m in self.members
        )
        return Ensemble(tuple(members), self.y)

    @property
    def weights(self) -> Array:
        return np.array([member.weight for member in self.members])

    def thinned(self, count: int) -> "Ensemble":
        """At most `count` of the members, for work that needs only a rough picture."""
        kept = self.members[:: -(-len(self.members) // count)]
        total = sum(member.weight for member in kept)
        return Ensemble(tuple(replace(m, weight=m.weight / total) for m in kept), self.y)

    def fused(self) -> "Ensemble":
        """The same with compiled kernels."""
        return Ensemble(tuple(replace(m, field=m.field.fused()) for m in self.members), self.y)

    def conditioned(self, views: Views, y: Array) -> "Ensemble":
        """The same models and parameters, conditioned on other runs."""
        members = (
            replace(m, field=m.field.conditioned(views[m.view], m.warp(y))) for m in self.members
        )
        return Ensemble(tuple(members), y)

    def outside(self, views: Views, low: float, high: float, noise: Noise | None = None) -> Array:
        """The membership: the probability that the response is outside [low, high]."""
        pairs = len(views[0]) * len(self.y) * len(self.members)
        members = (self.fused() if pairs > WORTH_FUSING / 2 else self).members  # more will follow
        parts = (m.weight * m.outside(views, low, high, noise) for m in members)
        return np.minimum(sum(parts), 1)

    def margin(self, views: Views, limit: float, noise: Noise | None = None) -> Array:
        """The mean height above the limit, with each warp straightened at that limit."""
        at, locs = np.array(limit), []
        for member in self.members:
            loc = member.field.locate(views[member.view])
            locs.append(
                member.linearised(
                    loc if noise is None else loc + member.scatter * noise.scaled, at
                )[0]
            )
        return self.weights @ np.array(locs) - limit

    def margin_std(self, views: Views, limit: float, noise: Noise | None = None) -> Array:
        """The standard deviation of `margin`, within the members and between them."""
        locs, variance = [], np.zeros(len(views[0]))
        for member in self.members:
            loc, scale = member.distribution(views, noise)
            loc, stretch = member.linearised(loc, np.array(limit))
            locs.append(loc)
            variance += member.weight * (stretch * scale) ** 2
        return np.sqrt(variance + np.var(locs, axis=0))

    def quantiles(self, views: Views, t: Array, noise: Noise | None = None) -> Array:
        """Each member's response (members, m) at t scales above its location."""
        rows = []
        for member in self.members:
            loc, scale = member.distribution(views, noise)
            rows.append(member.warp.invert(loc + t * scale))
        return np.array(rows)

    def draws(self, views: Views, chances: Array, noise: Noise | None) -> Array:
        """Responses (k, m) at these chances to be lower, from each of the members in turn."""
        rows = np.empty((len(chances), len(views[0])))
        picks = np.searchsorted(np.cumsum(self.weights), (np.arange(len(rows)) + 0.5) / len(rows))
        for index in np.unique(picks):
            member = self.members[index]
            loc, scale = member.distribution(views, noise)
            t = stdtrit(member.field.fit.df, chances[picks == index])
            rows[picks == index] = member.warp.invert(loc + t[:, None] * scale)
        return rows

    def joint(self, views: Views, limits: Array) -> tuple[Array, Array, Array]:
        """Mean, covariance and a run's noise variance near each point's limit.

        The covariance holds both each member's own, and the disagreement between members.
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
        """The largest scatter of any member, divided by the spread of its runs."""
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
        """Predictions of runs that were left out of the fit."""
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
