"""Time and memory on the paths that users take: `python -m benchmarks.overheads`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import riskfield as rf
from benchmarks.common import RISKFIELD, heading, measured, row
from benchmarks.speed import response, run_job
from riskfield.tables.writer import as_csv

REPEATS = 5


def compare(title, ours, other):
    """Two things in turn, each giving its seconds and perhaps its megabytes. Medians count."""
    mine, theirs = zip(*[(ours(), other()) for _ in range(REPEATS)], strict=True)
    (seconds, *memory), (others, *_) = np.median(mine, axis=0), np.median(theirs, axis=0)
    row(title, seconds, others, seconds / others, round(memory[0]) if memory else "")


def command(*words):
    def run():
        process = measured(*words)
        assert process.status == 0, process.output
        return process.seconds, process.megabytes

    return run


def job(*arguments, parts=("fit", "predict")):
    def run():
        found, process = run_job(*arguments)
        return sum(found[part] for part in parts), process.megabytes

    return run


def timed(function):
    def run():
        started = time.perf_counter()
        function()
        return [time.perf_counter() - started]

    return run


def study_files(folder, runs, factors):
    x, names = np.random.default_rng(0).standard_normal((runs, factors)), range(factors)
    lines = "".join(f"x{i} = {{ mean = 0, std = 1 }}\n" for i in names)
    (folder / "s.toml").write_text(f"[factors]\n{lines}[specs]\ny = {{ min = 0 }}\n")
    table = np.column_stack([x, response(x)]).tolist()
    (folder / "runs.csv").write_text(as_csv([*(f"x{i}" for i in names), "y"], table))
    return folder / "s.toml", folder / "runs.csv"


def large_page(folder):
    """2,000 factors at 45 conditions, from 300 runs."""
    rng, names = np.random.default_rng(0), [f"x{i // 4}.m{i % 4}" for i in range(2000)]
    conditions = {"corner": [*"abcde"], "temp": [-40, 27, 125], "vdd": [1.6, 1.8, 2.0]}
    problem = rf.Problem(
        dict.fromkeys(names, stats.norm()), {"y": rf.Spec(max=4.5)}, conditions=conditions
    )
    z = rng.standard_normal((len(names), 300))
    runs = {
        name: np.resize(own, 300) for name, own in pd.DataFrame(problem.conditions.cases).items()
    }
    runs["y"] = z.T @ (1 / np.arange(1, len(names) + 1)) + runs["temp"] / 200 - runs["vdd"] / 4
    result = rf.assess(problem, runs | dict(zip(names, z, strict=True)), max_risk=1e-3)
    repr(result)  # the terminal's summary comes first
    (seconds,) = timed(lambda: result.report(folder / "large.html"))()
    size = (folder / "large.html").stat().st_size / 1e6
    print(f"With 2,000 factors and 45 conditions it has {size:.2f} MB, and adds {seconds:.1f} s.")


def main(folder):
    heading("Ours, against the other", "Ours, s", "The other, s", "Ratio", "Our peak MB")
    assess = *RISKFIELD, "assess", *study_files(folder, 100, 10)
    default, scikit = command(*assess), job("scikit-learn", 100, 10)
    compare("`assess`, 100 runs of 10 factors; scikit-learn's job", default, scikit)
    compare("The same `assess`; with `--method mle`", default, command(*assess, "--method", "mle"))
    report = command(*assess, "--report", page := folder / "report.html")
    compare("With `--report`; without", report, default)
    problem, table = rf.Problem.load(assess[-2]), assess[-1]
    compare(
        "`rf.assess` of those runs; with `mle`",
        timed(lambda: rf.assess(problem, table)),
        timed(lambda: rf.assess(problem, table, method="mle")),
    )
    path, table = study_files(folder, 60, 6)
    problem = rf.Problem.load(path)
    compare(
        "Choosing a run at 60 runs of 6 factors; `rf.assess`",
        timed(lambda: rf.Study(problem, runs=table).ask()),
        timed(lambda: rf.assess(problem, table)),
    )
    compare(
        "Judging 10⁷ points at 1,000 runs; 10⁶",
        job("riskfield", 1000, 5, 10**7, parts=["predict"]),
        job("riskfield", 1000, 5, 10**6, parts=["predict"]),
    )
    compare(
        "`riskfield --help`; `import scipy.stats`",
        command(*RISKFIELD, "--help"),
        command(sys.executable, "-c", "import scipy.stats"),
    )
    print(f"\nThe report has {page.stat().st_size / 1e6:.2f} MB.")
    large_page(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
