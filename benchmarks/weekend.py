"""Kills, faults, busy workers and expiring jobs: `python -m benchmarks.weekend [PART…]`."""

import json
import multiprocessing
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from scipy import integrate, stats

import riskfield as rf
from benchmarks.common import covers, heading, row
from riskfield.core.vector import unpacked
from riskfield.study.storage.store import DATABASE, MIGRATIONS, Store

STUDY = """
factors = { a = { mean = 0, std = 1 }, b = { mean = 0, std = 1 }, c = { mean = 0, std = 1 } }
formulas.peak = "max(y)"
specs.peak.max = 4
[simulator]
command = ["sh", "sim.sh"]
templates = ["sim.sh"]
responses.y.file = "history.csv"
timeout = %s
"""
SCRIPT = """
a={{a}}; b={{b}}; c={{c}}
luck=$(echo $a $b $c | cksum | cut -d' ' -f1)
echo $a $b $c >> ../../../../calls
%s
awk -v a=$a -v b=$b -v c=$c 'BEGIN { y = a + b + sin(2 * c) + 0.2 * c * c; print "time,y"
    for (t = 0; t <= 2000; t++) printf "%%d,%%.12g\\n", t, y - (t / 1000 - 1)^2 }' > history.csv
"""
MISCHIEF = """case $((luck % 15)) in
    0) kill -SEGV $$ ;;
    1) sleep 999 & sleep 999 ;;
    2) head -c 999 /dev/urandom; exit ;;
esac"""
OLD_RUNS = 6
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


def drive(path):
    rf.Study.load(path).run(workers=2)


def write_format_1(database):
    """A store of the first format, with runs that were told."""
    database.parent.mkdir()
    with closing(sqlite3.connect(database)) as store, store:
        for statement in (*MIGRATIONS[0], "PRAGMA user_version = 1"):
            store.execute(statement)
        for a, b, c in np.random.default_rng(0).standard_normal((OLD_RUNS, 3)).tolist():
            y = a + b + np.sin(2 * c) + 0.2 * c * c
            store.execute(
                "INSERT INTO runs VALUES (NULL, ?, 'told', 'done', ?, NULL, 0)",
                [json.dumps({"a": a, "b": b, "c": c}), json.dumps({"y": y})],
            )


def is_format_1(database):
    with closing(sqlite3.connect(database)) as store:
        return store.execute("PRAGMA user_version").fetchone() == (1,)


def killed_study(path, rng, drivers):
    """Its drivers get SIGKILL, up to 200 times. While the store is old, in its first write."""
    write_format_1(database := path.with_suffix(".riskfield") / DATABASE)
    journal, kept, counts = Path(f"{database}-journal"), [], Counter()
    while True:
        kept += [t for t in rf.Study.load(path).trials if t.status == "done"]
        is_aimed = is_format_1(database) and counts["kills"] < 10
        journal.unlink(missing_ok=True)  # reading has rolled back any that held something
        (driver := drivers.Process(target=drive, args=[path])).start()
        while is_aimed and driver.is_alive() and not journal.exists():
            pass
        life = rng.uniform(0, 0.002) if is_aimed else rng.exponential(0.6)
        driver.join(life if counts["kills"] < 200 else None)
        driver.kill()
        driver.join()
        if driver.exitcode != -signal.SIGKILL:
            break
        counts.update(kills=1, migrating=journal.exists() and is_format_1(database))
    assert driver.exitcode == 0
    study, calls = rf.Study.load(path), (path.parent / "calls").read_text().splitlines()
    trials, result = study.trials, study.result()
    store, made = Store(database.parent), trials[OLD_RUNS:]
    assert all(len(unpacked(store.arrays(trial.id))["y"]) == 2001 for trial in made)
    counts.update(
        studies=1,
        runs=len(trials),
        lost=len(set(calls)) + OLD_RUNS - len(trials) + sum(t not in trials for t in kept),
        repeated=len(calls) - len(set(calls)),
        converged=result.stop_reason == "converged",
        covered=bool(covers(result, TRUTH)),
    )
    return counts


def kills(root):
    drivers = multiprocessing.get_context("forkserver")  # so that few kills fall on imports
    drivers.set_forkserver_preload(["riskfield.study.study", "benchmarks.weekend"])
    rng, totals, paths = np.random.default_rng(0), Counter(), studies(root, "sleep 0.5")
    names = "kills", "migrating", "studies", "runs", "lost", "repeated", "converged", "covered"
    heading(*(f"{name.title()} so far" for name in names))
    while totals["kills"] < 1000:
        totals.update(killed_study(next(paths), rng, drivers))
        row(*(int(totals[name]) for name in names))


def flaky(root):
    heading(
        "Runs", "Failed", "Stop", "Mean divided by truth", "Covered", "Warnings", "Processes left"
    )
    for _, path in zip(range(10), studies(root, MISCHIEF, timeout=1), strict=False):
        result = rf.Study.load(path).run(workers=2)
        places = (process.info["cwd"] or "" for process in psutil.process_iter(["cwd"]))
        left, codes = (
            sum(p.startswith(str(root)) for p in places),
            [w.code for w in result.warnings],
        )
        row(result.n_runs, result.failed_runs, *verdict(result), ", ".join(codes), left)


def workers(root):
    """The wait for the last runs counts as idle time."""
    heading("Workers", "Runs", "Seconds", "Busy", "Stop", "Mean divided by truth", "Covered")
    paths = studies(root, "sleep 60")
    for count, precision in ((64, 0.001), (8, 0.1)):  # one spends its budget, and one is short
        study, started = rf.Study.load(next(paths)), time.perf_counter()
        result = study.run(workers=count, precision=precision, budget=500)
        seconds = time.perf_counter() - started
        busy = sum(trial.seconds for trial in study.trials) / (count * seconds)
        row(count, result.n_runs, seconds, f"{busy:.0%}", *verdict(result))


def expiring(root):
    """On Slurm, with jobs of one minute. Start it under tests/queue/one_node.sh."""
    if not shutil.which("sinfo") or subprocess.run("sinfo", capture_output=True).returncode:
        print("\nNo Slurm answers, so no job was left to expire.")
        return
    path = next(studies(root, "echo $SLURM_JOB_ID >> ../../../../jobs; sleep 8", timeout=12))
    with path.open("a") as study:
        print('cluster.system = "slurm"', file=study)
        print('cluster.options = { interface = "lo", walltime = "00:01:00" }', file=study)
    result = rf.Study.load(path).run(workers=2)
    jobs = (path.parent / "jobs").read_text().split()
    heading("Jobs", "Runs begun", "Stored", "Failed", "Stop", "Mean divided by truth", "Covered")
    row(len(set(jobs)), len(jobs), result.n_runs, result.failed_runs, *verdict(result))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kills, flaky, workers, expiring)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as name:
            parts[part](Path(name))
