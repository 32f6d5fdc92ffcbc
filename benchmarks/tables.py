"""Large tables and refusals: `python -m benchmarks.tables [MIXER.csv]`.

MIXER.csv is the table of 17,149 mixer runs from AvestimehrResearchGroup/AICircuit.
"""

import json
import resource
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl

from benchmarks.common import RISKFIELD, heading, measured, row

STUDY = "[factors]\na = { mean = 0, std = 1 }\nb = { mean = 0, std = 1 }\n[specs]\ny = { max = 3 }"
READ = """
import sys, time, riskfield as rf
from riskfield.study.assess import read_runs
problem = rf.Problem.load(sys.argv[1])
started = time.perf_counter()
read_runs(problem, sys.argv[2])
print(time.perf_counter() - started)
"""


def mixer(folder, path):
    """Each factor is uniform over its grid, and each response must be under its 97th percentile."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    factors, responses = table.dtype.names[:4], table.dtype.names[4:]
    lines = ["[factors]"]
    for name in factors:
        ends = f"low = {table[name].min()}, high = {table[name].max()}"
        lines.append(f'{name} = {{ distribution = "uniform", {ends} }}')
    lines += ["[specs]", *(f"{n} = {{ max = {np.quantile(table[n], 0.97)} }}" for n in responses)]
    (folder / "mixer.toml").write_text("\n".join(lines))
    done = measured(*RISKFIELD, "assess", folder / "mixer.toml", path)
    assert done.status == 0, done.output
    print(f"The mixer took {done.seconds:.1f} s and {done.megabytes:.0f} MB.")


def scaling(folder):
    heading("Rows", "Reading, s", "Peak MB")
    for count in (100_000, 1_000_000):
        values = np.random.default_rng(0).standard_normal((count, 3))
        np.savetxt(folder / "t.csv", values, "%.8g", ",", header="a,b,y", comments="")
        done = measured(sys.executable, "-c", READ, folder / "s.toml", folder / "t.csv")
        row(f"{count:,}", float(done.output), round(done.megabytes))
    done = measured(*RISKFIELD, "assess", folder / "s.toml", folder / "t.csv")
    print(f"\nAssessing the million rows took {done.seconds:.1f} s and {done.megabytes:.0f} MB.")


def too_large(folder):
    """A file past each limit."""
    with (folder / "bytes.csv").open("wb") as stream:
        stream.truncate(501_000_000)
    (folder / "rows.csv").write_text("a,b,y\n" + "1,2,3\n" * 2_100_000)
    (folder / "columns.csv").write_text(("a,b,y" + ",z" * 5000 + "\n") * 1000)
    (folder / "line.csv").write_text("a" * 100_000_000)
    with (
        zipfile.ZipFile(folder / "unpacked.xlsx", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as member,
    ):
        member.writelines([b" " * 10**6] * 501)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["CV300000"] = 1
    book.save(folder / "cells.xlsx")
    return "bytes.csv", "rows.csv", "columns.csv", "line.csv", "unpacked.xlsx", "cells.xlsx"


def refusals(folder):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))

    heading("The limit that is named", "Exit status", "Seconds", "Peak MB")
    for name in too_large(folder):
        done = measured(*RISKFIELD, "assess", folder / "s.toml", folder / name, preexec_fn=cap)
        limit = done.output.partition("limit of ")[2].partition(". ")[0] or json.dumps(done.output)
        row(limit, done.status, done.seconds, round(done.megabytes))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "s.toml").write_text(STUDY)
        for path in sys.argv[1:]:
            mixer(Path(name), path)
        scaling(Path(name))
        refusals(Path(name))
