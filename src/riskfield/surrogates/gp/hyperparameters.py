"""The hyperparameters θ that a candidate model is built from, each with its prior and its guesses.

Factors are standardised and responses lie in [0, 1], so the priors hold in any units.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import gammaln

from riskfield.core.arrays import Array
from riskfield.surrogates.gp.likelihood import Theta
from riskfield.surrogates.gp.pursuit import promising_directions
from riskfield.surrogates.kernels import Kernel

Penalty: TypeAlias = Callable[[Array], tuple[float, Array]]
Guesses: TypeAlias = Callable[[Array, Array, Theta, np.random.Generator], list[Theta]]

LONGEST = 8.0  # ln of a length at which a factor has no effect left
_USUAL_LENGTH = 1.5  # times √D: typical runs are then well correlated with their neighbours
_LENGTH_STD = 1.0  # prior deviation of the mean ln length
_LENGTH_SCATTER = 0.7  # prior scale of one ln length about that mean
_SHORT = 1.0  # in ln length, under the usual one
_SMOOTH = 0.9  # ln of a length: such a process bends about once across the parts
_TAIL_DF = 4  # heavy tails let a few factors matter far more than the rest
_DIRECTION_SCALE = 0.7  # prior scale of |w|


def flat(values: Array) -> tuple[float, Array]:
    """Minus the log density of a flat prior, and its gradient: both are zero."""
    return 0.0, np.zeros_like(values)


@dataclass(frozen=True)
class Hyperparameter:
    """One hyperparameter of a Gaussian process, with its bounds, prior and starting guesses."""

    name: str
    low: float | tuple[float, ...]
    high: float | tuple[float, ...]
    guesses: Guesses  # (x, y, θ so far, rng) to changes of θ that are worth a try
    penalty: Penalty = flat  # minus the log prior density, and its gradient
    step: float = 0.03  # for the curvature by differences
    polished: int = 1  # how many of the best guesses are optimised
    restarts: Guesses | None = None  # guesses at another mode, of which the best is optimised too


def _among(name: str, *values: tuple[float, ...]) -> Guesses:
    """A function that offers each of `values` as a starting guess at the hyperparameter `name`."""
    return lambda x, y, theta, rng: [{name: np.array(value)} for value in values]


def _normal(mean: tuple[float, ...], deviation: tuple[float, ...]) -> Penalty:
    """A function that gives minus the log density of a normal prior, and its gradient.

    The entries are independent, with these means and standard deviations.
    """
    centre, scale = np.array(mean), np.array(deviation)
    constant = float(np.log(scale * np.sqrt(2 * np.pi)).sum())

    def penalty(values: Array) -> tuple[float, Array]:
        z = (values - centre) / scale
        return float(z @ z) / 2 + constant, z / scale

    return penalty


def _student(values: Array, scale: float, size: int) -> tuple[float, Array]:
    """Minus the log density of a spherical Student prior in `size` dimensions, and its slope."""
    width, power = _TAIL_DF * scale**2, (_TAIL_DF + size) / 2
    squared = float(values @ values)
    constant = gammaln(_TAIL_DF / 2) - gammaln(power) + size / 2 * np.log(np.pi * width)
    return power * np.log1p(squared / width) + constant, 2 * power * values / (width + squared)


def _usual_length(factors: int) -> float:
    return float(np.log(_USUAL_LENGTH * np.sqrt(factors)))


def _length_penalty(values: Array) -> tuple[float, Array]:
    """Minus the log prior density of a kernel's ln correlation lengths, and its gradient.

    The prior is normal on their mean, and Student on their differences from it.
    """
    size = len(values)
    mean = values.sum() / size
    z = (mean - _usual_length(size)) / _LENGTH_STD
    scatter, gradient = _student(values - mean, _LENGTH_SCATTER, size - 1)
    return z**2 / 2 + scatter, gradient + z / (_LENGTH_STD * size)


def _length_guesses(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Theta]:
    """Starting guesses at a kernel's ln correlation lengths, for the runs x and y.

    Some are equal for all factors, and some are short for the factors that seem to matter.
    """
    terms = np.column_stack([x, x**2])
    terms -= terms.mean(axis=0)
    effect = ((y @ terms) ** 2 / ((terms**2).sum(axis=0) + 1e-9)).reshape(2, -1).sum(axis=0)
    uneven = -np.log(effect / (effect.max() + 1e-300) + 1e-3) / 2
    even = np.full(x.shape[1], _usual_length(x.shape[1]))
    return [{"lengths": base + more} for base in (even, uneven + 1) for more in (-1.5, -0.5, 0.5)]


def _direction_guesses(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Theta]:
    long = np.full(x.shape[1], _usual_length(x.shape[1]) + 1)
    return [
        {"direction": size * direction, "lengths": lengths}
        for direction in promising_directions(x, y, theta, rng)
        for size in (0.3, 1.5)
        for lengths in (long, np.minimum(theta["lengths"] + 0.5, LONGEST))
    ]


def _smooth_guesses(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Theta]:
    """Starting hyperparameters with long correlation lengths and much noise.

    If the fit so far, `theta`, has a ridge (the prior precision of the trend's slopes), that is
    guessed too. It is relative to the variance of the process, and so moves with the noise.
    """
    smooth = {"lengths": np.full(x.shape[1], _usual_length(x.shape[1]) + 0.5)}
    guesses = [
        smooth | {"noise": np.array([noise]), "ridge": np.array([ridge])}
        for noise in (-4.0, -2.0, 0.0, 2.0, 4.0)
        for ridge in (-noise - 3, -noise)
    ]
    return [{name: guess[name] for name in guess.keys() & {*theta, "noise"}} for guess in guesses]


def _smooth_once(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Theta]:
    """Starting hyperparameters with long correlation lengths and much noise, or none.

    There are none if the fit so far, `theta`, has much noise already, or has more hyperparameters
    than lengths, ridge and noise.
    """
    is_early = theta.keys() <= {"lengths", "ridge", "noise"} and theta["noise"][0] < -1
    return _smooth_guesses(x, y, theta, rng) if is_early else []


def _smooth_if_rough(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Theta]:
    """Starting hyperparameters with long correlation lengths and much noise, or none.

    They are offered only if the fit so far, `theta`, has no noise and a short length. Short lengths
    can mimic noise, and no descent leads from that mode to the smooth one.
    """
    is_rough = "noise" not in theta and theta["lengths"].min() < _usual_length(x.shape[1]) - _SHORT
    return _smooth_guesses(x, y, theta, rng) if is_rough else []


def _direction_penalty(values: Array) -> tuple[float, Array]:
    return _student(values, _DIRECTION_SCALE / np.sqrt(len(values)), len(values))


LENGTHS = Hyperparameter("lengths", -4.0, LONGEST, _length_guesses, _length_penalty)
# For a response whose fine detail is the solver's, such as the steps of a mesh's error.
LONG_LENGTHS = replace(LENGTHS, low=_SMOOTH)
DIRECTION = Hyperparameter(
    "direction", -30, 30, _direction_guesses, _direction_penalty, 3e-4, polished=2
)
_NOISES = _among("noise", (-15,), (-10,), (-6,), (-2,))
NOISE = Hyperparameter("noise", -23, 5, _NOISES, _normal((-8,), (5,)), restarts=_smooth_if_rough)
# A second prior, for a trend with plain scatter on it, beside which the process is small.
SCATTER = Hyperparameter("noise", -23, 9, _NOISES, _normal((3,), (2.5,)), restarts=_smooth_once)
SLOPES = Hyperparameter("ridge", -25, 10, _among("ridge", (-6,), (0,), (3,)), _normal((0,), (4,)))
WARP = Hyperparameter(
    "warp",
    (-1, -25),
    (3, 3),
    _among("warp", (0, -12), (0, -7), (0, -4), (0, -1.5), (0, 1), (2, -1)),
    _normal((0.5, -1), (1, 3)),
    step=1e-3,
)


def kernel_shape(kernel: Kernel) -> tuple[Hyperparameter, ...]:
    """The kernel's shape parameter, if it has one, with a flat prior."""
    if kernel.shapes is None:
        return ()
    low, guess, high = kernel.shapes
    return (Hyperparameter("shape", low, high, _among("shape", (guess,)), step=-1e-3),)
