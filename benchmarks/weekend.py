"""Kills, a flaky simulator and busy workers: `python -m benchmarks.weekend [PART…]`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import integrate, stats

import riskfield as rf
from benchmarks.common import RISKFIELD, covers, heading, row

STUDY = """
factors = { a = { mean = 0, std = 1 }, b = { mean = 0, std = 1 }, c = { mean = 0, std = 1 } }
specs.y.max = 4
simulator = { command = ["sh", "sim.sh"], templates = ["sim.sh"], timeout = %s }
"""
SCRIPT = """
a={{a}}; b={{b}}; c={{c}}
luck=$(echo $a $b $c | cksum | cut -d' ' -f1)
echo $a $b $c >> ../../../../calls
%s
awk -v a=$a -v b=$b -v c=$c 'BEGIN { printf "y = %%.12g\\n", a + b + sin(2 * c) + 0.2 * c * c }'
"""
MISCHIEF = """case $((luck % 15)) in
    0) kill -SEGV $$ ;;
    1) sleep 999 & sleep 999 ;;
    2) head -c 999 /dev/urandom; exit ;;
esac"""
TRUTH = integrate.quad(
    lambda c: stats.norm.pdf(c) * stats.norm.sf((4 - np.sin(2 * c) - 0.2 * c * c) / 2**0.5), -9, 9
)[0]


def studies(root, middle, timeout=100):
    """New study files, one after another, each with its own seed."""
    for seed in range(1000):
        (folder := root / str(seed)).mkdir()
        (folder / "sim.sh").write_text(SCRIPT % middle)
        (folder / "study.toml").write_text(f"seed = {seed}" + STUDY % timeout)
        yield folder / "study.toml"


def verdict(result):
    return result.stop_reason, result.risk.mean() / TRUTH, "yes" if covers(result, TRUTH) else "no"


def kills(root):
    heading("Kills", "Runs", "Lost", "Repeated", "Stop", "Mean over truth", "Covered")
    rng, left, paths = np.random.default_rng(0), 50, studies(root, "sleep 0.5")
    while left:
        path, count, kept = next(paths), 0, []
        while True:
            command = [*RISKFIELD, "run", path, "--workers", "2"]
            try:  # at its timeout, `run` sends SIGKILL
                subprocess.run(
                    command, capture_output=True, timeout=rng.uniform(0.5, 5) if left else None
                ).check_returncode()
                break
            except subprocess.TimeoutExpired:
                count, left = count + 1, left - 1
                kept += [t for t in rf.Study.load(path).trials if t.status == "done"]
        study, calls = rf.Study.load(path), (path.parent / "calls").read_text().splitlines()
        trials = study.trials
        lost = len(set(calls)) - len(trials) + sum(trial not in trials for trial in kept)
        row(count, len(trials), lost, len(calls) - len(set(calls)), *verdict(study.result()))


def flaky(root):
    heading("Runs", "Failed", "Stop", "Mean over truth", "Covered", "Warnings", "Processes left")
    for _, path in zip(range(10), studies(root, MISCHIEF, timeout=1), strict=False):
        result = rf.Study.load(path).run(workers=2)
        places = (process.info["cwd"] or "" for process in psutil.process_iter(["cwd"]))
        left, codes = (
            sum(p.startswith(str(root)) for p in places),
            [w.code for w in result.warnings],
        )
        row(result.n_runs, result.failed_runs, *verdict(result), ", ".join(codes), left)


def workers(root):
    """Eight workers, and runs of 10 to 30 s. The wait for the last runs counts as idle time."""
    heading("Precision", "Runs", "Seconds", "Busy", "Stop", "Mean over truth", "Covered")
    paths = studies(root, "sleep $((10 + luck % 21))")
    for precision in (0.1, 0.001):  # a short study, and one that spends its budget
        study, started = rf.Study.load(next(paths)), time.perf_counter()
        result = study.run(workers=8, precision=precision, budget=100)
        seconds = time.perf_counter() - started
        busy = sum(trial.seconds for trial in study.trials) / (8 * seconds)
        row(precision, result.n_runs, seconds, f"{busy:.0%}", *verdict(result))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kills, flaky, workers)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as name:
            parts[part](Path(name))
