"""Result files: `python -m benchmarks.results [DECK...]`.

With CalculiX decks, it runs each and compares what the readers give with what the solver printed.
With none, it times the readers on large files.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import heading, in_parallel, measured, row
from riskfield.simulators.calculix.results import Results

SECONDS = 2  # that a deck may take
COMPONENTS = {"displacements": "u{}", "forces": "f{}", "velocities": "v{}"}
READ = "from riskfield.simulators.calculix.results import *; Results(Path({!r})).vector('mises')"
HISTORY = """
[factors]
gain = {{ mean = 1, std = 0.1 }}
[formulas]
room = "(2 if time < 0.5 else 1.3) - gain * y"
[specs]
room = {{ min = 0 }}
[simulator]
command = ["sh", "-c", "cp '{}' history.csv # {{{{gain}}}}"]
[simulator.responses]
time = {{ file = "history.csv" }}
y = {{ file = "history.csv" }}
"""


def printed(path):
    """Each result's rows: its node or element, time and value, and whether in local axes."""
    found, names = {}, []
    for line in path.read_text().splitlines():
        words = line.split()
        if "E I G E N" in line or "B U C K" in line or "F R E Q U E N C Y" in line:
            break  # shapes and complex amplitudes follow
        if " time " in line:
            at = float(words[-1])
            names = (
                [COMPONENTS[words[0]].format(a) for a in "xyz"] if words[0] in COMPONENTS else []
            )
            names += ["sxx", "syy", "szz", "sxy", "sxz", "syz"] * (words[0] == "stresses")
            names += ["temperature"] * (words[0] == "temperatures")
        elif words and words[0].isdecimal():
            values = (re.sub(r"(\d)([-+]\d)", r"\1E\2", w) for w in words if "." in w or w == "NaN")
            for name, value in zip(names, values, strict=False):
                found.setdefault(name, []).append((int(words[0]), at, float(value), "L" in words))
        elif words:
            names = []
    return {name: np.array(rows) for name, rows in found.items()}


def agrees_with_mesh(results, name, rows):
    """At the nodes and times that both files have. None if there are none."""
    own = results.vector(name)
    nodes, times = (np.broadcast_to(own.places[key], len(own)) for key in ("node", "time"))
    mesh = {(n, f"{t:.4e}"): x for n, t, x in zip(nodes, times, own.values, strict=True)}
    last = {(n, f"{t:.4e}"): x for n, t, x, is_local in rows if not is_local}
    pairs = np.array([(mesh[key], x) for key, x in last.items() if key in mesh]).T
    rounding = 1e-10 * results.vector("displacement").values.max()
    return np.allclose(*pairs, 2e-5, rounding, equal_nan=True) if len(pairs) else None


def compared(deck):
    with tempfile.TemporaryDirectory() as name:
        folder, text = Path(name), deck.read_text("latin-1")
        for beside in deck.parent.glob(f"{deck.stem}.*"):
            shutil.copy(beside, folder)
        if not re.search(r"(?i)\*node ?(file|output)", text):
            text = re.sub(r"(?im)^\*end ?step", "*NODE FILE\nU\n*END STEP", text)
        (folder / deck.name).write_text(text, "latin-1")
        try:
            subprocess.run(
                ["ccx", deck.stem], cwd=folder, capture_output=True, timeout=SECONDS, check=True
            )
        except subprocess.SubprocessError:
            return "not run: too slow, or the solver failed"
        return judged(folder / f"{deck.stem}.dat", folder / f"{deck.stem}.frd")


def judged(dat, frd):
    try:
        tables, mesh = Results(dat), Results(frd)
    except rf.InputError as error:
        return f"refused: {error}"
    for results in (tables, mesh):
        for name in results.names:
            try:
                results.vector(name)
            except rf.InputError as error:
                if not re.search("mode shapes|steady vibration|unlike kinds", str(error)):
                    return f"refused: {error}"
    checks = {}
    for name, rows in printed(dat).items():
        values = tables.vector(name).values[: len(rows)]
        checks[name] = np.array_equal(values, rows[:, 2], equal_nan=True)
        if name[0] == "u" and name in mesh.names:
            checks[f"{name} in the mesh"] = agrees_with_mesh(mesh, name, rows)
    if "frequency" in tables.names and "frequency" in mesh.names:
        listed, shapes = (own.vector("frequency").values for own in (tables, mesh))
        near = np.isclose(shapes[:, None], listed, 1e-5, 1e-3 * listed.max())
        checks["frequency"] = near.any(axis=1).all()
    if wrong := [name for name, is_same in checks.items() if is_same is not None and not is_same]:
        return f"DIFFERS: {dat.stem}, in {', '.join(wrong)}"
    if any("mesh" in name and own for name, own in checks.items()) or "frequency" in checks:
        return "both files agree"
    return "the .dat file agrees" if checks else "read, with nothing to compare"


def write_mesh(path, nodes):
    """Displacements and stresses at so many nodes, which take 186 bytes each."""
    values = np.random.default_rng(0).normal(size=(1000, 6))
    with path.open("w") as out:
        out.write("    1C\n")
        for title, count in ((None, 3), ("DISP", 3), ("STRESS", 6)):
            out.write(
                f"{'  100CL  101 1.000000000' if title else '    2C':24}{nodes:12}{0:22}{1:17}\n"
            )
            out.write(f" -4  {title}\n" + " -5  C       \n" * count if title else "")
            lines = ["".join(f"{x:12.5E}" for x in own[:count]) for own in values]
            out.writelines(f" -1{node + 1:10}{lines[node % 1000]}\n" for node in range(nodes))
            out.write(" -3\n")
        out.write(" 9999\n")


def seconds_a_run(folder, points):
    """From a run's start until it is stored, over the first runs, which need no model."""
    (home := folder / str(points)).mkdir()
    t = np.linspace(0, 1, points)
    table = np.column_stack([t, np.sin(9 * t)])
    np.savetxt(home / "whole.csv", table, "%.9g", ",", header="time,y", comments="")
    (home / "study.toml").write_text(HISTORY.format(home / "whole.csv"))
    times = {}
    rf.Study.load(home / "study.toml").run(
        budget=9, progress=lambda now: times.setdefault(now.done, time.perf_counter())
    )
    return np.median(np.diff([times[done] for done in range(2, 9)]))


def speeds():
    heading("Nodes", "File, MB", "Seconds beyond starting", "Peak memory, MB")
    with tempfile.TemporaryDirectory() as name:
        start = measured(sys.executable, "-c", READ.partition(";")[0]).seconds
        for nodes in (55_000, 550_000):
            write_mesh(path := Path(name) / "job.frd", nodes)
            own = measured(sys.executable, "-c", READ.format(str(path)))
            assert not own.status, own.output
            row(
                nodes,
                path.stat().st_size // 10**6,
                f"{own.seconds - start:.2f}",
                round(own.megabytes),
            )
        short, long = (seconds_a_run(Path(name), points) for points in (100, 100_000))
    print(f"\nA history of 100,000 points adds {1e3 * (long - short):.0f} ms a run.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decks", nargs="*", type=Path)
    if not (decks := parser.parse_args().decks):
        return speeds()
    heading("Outcome", "Decks")
    for outcome, count in Counter(in_parallel(compared, [(deck,) for deck in decks])).most_common():
        row(outcome, count)
    return None


if __name__ == "__main__":
    main()
