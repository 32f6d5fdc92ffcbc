"""Fitting one candidate model: its posterior mode, its evidence, and draws of its θ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from riskfield.core.arrays import Array
from riskfield.surrogates.gp.hyperparameters import Hyperparameter
from riskfield.surrogates.gp.likelihood import Likelihood, Theta
from riskfield.surrogates.gp.posterior import Trend, constant
from riskfield.surrogates.kernels import Kernel
from riskfield.surrogates.warp import NO_WARP, Warp, warp_gradient

_MOST_STEPS = 80
_CLOSE_ENOUGH = 2e-3  # nats gained by a step; far below what would change a weight
_FLATTEST = 0.1  # curvature: no direction of the posterior is taken as wider than its prior
_SLICE_STEPS = 2  # per draw; elliptical slice sampling from a good Gaussian mixes at once


@dataclass(frozen=True)
class Candidate:
    """One form of Gaussian process to try, with the hyperparameters that it needs fitted.

    It has a kernel, a trend, a transformation of the inputs (`view`), and a Box-Cox transform of
    the response unless `warp_side` is 0.
    """

    kernel: Kernel
    hyperparameters: tuple[Hyperparameter, ...]
    trend: Trend = constant
    view: int = 0  # which coordinates of the factors it sees
    warp_side: int = 0
    log_odds: float = 0.0  # its prior weight
    student: bool = True

    def with_hyperparameter(self, added: Hyperparameter, log_odds: float = 0.0) -> "Candidate":
        return replace(
            self, hyperparameters=(*self.hyperparameters, added), log_odds=self.log_odds + log_odds
        )

    def warp(self, y: Array, theta: Theta) -> Warp:
        return Warp.of(y, self.warp_side, theta["warp"]) if self.warp_side else NO_WARP


class Objective:
    """Minus the log posterior of a Gaussian process's hyperparameters, packed in one vector.

    `candidate` says which are free. `template` gives their sizes, and the values of the others.
    """

    def __init__(self, candidate: Candidate, x: Array, y: Array, template: Theta) -> None:
        self.candidate, self._x, self._y, self._template = candidate, x, y, template
        self._basis = candidate.trend(x)
        hyperparameters = candidate.hyperparameters
        ends = np.cumsum([0, *(len(template[entry.name]) for entry in hyperparameters)])
        self._slices = [slice(*ends[i : i + 2]) for i in range(len(hyperparameters))]
        self.low, self.high, self.steps = np.empty((3, ends[-1]))
        for entry, at in zip(hyperparameters, self._slices, strict=True):
            self.low[at], self.high[at], self.steps[at] = entry.low, entry.high, entry.step

    def pack(self, theta: Theta) -> Array:
        """The free hyperparameters in `theta`, which holds them by name, as one vector."""
        return np.concatenate([theta[entry.name] for entry in self.candidate.hyperparameters])

    def unpack(self, vector: Array) -> Theta:
        """All the hyperparameters by name, with the free ones taken from the vector."""
        pairs = zip(self.candidate.hyperparameters, self._slices, strict=True)
        return {**self._template, **{entry.name: vector[at] for entry, at in pairs}}

    def _evaluate(self, theta: Theta) -> tuple[Likelihood, float, Array]:
        model = self.candidate
        y = model.warp(self._y, theta)(self._y)
        likelihood = Likelihood(self._x, y, self._basis, model.kernel, theta, student=model.student)
        priors = [entry.penalty(theta[entry.name]) for entry in model.hyperparameters]
        value = likelihood.value + sum(penalty for penalty, _ in priors)
        return likelihood, value, np.concatenate([gradient for _, gradient in priors])

    def value(self, vector: Array) -> float:
        if (vector < self.low).any() or (vector > self.high).any():
            return np.inf
        return self._evaluate(self.unpack(vector))[1]

    def value_and_gradient(self, vector: Array) -> tuple[float, Array]:
        theta = self.unpack(vector)
        likelihood, value, prior_gradient = self._evaluate(theta)
        gradient = likelihood.gradient()
        if side := self.candidate.warp_side:
            by_warp = warp_gradient(self._y, side, theta["warp"])
            gradient["warp"] = by_warp @ likelihood.response_gradient()
        return value, self.pack(gradient) + prior_gradient

    def descend(self, start: Array) -> "Fit":
        """The fit at the posterior mode that L-BFGS-B reaches from the hyperparameters `start`."""
        start = np.clip(start, self.low, self.high)
        first, slope = self.value_and_gradient(start)
        # L-BFGS-B's first step is as long as the gradient, so scale the variables to shorten it.
        unit = min(1.0, float(np.abs(slope).max() + 1e-9) ** -0.5)
        # Its tolerance is relative; a large offset makes it an absolute one.
        offset = 1e4 - first

        def scaled(vector: Array) -> tuple[float, Array]:
            value, gradient = self.value_and_gradient(vector * unit)
            return value + offset, gradient * unit

        optimum = minimize(
            scaled,
            start / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([self.low, self.high]) / unit,
            options={"maxfun": _MOST_STEPS, "ftol": _CLOSE_ENOUGH / 1e4, "maxls": 8, "maxcor": 20},
        )
        mode = np.clip(optimum.x * unit, self.low, self.high)
        return Fit(self, mode, self.value(mode))


@dataclass(frozen=True)
class Fit:
    """One form of Gaussian process, with its hyperparameters at their posterior mode."""

    objective: Objective
    mode: Array
    value: float

    @property
    def candidate(self) -> Candidate:
        return self.objective.candidate

    @property
    def theta(self) -> Theta:
        return self.objective.unpack(self.mode)

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of minus the log posterior's Hessian, at the mode.

        The posterior is that of the hyperparameters. The eigenvalues are made positive, and have a
        floor.
        """
        slope, steps = self.objective.value_and_gradient, self.objective.steps
        here = slope(self.mode)[1]
        hessian = np.array([slope(self.mode + move)[1] - here for move in np.diag(steps)])
        hessian /= steps[:, None]
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        # An eigenvector's sign is arbitrary, and must not decide the draws.
        axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
        return np.maximum(np.abs(curvatures), _FLATTEST), axes

    @cached_property
    def log_evidence(self) -> float:
        """The model's log evidence by Laplace's approximation, plus its prior log odds.

        The approximation is ln p(y, θ̂) + ½ Σ ln(2π/curvature), for the runs' values y and the
        hyperparameters' mode θ̂. The sum is over the principal curvatures there.
        """
        volume = np.log(2 * np.pi / self._axes[0]).sum() / 2
        return float(self.candidate.log_odds - self.value + volume)

    def draws(self, count: int, rng: np.random.Generator) -> list[Theta]:
        """Parameters from the posterior, by elliptical slice sampling (Murray et al., 2010)."""
        curvatures, axes = self._axes

        def vector(z: Array) -> Array:
            return self.mode + axes @ (z / np.sqrt(curvatures))

        z = np.zeros(len(self.mode))
        level = -self.value
        drawn = []
        for _ in range(count * _SLICE_STEPS):
            other, floor = rng.standard_normal(len(z)), level - rng.exponential()
            angle = rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            for share in rng.random(12):
                moved = z * np.cos(angle) + other * np.sin(angle)
                reached = moved @ moved / 2 - self.objective.value(vector(moved))
                if reached > floor:
                    z, level = moved, reached
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = low + share * (high - low)
            drawn.append(self.objective.unpack(vector(z)))
        return drawn[_SLICE_STEPS - 1 :: _SLICE_STEPS]


def fit_candidate(
    candidate: Candidate, views: Sequence[Array], y: Array, known: Theta, rng: np.random.Generator
) -> Fit:
    """The Gaussian process `candidate`, at the best posterior mode that several starts reach.

    `views` holds the runs' inputs under each transformation, and y their values. Hyperparameters in
    `known` start at those values, and the others at their guesses.
    """
    x = views[candidate.view]
    starts = [dict(known)]
    polished = 1
    restarts = []
    seen = candidate.warp(y, known)(y) if "warp" in known else y
    for entry in candidate.hyperparameters:
        if entry.restarts:
            restarts = entry.restarts(x, seen, known, rng)
        if entry.name not in known:
            guesses = entry.guesses(x, seen, starts[0], rng)
            starts = [{**start, **guess} for start in starts for guess in guesses]
            polished = max(polished, entry.polished)
    objective = Objective(candidate, x, y, starts[0])
    vectors = sorted(map(objective.pack, starts), key=objective.value)[:polished]
    vectors += sorted(
        (objective.pack({**starts[0], **restart}) for restart in restarts), key=objective.value
    )[:1]
    return min(map(objective.descend, vectors), key=lambda fit: fit.value)
