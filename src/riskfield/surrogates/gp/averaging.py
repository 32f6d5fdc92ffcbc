"""Bayesian model averaging: candidate Gaussian processes, weighed by their evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from riskfield.core.arrays import Array
from riskfield.surrogates.gp.candidate import Candidate, Fit, fit_candidate
from riskfield.surrogates.gp.hyperparameters import (
    DIRECTION,
    LENGTHS,
    LONG_LENGTHS,
    NOISE,
    SCATTER,
    SLOPES,
    WARP,
)
from riskfield.surrogates.gp.likelihood import Theta
from riskfield.surrogates.gp.posterior import linear, quadratic
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.subset import systematic_sample

Variation: TypeAlias = Callable[[Candidate], Candidate]

_HOPELESS = 15.0  # nats behind at the mode: not worth the cost of its evidence
_NOISE_ODDS = -2.0  # most simulators repeat themselves exactly
_WARP_ODDS = -1.0  # shared by the two sides


@dataclass(frozen=True)
class Choice:
    """A form of Gaussian process, its hyperparameters, and its weight in a model average."""

    candidate: Candidate
    theta: Theta
    weight: float
    widening: float | None = 1.0  # multiplies its scale; None for one that grows beyond the runs


def _kernel(name: str) -> Variation:
    return lambda model: replace(model, kernel=KERNELS[name])


def _view(index: int) -> Variation:
    return lambda model: replace(model, view=index)


def _warp(side: int) -> Variation:
    return lambda model: replace(model.with_hyperparameter(WARP, _WARP_ODDS), warp_side=side)


def _slopes(model: Candidate) -> Candidate:
    """The model with a linear trend, unless it has a trend with slopes already."""
    return (
        model
        if SLOPES in model.hyperparameters
        else replace(model.with_hyperparameter(SLOPES), trend=linear)
    )


def _squares(model: Candidate) -> Candidate:
    """The model with a trend that is quadratic in each factor."""
    return replace(_slopes(model), trend=quadratic)


def _scatter(model: Candidate) -> Candidate:
    """The model with a linear trend and a prior for large noise, if it has noise already."""
    if NOISE not in model.hyperparameters:
        return model
    swapped = tuple(SCATTER if entry is NOISE else entry for entry in model.hyperparameters)
    return _slopes(replace(model, hyperparameters=swapped))


def rounds(views: int, *, smooth: bool, oblique: bool) -> list[list[Variation]]:
    """The changes to try on a Gaussian-process model, in rounds of rivals.

    Each change is a function from a model to a model, and each round builds on the best model so
    far. `views` counts the inputs' alternative transformations. With `smooth`, kernels that could
    follow fine detail are left out. With `oblique`, a kernel may learn a direction of its own.
    """
    kernels = ["squared_exponential"] if smooth else ["squared_exponential", "matern32"]
    return [
        [_slopes, _squares],
        [lambda model: model.with_hyperparameter(NOISE, _NOISE_ODDS)],
        [_scatter],
        [_view(index) for index in range(1, views)],
        [_warp(1), _warp(-1)],
        [lambda model: model.with_hyperparameter(DIRECTION)] if oblique else [],
        [_slopes],  # again, since a trend may show only after a warp or beside a direction
        [_kernel(name) for name in kernels],
    ]


def explore(
    views: Sequence[Array], y: Array, rng: np.random.Generator, *, smooth: bool, oblique: bool
) -> list[Fit]:
    """Fits of Gaussian processes to the values y, from a greedy search of the model's form.

    The search starts from a Matérn 5/2 process, and tries trends, noise, transforms and kernels.
    `views` holds the runs' inputs under each transformation. A `smooth` process cannot follow fine
    detail, which is then left to the noise. An `oblique` one may learn a direction through the
    factors.
    """
    plain = Candidate(KERNELS["matern52"], (LONG_LENGTHS if smooth else LENGTHS,))
    best = fit_candidate(plain, views, y, {}, rng)
    fits, seen = [best], {best.candidate}
    for rivals in rounds(len(views), smooth=smooth, oblique=oblique and views[0].shape[1] > 1):
        fresh = [model for vary in rivals if (model := vary(best.candidate)) not in seen]
        seen.update(fresh)
        tried = [fit_candidate(model, views, y, best.theta, rng) for model in fresh]
        hopeful = [fit for fit in tried if fit.value < best.value + _HOPELESS]
        best = max([best, *hopeful], key=lambda fit: fit.log_evidence)
        fits += hopeful
    return fits


def average(fits: Sequence[Fit], count: int, rng: np.random.Generator) -> list[Choice]:
    """`count` equally weighted posterior draws of a model in `fits` and its hyperparameters."""
    picks = systematic_sample(softmax([fit.log_evidence for fit in fits]), count)
    return [
        Choice(fits[index].candidate, theta, 1 / count, widening=None)
        for index, share in zip(*np.unique(picks, return_counts=True), strict=True)
        for theta in fits[index].draws(share, rng)
    ]
