"""What the benchmarks share: parallel cases, measured child processes, and Markdown tables."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"
RISKFIELD = sys.executable, "-m", "riskfield"


def in_parallel(function, cases, workers=None):
    """`function(*case)` for each case, in order, with one thread in each process."""
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = workers or int(os.environ.get("BENCHMARK_WORKERS", os.cpu_count()))
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        yield from pool.map(function, *zip(*cases, strict=True))


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    status: int
    output: str


def measured(*command, **options):
    """A command's wall time, peak memory, exit status and output."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [*map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return Measured(
        time.perf_counter() - started, usage.ru_maxrss / 1024, process.returncode, output
    )


def row(*cells):
    cells = (f"{cell:.3g}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles):
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def covers(result, truth):
    low, high = result.risk.shortest_interval()
    return low <= truth <= high


def width(result):
    low, high = result.risk.shortest_interval()
    return high - low
