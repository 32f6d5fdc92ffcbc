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
from riskfield.study.rows import read_runs
problem = rf.Problem.load(sys.argv[1])
started = time.perf_counter()
read_runs(problem, sys.argv[2:])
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


def lines(values, form):
    return "".join(form.format(index, *cells) for index, cells in enumerate(values.tolist(), 1))


def hspice(values):
    names = "$DATA1 SOURCE='HSPICE'\n.TITLE 'x'\n index a b\n y temper alter#\n"
    return [names + lines(values, " {} {:.4e} {:.4e}\n {:.4e} 25 1\n")]


def ltspice(values):
    steps, results = lines(values, ".step a={1:g} b={2:g}\n"), lines(values, "{0}\t{3:g}\n")
    return [f"{steps}Measurement: y\nstep\ty\n{results}"]


def two_files(values):
    factors, responses = lines(values, "{0},{1:g},{2:g}\n"), lines(values, "{0},{3:g}\n")
    return ["run,a,b\n" + factors, "run,y\n" + responses]


def runs_as_columns(values):
    rows = zip("aby", values.T.tolist(), strict=True)
    return ["".join(",".join([name, *map("{:g}".format, cells)]) + "\n" for name, cells in rows)]


def no_header(values):
    return [lines(values, "{1:g},{2:g},{3:g}\n")]


def plain(values):
    return ["a,b,y\n" + no_header(values)[0]]


def written(folder, layout, count):
    """The study, and the files of a table of this many runs."""
    study = folder / "layout.toml"
    study.write_text(
        STUDY + ('\n[table]\ncolumns = ["a", "b", "y"]' if layout is no_header else "")
    )
    paths = []
    for index, text in enumerate(layout(np.random.default_rng(0).standard_normal((count, 3)))):
        paths.append(folder / f"layout-{index}.txt")
        paths[-1].write_text(text)
    return study, *paths


def layouts(folder):
    """Each layout at two sizes, and past its limit on runs."""
    heading("Layout", "Runs", "Reading, s", "Ten times the runs, s", "Too many", "Refusal, s")
    for layout in (plain, hspice, ltspice, two_files, no_header, runs_as_columns):
        count, too_many = (490, 5_100) if layout is runs_as_columns else (20_000, 2_100_000)
        small, large = (
            float(measured(sys.executable, "-c", READ, *written(folder, layout, size)).output)
            for size in (count, 10 * count)
        )
        done = measured(*RISKFIELD, "assess", *written(folder, layout, too_many))
        assert done.status == 2 and "past the limit" in done.output, done.output
        name = layout.__name__.replace("_", " ")
        row(name, f"{count:,}", small, large, f"{too_many:,}", done.seconds)


def too_large(folder):
    """A file past each limit."""
    with (folder / "bytes.csv").open("wb") as stream:
        stream.truncate(501_000_000)
    (folder / "rows.csv").write_text("a,b,y\n" + "1,2,3\n" * 2_100_000)
    (folder / "columns.csv").write_text(("a,b,y" + ",z" * 6000 + "\n") * 1000)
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
        layouts(Path(name))
        refusals(Path(name))
