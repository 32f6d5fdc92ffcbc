"""Fitting a Gaussian-process surrogate to observations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.surrogates.base import (
    FEWEST_RUNS,
    MOST_FITTED,
    NOTABLE_NOISE,
    Diagnostics,
    Observations,
    SignValidation,
    Support,
    Surrogate,
    Task,
)
from riskfield.surrogates.constant import Constant
from riskfield.surrogates.gp.averaging import Choice, average, explore
from riskfield.surrogates.gp.classification import classify
from riskfield.surrogates.gp.coordinates import Coordinates, Views
from riskfield.surrogates.gp.ensemble import Ensemble, Member
from riskfield.surrogates.gp.mle import maximum_likelihood
from riskfield.surrogates.gp.posterior import constant
from riskfield.surrogates.gp.surrogate import Classifier, GaussianProcess, Saturating
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.scale import UNSCALED, Scale
from riskfield.surrogates.subset import distinct, has_conflicts, snapped, spread_out
from riskfield.thresholds.surrogates import NOISE_OR_DETAIL, NUMERICAL_OR_DETAIL, SHARED_ERROR

Selection: TypeAlias = Callable[[Views, Array, np.random.Generator], Sequence[Choice]]

_MOST_CENSORED = 240
_MOST_SEARCHED = 250  # runs on which the candidates compete, unless there are many factors
_MOST_VALIDATED = 20_000
# Up to so many runs, an ensemble has so many members. More runs leave θ less uncertain.
_MEMBERS = ((40, 16), (80, 10), (300, 6), (MOST_FITTED, 3))
_RUNS_A_FACTOR = 1.5  # that are needed to learn the factors' effects
_FEWEST_TRUSTED = 8  # runs, however few the factors are


def fit_average(task: Task, observations: Observations) -> Surrogate:
    """A Bayesian average of Gaussian processes that is fitted to the runs.

    It averages over kernels, trends, transforms of the response, and their hyperparameters.
    """
    return _fit(task, observations, partial(_averaged, task))


def fit_most_likely(task: Task, observations: Observations) -> Surrogate:
    """The paper's model: one Student process, with the hyperparameters of highest likelihood."""
    return _fit(task, observations, _most_likely)


def fit_classifier(task: Task, observations: Observations) -> Surrogate:
    """A Gaussian-process classifier of runs that show only the sign of the response.

    `Observations.of_signs` makes such runs. The result is a `Constant` if they are too few, or all
    have one sign.
    """
    x, positive = observations.x, np.isinf(observations.high)
    coordinates = Coordinates.of(task.space, x).last()
    z = snapped(coordinates(x)[0])
    kept = distinct(z, 1.0 * positive)
    if len(kept) < FEWEST_RUNS:
        return _unfitted(task, x.shape[1])
    facts = _facts(task, len(kept))
    if positive.all() or not positive.any():
        return _constant(coordinates, 1.0 if positive.any() else -1.0, facts)
    latent = classify(z[kept], positive[kept])
    signs = SignValidation(latent.chances, latent.log_odds, latent.ensemble.noise() > 0)
    scatter = task.real_noise and bool(latent.ensemble.scatter() > 0)
    facts = replace(facts, signs=signs, model="Gaussian-process classifier")
    return Classifier(coordinates, latent.ensemble, UNSCALED, facts, scatter, task.levels)


def _fit(task: Task, observations: Observations, selection: Selection) -> Surrogate:
    """A Gaussian-process surrogate of the runs with exact values, and then of censored ones.

    `selection` picks the models to average and their hyperparameters, from the exact values alone.
    """
    exact = observations.exact
    plain = _of_values(task, observations.x[exact], observations.low[exact], selection)
    if exact.all() or not isinstance(plain, GaussianProcess):
        return plain
    return _saturating(task, observations, plain)


