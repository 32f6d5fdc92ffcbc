"""Fit n runs and judge 10⁶ points, beside the peers: `python -m benchmarks.speed [RUNS…]`.

Each tool gets a new process, every core, and the same runs and points. Imports are not timed.
"""

import json
import os
import signal
import sys
import time
import timeit

import numpy as np

from benchmarks.common import heading, measured, row
from benchmarks.peers import OURS, RADIAL, TOOLS

POINTS = 10**6
FIT_LIMIT, PREDICT_LIMIT = 90, 10  # seconds. Past the second, the rest is scaled from the rate.
PEER_BLOCK = 2000  # points in a call: the peers hold points × runs numbers, or more, at once
SCORED = 20_000  # the first points, on which all tools' Brier losses are taken


def response(x):
    """Smooth and not additive, with fading factors. About a tenth of the points fail."""
    weights = 1 / np.arange(1, x.shape[1] + 1)
    return 1.4 - x @ weights + 0.4 * np.sin(x[:, 0] * x[:, 1]) + 0.3 * np.cos(x[:, 2] + x[:, 3])


def job(tool, runs, factors, points=POINTS):
    fit, rng = TOOLS[tool](), np.random.default_rng(0)
    x, block = rng.standard_normal((runs, factors)), POINTS if tool in OURS else PEER_BLOCK
    signal.alarm(FIT_LIMIT)
    started = time.perf_counter()
    predict = fit(x, response(x))
    fitting, spent, done, losses = time.perf_counter() - started, 0, 0, []
    signal.alarm(0)
    while done < points and (tool in OURS or spent < PREDICT_LIMIT or done < SCORED):
        new, started = rng.standard_normal((block, factors)), time.perf_counter()
        chance = predict(new)
        spent += time.perf_counter() - started
        if done < SCORED:
            losses += [*(chance[:SCORED] - (response(new[:SCORED]) < 0)) ** 2]
        done += block
        del new
    found = {"fit": fitting, "predict": spent * points / done, "scaled": done < points}
    print("\n" + json.dumps({**found, "brier": np.mean(losses)}))


def run_job(*arguments):
    """The job's figures, or None if its fit ran out of time; and the whole process's."""
    code = f"from benchmarks.speed import job; job{arguments}"
    process = measured(sys.executable, "-W", "ignore", "-c", code)
    if process.status == -signal.SIGALRM:
        return None, process
    assert process.status == 0, process.output
    return json.loads(process.output.splitlines()[-1]), process


def main(sizes):
    for tool in OURS:
        run_job(tool, 100, 5)  # compiles the kernels, once for each installation
    speeds, errors = [], []
    heading("Runs", "Factors", "Tool", "Fit, s", "Predict, s", "Peak MB", "Brier loss")
    for runs in sizes:
        for factors in (5, 20):
            totals, losses = {}, {}
            for tool in TOOLS:
                found, process = run_job(tool, runs, factors)
                if found is None:
                    row(runs, factors, tool, f"over {FIT_LIMIT}", "", "", "")
                    totals[tool], losses[tool] = FIT_LIMIT, np.inf
                    continue
                predicting = f"{found['predict']:.3g}" + " *" * found["scaled"]
                cells = found["fit"], predicting, round(process.megabytes), found["brier"]
                row(runs, factors, tool, *cells)
                totals[tool], losses[tool] = found["fit"] + found["predict"], found["brier"]
            seconds, loss = ([figures.pop(tool) for tool in OURS] for figures in (totals, losses))
            fastest, best = min(totals.values()), min(losses.values())
            radial, cell = min(losses[tool] for tool in RADIAL), (runs, factors)
            speeds.append((*cell, *(fastest / s for s in seconds), seconds[0] / floor(runs)))
            errors.append((*cell, loss[0] / radial, *(own / best for own in loss)))
    others = "With our default kernel", "With the squared exponential"
    heading(
        "Runs",
        "Factors",
        "Fastest peer's time divided by ours",
        *others,
        "Ours divided by the floor",
    )
    for cells in speeds:
        row(*cells)
    heading(
        "Runs",
        "Factors",
        "Brier loss divided by the best radial",
        "Divided by the best of all",
        *others,
    )
    for cells in errors:
        row(*cells)


def floor(runs):
    """Seconds for the kernel alone, on every pair of a point and a run, shared among the cores."""
    from riskfield.surrogates.gp.fused import matern52

    block = np.ones(40_000)
    pair = min(timeit.repeat(lambda: matern52(block, 0.0), number=20, repeat=20)) / 20 / block.size
    return pair * runs * POINTS / os.cpu_count()


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [100, 300])
