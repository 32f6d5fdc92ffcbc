"""One best set of hyperparameters, by maximum likelihood, as in the paper."""

from dataclasses import replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.surrogates.gp.averaging import Choice
from riskfield.surrogates.gp.candidate import Candidate, fit_candidate
from riskfield.surrogates.gp.hyperparameters import LENGTHS, NOISE, flat, kernel_shape
from riskfield.surrogates.gp.likelihood import Theta
from riskfield.surrogates.gp.posterior import Trend
from riskfield.surrogates.kernels import Kernel
from riskfield.surrogates.subset import has_conflicts, spread_out

_SCOUTED = 200  # runs on which the several starts compete, before one is polished on all


def _one_length(x: Array, y: Array, theta: Theta, rng: np.random.Generator) -> list[Theta]:
    return [{"lengths": np.array([length])} for length in (-1.0, 0.0, 1.0, 2.0)]


def maximum_likelihood(
    x: Array,
    y: Array,
    kernel: Kernel,
    trend: Trend,
    *,
    fixed: Theta,
    student: bool = True,
    isotropic: bool = False,
    starts: int = 3,
) -> Choice:
    """The model whose hyperparameters, apart from the `fixed` ones, are likeliest for the runs.

    It has noise only if repeated runs disagree. `student` integrates out the trend and the
    variance, `isotropic` gives all factors one length, and `starts` counts the starting guesses
    that are optimised.
    """
    guesses = _one_length if isotropic else LENGTHS.guesses
    wanted = [
        replace(LENGTHS, penalty=flat, guesses=guesses, polished=starts),
        *kernel_shape(kernel),
    ]
    if has_conflicts(x, y):
        wanted.append(replace(NOISE, penalty=flat))
    free = tuple(entry for entry in wanted if entry.name not in fixed)
    candidate = Candidate(kernel, free, trend, student=student)
    if not free:
        return Choice(candidate, fixed, 1.0)
    rng = np.random.default_rng(0)  # none of these guesses at random
    few = spread_out(x, max(_SCOUTED, 3 * x.shape[1]))
    theta = fit_candidate(candidate, [x[few]], y[few], fixed, rng).theta
    if len(few) < len(x):
        theta = fit_candidate(candidate, [x], y, theta, rng).theta
    return Choice(candidate, theta, 1.0)
