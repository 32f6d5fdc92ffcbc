"""Work on many points in cache-sized blocks, on threads that do not fight those of BLAS."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from riskfield.core.arrays import Array
from riskfield.core.system import cores

_PAIRS = 200_000  # 1.6 MB stays in cache; with less, threads queue for the interpreter lock
_FEWEST_POINTS = 512  # thinner matrix products lose more than the cache gains
_BLOCKS_PER_THREAD = 2  # with fewer, starting a thread costs more than it saves
_MOST_THREADS = 8  # the interpreter lock leaves nothing to gain beyond


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which BLAS uses one thread.

    Small matrices are faster so, and give the same digits on a machine of any size.
    """
    with _blas().limit(limits=1):
        yield


def thread_count() -> int:
    """The cores that this process may use, or `OMP_NUM_THREADS` if that is fewer."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores(), int(asked) if asked.isdigit() else _MOST_THREADS))


def block_size(runs: int) -> int:
    """How many points to predict at once, so that their correlations with `runs` runs fit cache."""
    return max(_PAIRS // max(runs, 16), _FEWEST_POINTS)


def in_blocks(
    work: Callable[[Array], Array], x: Array, size: int, *, threads: bool = True
) -> Array:
    """The results of `work` on blocks of `size` rows of x, joined along their last axis."""
    first = work(x[:size])
    if len(x) <= size:
        return first
    joined = np.empty((*first.shape[:-1], len(x)))
    joined[..., :size] = first

    def fill(starts: range) -> None:
        for start in starts:
            joined[..., start : start + size] = work(x[start : start + size])

    starts = range(size, len(x), size)
    count = min(thread_count(), len(starts) // _BLOCKS_PER_THREAD) if threads else 1
    if count < 2:
        fill(starts)
    else:
        with one_blas_thread(), ThreadPoolExecutor(count) as pool:
            list(pool.map(fill, [starts[i::count] for i in range(count)]))
    return joined
