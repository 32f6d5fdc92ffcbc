"""A Bayesian model average: weighted Student processes, each with a view of the factors and a warp.

A `noise` argument of None leaves out the scatter between parts that have the same factors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.surrogates.base import Validation
from riskfield.surrogates.gp.averaging import Choice
from riskfield.surrogates.gp.coordinates import Views
from riskfield.surrogates.gp.inflation import Inflation
from riskfield.surrogates.gp.posterior import WORTH_FUSING, Posterior
from riskfield.surrogates.gp.propagation import censored
from riskfield.surrogates.gp.screening import Screen
from riskfield.surrogates.prediction import Component, Prediction, Student, Weighted, thinned
from riskfield.surrogates.scale import UNSCALED, Scale
from riskfield.surrogates.subset import has_conflicts
from riskfield.surrogates.warp import NO_WARP, Warp

Ramp: TypeAlias = tuple[float, float]

# A chance of failing under one process that the others need not check. It takes 16 deviations
# after 80 runs, and 180 after 20, when the processes differ more.
_PLAINLY_SAFE = 1e-27


@dataclass(frozen=True)
class Noise:
    """The scatter of each of m parts about the response that their factors predict."""

    scores: Array  # normal scores
    ratios: Array | float = 1.0  # its size at the part's setting, divided by the fitted one
    runs: Array | None = None  # how many runs show this size, if not all do


@dataclass(frozen=True)
class Member(Weighted):
    """One Gaussian process, `field`, of a Bayesian model average.

    It models the response after the Box-Cox transform `warp`. `view` is the index of the
    transformation of the inputs that it reads.
    """

    field: Posterior
    widening: float | None  # multiplies the scale everywhere; None for `Inflation.about` the runs
    view: int = 0
    warp: Warp = NO_WARP
    detail: float = 0.0  # the part of the fitted noise that is the model's error, in units of c

    @classmethod
    def of(
        cls, choice: Choice, views: Views, y: Array, to_detail: Ramp | None, least: float
    ) -> "Member":
        """The Gaussian process that `choice` describes, conditioned on the runs' values y.

        `views` holds the runs' inputs under each transformation. Unless `to_detail` is None or
        repeated runs disagree, part of the fitted noise variance counts as fine detail that the
        model misses, and not as scatter. That part grows from `least` to 1 as the noise's standard
        deviation grows between the two shares of the runs' spread in `to_detail`.
        """
        model, theta = choice.candidate, choice.theta
        warp, x = model.warp(y, theta), views[model.view]
        field = Posterior(x, warp(y), model.kernel, model.trend, theta)
        share = np.sqrt(field.variance * field.noise) / field.y.std()
        detail = 0.0
        if to_detail and not has_conflicts(x, y):
            detail = field.noise * float(np.interp(share, to_detail, (least, 1)))
        return cls(field, choice.widening, model.view, warp, detail, weight=choice.weight)

    @property
    def inflation(self) -> Inflation:
        if self.widening:
            return Inflation((0.0,), (self.widening,))
        exact = self.field.y[self.field.slack == 0]
        return Inflation.about(exact, 1 / (1 + self.field.noise - self.detail))

    @property
    def scatter(self) -> float:
        """The standard deviation of the scatter between runs, after the Box-Cox transform.

        It is the fitted noise without the part that counts as the model's own error.
        """
        return float(np.sqrt(self.field.variance * (self.field.noise - self.detail)))

    def student(self, loc: Array, variance: Array, df: float) -> Student:
        """Student distributions at `loc` with the squared scale `variance`, for a mixture.

        They carry this process's Box-Cox transform, and its weight in the model average.
        """
        return Student(loc, np.sqrt(variance), self.warp, df=df, weight=self.weight)


@dataclass(frozen=True)
class _MemberAt(Component):
    """The Student distributions that one process of a model average predicts at points x.

    Only what is asked for is computed.
    """

    member: Member
    x: Array
    noise: Noise | None
    worth_fusing: bool  # whether the whole ensemble has enough work to pay for compiled kernels

    def taken(self, rows: Indices) -> "_MemberAt":
        """The distributions at the points in these rows only."""
        noise = self.noise and Noise(
            *(a[rows] if np.ndim(a) else a for a in vars(self.noise).values())
        )
        return replace(self, x=self.x[rows], noise=noise)

    def _shift(self) -> Array | float:
        """How far each part's scatter moves its response, after the Box-Cox transform."""
        return self.member.scatter * self.noise.scores * self.noise.ratios if self.noise else 0.0

    def _student(self, field: Posterior) -> Student:
        member, noise = self.member, self.noise
        loc, spread = field.predict(self.x)
        variance = member.inflation(loc) ** 2 * field.variance * (spread + member.detail)
        if noise:
            # Cornish and Fisher's quantile is σ(z + γ He₂/6 + κ He₃/24). From n runs, ln σ, γ and κ
            # have the sampling variances 1/2n, 6/n and 24/n.
            z, runs = noise.scores, len(field.y)
            shape = ((z**2 - 1) ** 2 / 6 + (z**3 - 3 * z) ** 2 / 24) / runs
            size = z**2 / 2 / (runs if noise.runs is None else noise.runs)
            variance += (member.scatter * noise.ratios) ** 2 * (size + shape)
        return member.student(loc + self._shift(), variance, self.df)

    def quantile(self, t: Array) -> Array:
        return self._student(self.member.field).quantile(t)

    def margin(self, limit: float) -> tuple[Array, Array]:
        return self._student(self.member.field).margin(limit)

    def mean_margin(self, limit: float) -> Array:
        loc = self.member.field.locate(self.x) + self._shift()
        return self.member.warp.linearised(loc, np.array(limit))[0]

    def outside(self, low: float, high: float) -> Array:
        """Each point's probability of a response outside [low, high].

        Without scatter, cheap bounds settle the points that are far from both limits.
        """
        member = self.member
        field = member.field.fused() if self.worth_fusing else member.field
        if self.noise and member.scatter:
            return self._student(field).outside(low, high)
        ends = member.warp.image(low), member.warp.image(high)
        screen = Screen(field, field.variance, self.df, *ends, member.detail, member.inflation)
        return screen(self.x)


