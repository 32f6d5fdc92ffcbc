"""The kernels of `kernels`, compiled by Numba. Each overwrites r² with correlations in one pass.

Loading Numba takes most of a second, so only large jobs import this module. The exponential and
the logarithm are written out, since calls to the C library's would not be vectorised. Both are good
to a few units in the last place.
"""

import math
from collections.abc import Callable
from functools import cache
from pickle import PickleError
from typing import Any

import numpy as np
from numba import njit

from riskfield.core.arrays import Array

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_LOG_SERIES = tuple(2 / (2 * power + 1) for power in range(9, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


def _compiled(function: Callable[..., Any]) -> Any:
    """The kernel `function`, compiled by Numba at its first call, and cached if the disk allows."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nnan", "nsz"}}

    @cache
    def ready() -> Any:
        signature = "void(float64[::1], float64)"
        try:
            return njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError, EOFError, PickleError):  # no folder, no room, or damage
            return njit(signature, **options)(function)

    return lambda r2, shape: ready()(r2, shape)


@njit(inline="always")
def _exp(x: float) -> Any:
    """The exponential of x, as 2ⁿ exp(r) with |r| ≤ ln 2 / 2."""
    x = max(x, -700.0)
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    n = rounded - _ROUNDER
    r, total = x - n * _LN2_HIGH - n * _LN2_LOW, np.float64(0)
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    return total * np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)


@njit(inline="always")
def _log(x: float) -> Any:
    """The logarithm of x = 2ⁿ m, as n ln 2 + 2 atanh((m − 1)/(m + 1)) with √½ ≤ m < √2."""
    bits = np.float64(max(x, 1e-300)).view(np.int64)
    n = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (n << 52)).view(np.float64)
    t, total = (m - 1) / (m + 1), np.float64(0)
    for coefficient in _LOG_SERIES:
        total = total * (t * t) + coefficient
    return (np.int64(n + _ROUNDER_BITS).view(np.float64) - _ROUNDER) * math.log(2) + t * total


@_compiled
def squared_exponential(r2: Array, shape: float) -> None:
    for i in range(r2.size):
        r2[i] = _exp(-0.5 * max(r2[i], 0.0))


@_compiled
def matern32(r2: Array, shape: float) -> None:
    for i in range(r2.size):
        s = math.sqrt(3 * max(r2[i], 0.0))
        r2[i] = (1 + s) * _exp(-s)


@_compiled
def matern52(r2: Array, shape: float) -> None:
    for i in range(r2.size):
        s = math.sqrt(5 * max(r2[i], 0.0))
        r2[i] = (1 + s + s * s * (1 / 3)) * _exp(-s)


@_compiled
def gamma_exponential(r2: Array, shape: float) -> None:
    for i in range(r2.size):  # two short loops pipeline better than one long one
        r2[i] = _log(r2[i]) * (shape / 2)
    for i in range(r2.size):
        r2[i] = _exp(-_exp(r2[i]))


@_compiled
def rational_quadratic(r2: Array, shape: float) -> None:
    for i in range(r2.size):
        r2[i] = _exp(-shape * _log(1 + max(r2[i], 0.0) * (0.5 / shape)))
