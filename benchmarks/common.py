"""What the benchmarks share: parallel cases, measured child processes, and Markdown tables."""

import json
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy import stats

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"
WIDER = 1.6
RISKFIELD = sys.executable, "-m", "riskfield"


def in_parallel(function, cases, workers=None):
    """`function(*case)` for each case, in order, with one thread in each process."""
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = workers or int(os.environ.get("BENCHMARK_WORKERS", os.cpu_count()))
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        yield from pool.map(function, *zip(*cases, strict=True))


def logged(function, cases, log):
    """Each case's figures, with the case as their `key`. Those that the log has are not redone."""
    found = [*map(json.loads, log.read_text().splitlines())] if log and log.exists() else []
    done = [tuple(figures["key"]) for figures in found]
    left = [case for case in cases if case not in done]
    for case, figures in zip(left, in_parallel(function, left) if left else (), strict=True):
        found.append({"key": list(case), **figures})
        if log:
            with log.open("a") as stream:
                print(json.dumps(found[-1]), file=stream)
    return [figures for figures in found if tuple(figures["key"]) in cases]


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    status: int
    output: str


# A child starts with its parent's peak memory, so a small process stands between.
_METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:], stderr=subprocess.STDOUT)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
print(time.perf_counter() - started, peak, status, file=sys.stderr)
"""


def measured(*command, **options):
    """A command's wall time, peak memory, exit status and output."""
    words = [sys.executable, "-c", _METER, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, check=True, **options)
    seconds, megabytes, status = done.stderr.split()
    return Measured(float(seconds), float(megabytes), int(status), done.stdout)


def answered(*arguments, **options):
    """The JSON result of a riskfield command, without its progress, and its wall time."""
    quietly = "sh", "-c", '"$@" 2> /dev/null', "sh"
    done = measured(*quietly, *RISKFIELD, *arguments, "--json", **options)
    return json.loads(done.output), done.seconds


def row(*cells):
    cells = (f"{cell:.3g}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles):
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def widened(laws, rng, power=21):
    """Values (D, m) that reach far into these laws' tails, and weights that undo that."""
    z = WIDER * stats.norm.ppf(stats.qmc.Sobol(len(laws), rng=rng).random_base2(power) + 2**-31).T
    weights = np.exp(-(z**2).sum(axis=0) * (1 - WIDER**-2) / 2)
    chances = stats.norm.cdf(np.clip(z, -8, 8))
    values = [
        np.array(list(law))[np.searchsorted(np.cumsum([*law.values()])[:-1], own)]
        if isinstance(law, dict)
        else law.ppf(own)
        for law, own in zip(laws, chances, strict=True)
    ]
    return values, weights / weights.sum()


def covers(result, truth):
    low, high = result.risk.bounds
    return low <= truth <= high


def width(result):
    low, high = result.risk.bounds
    return high - low


def covers_when_cut(study, truth):
    """Whether the interval would have held the truth, had a search stopped at 60% of its runs."""
    import riskfield as rf  # a peer's environment may lack it

    kept = study.trials[: max(round(0.6 * len(study.trials)), 8)]
    short = rf.Study(study.problem)
    for trial in (own for own in kept if own.purpose != "audit"):
        short.tell(trial.point, trial.responses)
    return bool(covers(short.result(), truth))
