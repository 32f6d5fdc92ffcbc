"""Student tail probabilities from a table, to a relative error under 1e-7."""

from functools import lru_cache

import numpy as np
from scipy import special

from riskfield.core.arrays import Array

_NODES = 4096
_DEEPEST = 1e-60  # tails are held at this value, far below any risk that can be sampled


def quantile(df: float, tail: float) -> float:
    """The value that Student's T with `df` degrees of freedom exceeds with probability `tail`."""
    if np.isinf(df):
        return float(-special.ndtri(tail))
    # The inverse beta function stays exact far out, where `stdtrit` gives up.
    share = special.betaincinv(df / 2, 0.5, 2 * tail)
    return float(np.sqrt(df * (1 - share) / share))


@lru_cache(maxsize=64)
def _table(df: float) -> tuple[float, Array]:
    """A table of ln P(T > t) for Student's T with `df` degrees of freedom.

    Its nodes are evenly spaced in ln(1 + t). The results are that spacing, and the coefficients (4,
    cells) of the cubic that interpolates each cell.
    """
    s, step = np.linspace(0, np.log1p(quantile(df, _DEEPEST)), _NODES + 1, retstep=True)
    t = np.expm1(s)
    if np.isinf(df):
        log_tail, log_density = special.log_ndtr(-t), -(t**2 + np.log(2 * np.pi)) / 2
    else:
        log_tail = np.log(special.stdtr(df, -t))
        log_density = -(df + 1) / 2 * np.log1p(t**2 / df) - special.betaln(df / 2, 0.5)
        log_density -= np.log(df) / 2
    slope = -np.exp(log_density - log_tail) * (1 + t) * step
    rise, left, right = np.diff(log_tail), slope[:-1], slope[1:]
    cubics = [left + right - 2 * rise, 3 * rise - 2 * left - right, left, log_tail[:-1]]
    return float(step), np.array(cubics)


def upper_tail(t: Array, df: float) -> Array:
    """P(T > t) for Student's T with `df` degrees of freedom, which may be infinite."""
    step, cubics = _table(float(df))
    place = np.minimum(np.log1p(np.abs(t)) / step, _NODES - 1e-9)
    cell = place.astype(np.intp)
    place -= cell
    log_tail = cubics[0].take(cell)
    for coefficients in cubics[1:]:
        log_tail *= place
        log_tail += coefficients.take(cell)
    tail = np.exp(log_tail)
    return np.where(t < 0, 1 - tail, tail)


def outside(loc: Array, scale: Array, df: float, low: float, high: float) -> Array:
    """The probability that loc + scale × T lies outside [low, high], where T is Student's.

    Either end may be infinite.
    """
    total = np.zeros_like(loc)
    if np.isfinite(low):
        total += upper_tail((loc - low) / scale, df)
    if np.isfinite(high):
        total += upper_tail((high - loc) / scale, df)
    return np.minimum(total, 1)
