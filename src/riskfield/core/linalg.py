"""Pairwise distances, and a Cholesky factor that survives a singular matrix."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from riskfield.core.arrays import Array

JITTER = 1e-10  # keeps about four good digits in a likelihood's gradient
# Shaves the rounding error off |a|² + |b|² − 2a·b, so that a point is at distance 0 from itself.
_SHAVE = 1 - 2e-15


def inverse_factor(matrix: Array, extra: Array | float, jitter: float) -> tuple[Array, float]:
    """The inverse of a matrix's lower Cholesky factor, and the jitter that the factor needed.

    `extra` and the jitter are added to the diagonal first. The jitter starts at `jitter`, and grows
    until the matrix is positive definite.
    """
    factor, jitter = cholesky(matrix, extra, jitter)
    return dtrtri(factor, lower=True, overwrite_c=True)[0] if len(factor) else factor, jitter


def cholesky(matrix: Array, extra: Array | float, jitter: float) -> tuple[Array, float]:
    """The lower Cholesky factor of `matrix` with `extra` on its diagonal, and the jitter used.

    Jitter is added to the diagonal too. It starts at `jitter`, and grows tenfold until the matrix
    is positive definite.
    """
    while len(matrix):
        padded = matrix.copy()
        padded.flat[:: len(matrix) + 1] += extra + jitter
        factor, failed = dpotrf(padded.T, lower=True, overwrite_a=True)
        if not failed:
            return factor, jitter
        jitter = max(10 * jitter, JITTER)
        if not np.isfinite(jitter):
            raise FloatingPointError("the correlation matrix is not finite")
    return matrix, jitter


def as_rows(a: Array) -> Array:
    """n points in D dimensions, (n, D), as the left factor (n, D + 2) of squared distances.

    `as_rows(a) @ as_columns(b)` is the squared distance from each point of a to each of b.
    """
    rows = np.empty((len(a), a.shape[1] + 2))
    np.multiply(a, -2, out=rows[:, :-2])
    rows[:, -2] = np.einsum("ij,ij->i", a, a) * _SHAVE
    rows[:, -1] = _SHAVE
    return rows


def as_columns(b: Array) -> Array:
    """m points in D dimensions, (m, D), as the right factor (D + 2, m) of squared distances.

    `as_rows(a) @ as_columns(b)` is the squared distance from each point of a to each of b.
    """
    columns = np.empty((b.shape[1] + 2, len(b)))
    columns[:-2] = b.T
    columns[-2] = 1
    np.einsum("ij,ij->j", columns[:-2], columns[:-2], out=columns[-1])
    return columns


def distances(rows: Array, columns: Array) -> Array:
    """The squared distances (n, m) from n points to m, given by `as_rows` and `as_columns`."""
    r2 = rows @ columns
    r2[r2 < 0] = 0
    return r2


def squared_distances(a: Array, b: Array) -> Array:
    """The squared distances (n, m) from each of the n rows of `a` to each of the m rows of `b`."""
    return distances(as_rows(a), as_columns(b))
