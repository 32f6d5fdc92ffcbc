"""Small problems with known answers, and ways to call real programs."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

import riskfield as rf

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "riskfield"]


def program(name):
    """An outside program's path."""
    return shutil.which(name) or missing(name)


def missing(name):
    """Without an outside program a test is skipped, but in CI it fails."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{name} is not installed")
    pytest.skip(f"{name} is not installed")


def case(name, folder):
    """The study file of a copy of one of the cases, such as `parser/modulo`."""
    return shutil.copytree(FIXTURES / "cases" / name, folder / "case") / "study.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def riskfield(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


def normals(names="ab", correlations=None, **specs):
    specs = specs or {"y": rf.Spec(max=3)}
    return rf.Problem({name: stats.norm() for name in names}, specs, correlations)


def plane(point):
    """With `normals()`, the risk is PLANE_RISK."""
    return {"y": point["a"] + point["b"]}


PLANE_RISK = stats.norm.sf(3 / np.sqrt(2))


def random_table(function, count, names="ab", seed=0, spread=1.0):
    columns = dict(
        zip(names, np.random.default_rng(seed).normal(0, spread, (len(names), count)), strict=True)
    )
    return {**columns, "y": function(*columns.values())}


def codes(result):
    return {warning.code for warning in result.warnings}


def notes(result):
    return {note.code: note.message for note in result.notes}


def holds(risk, truth, level=0.9, width=1.0):
    """Whether the interval holds the truth, and the quoted one is under `width` times it.

    One case in ten should miss the 90% interval. A test that does, and is not about the interval,
    names a wider one. The calibration gate counts the misses.
    """
    low, high = risk.shortest_interval(level)
    return low <= truth <= high and np.ptp(risk.bounds) < width * truth


def shell_study(folder, script, simulator=""):
    """The problem of `plane`, simulated by a shell script that sees $a and $b."""
    (folder / "sim.sh").write_text("a={{a}}; b={{b}}\n" + script + "\n")
    (folder / "study.toml").write_text(
        "[factors]\na = { mean = 0, std = 1 }\nb = { mean = 0, std = 1 }\n"
        "[specs]\ny = { max = 3 }\n"
        f'[simulator]\ncommand = ["sh", "sim.sh"]\ntemplates = ["sim.sh"]\n{simulator}\n'
    )
    return folder / "study.toml"


ADD = """awk -v a=$a -v b=$b 'BEGIN { printf "y = %.15g\\n", a + b }'"""


def with_cheap_script(folder):
    """`shell_study`, with a cheap model that tracks it and reads far too low."""
    section = '[simulator.cheap]\ncommand = ["sh", "low.sh"]\ntemplates = ["low.sh"]\n'
    path = shell_study(folder, ADD, section + "cost = 0.1")
    (folder / "low.sh").write_text((folder / "sim.sh").read_text())
    edit(folder / "low.sh", "a + b", "0.9 * (a + b) - 2")
    return path


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def processes_in(folder):
    """Living processes that work in this folder, or name a place in it."""
    found = []
    for process in psutil.process_iter(["cwd", "cmdline", "status"]):
        words = [process.info["cwd"] or "", *(process.info["cmdline"] or [])]
        if process.info["status"] != psutil.STATUS_ZOMBIE and any(
            w.startswith(str(folder)) for w in words
        ):
            found.append(process)
    return found