def _of_values(task: Task, x: Array, y: Array, selection: Selection) -> Surrogate:
    """An average of the processes that `selection` picks for the values y (n,) at x.

    It is a `Constant` if the runs are too few, or never vary.
    """
    if len(y) < FEWEST_RUNS:
        return _unfitted(task, x.shape[1])
    coordinates = Coordinates.of(task.space, x)
    reached = np.append(y, [level for level in task.saturation if np.isfinite(level)])
    scale = Scale(float(reached.min()), float(np.ptp(reached)), task.saturation)
    if np.ptp(y) and len(y) <= MOST_FITTED:
        coordinates = coordinates.with_gains(x, y, task.variables)
    views = [snapped(view) for view in coordinates(x)]
    if len(np.unique(views[0], axis=0)) < FEWEST_RUNS:
        return _unfitted(task, x.shape[1])
    # The last bits depend on the units. Rounding them away keeps the fit the same in any.
    fraction, exponent = np.frexp((y - scale.origin) / (scale.span or 1))
    scaled = np.ldexp(snapped(fraction * 64) / 64, exponent)
    fitted = kept = distinct(views[0], scaled)
    repeatable = len(kept) < len(y) and not has_conflicts(views[0], scaled)
    facts = replace(_facts(task, len(kept)), repeats=len(y) - len(kept), repeatable=repeatable)
    if not scale.span:
        return _constant(coordinates, scale.origin, facts)

    def taken(rows: Indices) -> tuple[Views, Array]:
        return [view[rows] for view in views], scaled[rows]

    held_out, validated = None, kept
    if len(kept) > MOST_FITTED:
        gaps = np.abs(y[kept, None] - np.array(task.limits)).min(axis=1, initial=np.inf)
        appeal = 1 + 1.5 * (gaps <= np.sort(gaps)[len(gaps) // 5])  # denser near the limits
        fitted = kept[spread_out(views[0][kept], MOST_FITTED, appeal)]
        rest = np.setdiff1d(kept, fitted)
        held_out = taken(validated := rest[:: -(-len(rest) // _MOST_VALIDATED)])
        subset = f"a well-spread subset of {MOST_FITTED:,} of the {len(kept):,} runs"
        facts = replace(facts, subset=f"{subset}, and validated on {len(held_out[1]):,} others")
    runs = taken(fitted)
    choices = selection(*runs, np.random.default_rng(task.seed))
    if task.real_noise:
        to_detail, least = NOISE_OR_DETAIL if repeatable else None, 0.0
    else:
        to_detail, least = NUMERICAL_OR_DETAIL, SHARED_ERROR
    ensemble = Ensemble([Member.of(choice, *runs, to_detail, least) for choice in choices], runs[1])
    scatter = task.real_noise and bool(ensemble.scatter() > NOTABLE_NOISE)
    return GaussianProcess(coordinates, ensemble, scale, facts, scatter, x[validated], held_out)


def _saturating(task: Task, observations: Observations, plain: GaussianProcess) -> Saturating:
    """The `plain` process of the exact values, conditioned on the runs on plateaus too.

    It keeps the validation of the plain process.
    """
    ensemble, runs, plateaus = plain.ensemble, plain.facts.runs, []
    open_ends = np.isinf(observations.low), np.isinf(observations.high)
    for level, sign, censored in zip(task.saturation, (-1, 1), open_ends, strict=True):
        if not censored.any():
            continue
        x = np.unique(observations.x[censored], axis=0)
        scaled = plain.scale.scaled(level)
        # Only bounds that the process comes near can move it.
        margins = ensemble.predict(plain.coordinates(x)).margin(scaled, len(ensemble.members))
        order = np.argsort(sign * margins)
        nearest, others = np.split(order, [_MOST_CENSORED // 2])
        others = others[spread_out(plain.coordinates(x[others])[0], _MOST_CENSORED // 2)]
        ensemble = ensemble.censored(plain.coordinates(x[np.append(nearest, others)]), scaled, sign)
        signs = Observations.of_signs(observations.x, ~censored)
        leaving = fit_classifier(Task(task.space, real_noise=False), signs)
        plateaus.append((level, leaving if isinstance(leaving, Classifier) else None))
        runs += len(x)
    facts = replace(
        plain.diagnostics, runs=runs, is_updatable=False, model="censored Gaussian process"
    )
    return Saturating(
        plain.coordinates, ensemble, plain.scale, facts, plain.scatter, tuple(plateaus)
    )


def _facts(task: Task, runs: int) -> Diagnostics:
    needed = max(_FEWEST_TRUSTED, int(_RUNS_A_FACTOR * task.space.size))
    return Diagnostics(runs, needed, saturation=task.saturation)


def _constant(coordinates: Coordinates, value: float, facts: Diagnostics) -> Constant:
    return Constant(value, facts, Support(np.arange(coordinates.factors)), coordinates.first)


def _unfitted(task: Task, width: int) -> Constant:
    """The surrogate for too few runs, which knows nothing. `width` counts factors and settings."""
    return _constant(Coordinates.of(task.space, np.zeros((1, width))), 0.0, _facts(task, 0))


def _most_likely(views: Views, y: Array, rng: np.random.Generator) -> Sequence[Choice]:
    """A list of one model: the γ-exponential process of highest likelihood for the values y.

    It reads `views[0]`, the runs' standardised inputs.
    """
    return [maximum_likelihood(views[0], y, KERNELS["gamma_exponential"], constant, fixed={})]


def _averaged(task: Task, views: Views, y: Array, rng: np.random.Generator) -> Sequence[Choice]:
    """Posterior draws of Gaussian-process models and their hyperparameters, for the values y.

    `views` holds the runs' inputs under each transformation. If the noise is numerical, models that
    could follow fine detail are left out.
    """
    count = max(_MOST_SEARCHED, 4 * views[0].shape[1])
    # A random share keeps close pairs and repeats, which alone tell noise from detail.
    few = np.union1d(spread_out(views[0], count // 2), rng.permutation(len(y))[: count // 2])
    few = np.union1d(few, [y.argmin(), y.argmax()]) if len(y) > count else np.arange(len(y))
    members = next(members for runs, members in _MEMBERS if len(y) <= runs)
    smooth = not task.real_noise
    oblique = not (smooth or task.is_one_of_many)  # it takes 40% of a fit's time
    fits = explore([view[few] for view in views], y[few], rng, smooth=smooth, oblique=oblique)
    return average(fits, members, rng)