@dataclass(frozen=True)
class _Average(Prediction):
    """The prediction of averaged Gaussian processes. One of them settles plainly safe points."""

    components: Sequence[_MemberAt]

    def prob_outside(self, low: float, high: float) -> Array:
        ends = self.scale.limits(low, high)
        first, *others = self.components
        chances = first.outside(*ends)
        rows = np.flatnonzero(chances > _PLAINLY_SAFE)
        chances *= first.weight
        for member in others if len(rows) else ():
            chances[rows] += member.weight * member.taken(rows).outside(*ends)
        return np.minimum(chances, 1)


@dataclass(frozen=True)
class Ensemble:
    """A weighted average of Gaussian processes, for runs' values `y` scaled to [0, 1]."""

    members: Sequence[Member]
    y: Array

    def each(self, field_of: Callable[[Member], Posterior]) -> "Ensemble":
        """The model average with each member's Gaussian process replaced by `field_of(member)`."""
        return Ensemble([replace(m, field=field_of(m)) for m in self.members], self.y)

    def censored(self, views: Views, level: float, sign: int) -> "Ensemble":
        """The posterior given that the response at some points is beyond `level`.

        It is above for `sign` +1, and below for −1. `views` holds the points under each
        transformation of the inputs.
        """
        signs = np.full(len(views[0]), float(sign))
        return self.each(
            lambda m: censored(m.field, views[m.view], m.warp.image(level), signs).field
        )

    def conditioned(self, views: Views, y: Array) -> "Ensemble":
        """The same Gaussian processes and hyperparameters, conditioned on other runs instead.

        `views` holds those runs' inputs under each transformation, and y their scaled values.
        """
        return replace(self.each(lambda m: m.field.conditioned(views[m.view], m.warp(y))), y=y)

    def thinned(self, count: int) -> "Ensemble":
        """The average of at most `count` of the Gaussian processes, for a quick, rough picture."""
        return Ensemble(thinned(self.members, count), self.y)

    def predict(
        self, views: Views, noise: Noise | None = None, scale: Scale = UNSCALED
    ) -> Prediction:
        """The mixture of the averaged Gaussian processes' distributions at some points.

        `views` holds the points under each transformation of the inputs. `noise` gives each part's
        scatter, or is None to leave it out. `scale` converts to the user's unit.
        """
        pairs = len(views[0]) * len(self.y) * len(self.members)
        worth_fusing = pairs > WORTH_FUSING / 2  # half, since more such calls will follow
        components = [
            _MemberAt(m, views[m.view], noise, worth_fusing, weight=m.weight, df=m.field.fit.df)
            for m in self.members
        ]
        return _Average(components, scale)

    def joint(self, views: Views, limits: Array) -> tuple[Array, Array, Array]:
        """The points' mean heights above `limits`, their covariance, and a run's noise variance.

        `views` holds the points under each transformation of the inputs. The covariance holds both
        that within each averaged process, and the disagreement between them.
        """
        margins, covariance, noise = [], np.zeros((len(limits), len(limits))), np.zeros(len(limits))
        for member in self.members:
            field = member.field
            loc, spread = field.joint(views[member.view])
            margin, stretch = member.warp.linearised(loc, limits)
            scale = stretch * np.sqrt(member.weight * field.variance)
            covariance += spread * np.outer(scale, scale)
            noise += scale**2 * (field.noise + field.fit.jitter)
            margins.append(margin)
        weights = np.array([member.weight for member in self.members])
        mean = weights @ margins
        apart = (margins - mean) * np.sqrt(weights)[:, None]
        return mean, covariance + apart.T @ apart, noise

    def noise(self) -> float:
        """The noise's standard deviation at a typical run, as the median over the processes.

        It is 0 if most of the averaged Gaussian processes have no noise.
        """
        middle = np.array(np.median(self.y))
        sizes = [
            np.sqrt(m.field.variance * m.field.noise) / m.warp.slope(middle) for m in self.members
        ]
        return float(np.median(sizes))

    def scatter(self) -> float:
        """The largest scatter that any averaged process finds, over the spread of its runs.

        Both are standard deviations.
        """
        return max(m.scatter / (m.field.y.std() or 1) for m in self.members)

    def leave_one_out(self) -> Validation:
        """Each run, predicted from the others with the same hyperparameters.

        The intervals are as fitted, without the widening that `predict` adds for safety.
        """
        predictions = []
        for member in self.members:
            loc, spread, misfit = member.field.leave_one_out()
            df = max(member.field.fit.df - 1, 1)
            predictions.append(member.student(loc, spread * misfit / df, df))
        return Validation.of(self.y, predictions)

    def validate(self, views: Views, y: Array) -> Validation:
        """The values y of runs that were left out of the fit, beside their predictions.

        `views` holds those runs' inputs under each transformation. The intervals are as fitted,
        without the widening that `predict` adds for safety.
        """
        predictions = []
        for member in self.members:
            field = member.field
            loc, spread = field.predict(views[member.view])
            spread += field.noise + field.fit.jitter
            predictions.append(member.student(loc, spread * field.variance, field.fit.df))
        return Validation.of(y, predictions)
