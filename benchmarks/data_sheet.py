"""A whole data sheet, beside ngspice's own loop: `python -m benchmarks.data_sheet`.

All times are processor time, with children included. ngspice's share of a study is that of its
runs, each taken as the mean of a few of the study's decks run alone.
"""

import argparse
import compileall
import json
import os
import shutil
import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks import benches
from benchmarks.common import RISKFIELD, heading, row
from riskfield.simulators.program import Program, loaded

CASE = Path(__file__).parent.parent / "tests" / "fixtures" / "cases" / "chips" / "data-sheet"
ALLOWED = "0.135%"
PARTS, TIMED_DECKS = 200, 20
GOOD_RISK = 5e-5  # from normal fits to 1,500 native runs at each of the three worst corners
CORNERS = ["typical", "ss", "ff", "sf", "fs"]


def timed(command, folder):
    """A command's processor time, its peak memory in MB, and its output."""
    with tempfile.TemporaryFile("w+") as output:
        child = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        usage = os.wait4(child.pid, 0)[2]
        output.seek(0)
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read()


def op_amp(folder):
    """The case's two-stage amplifier: 12 specs at 45 corners, with 8 draws."""
    benches.ALL["GF180MCU"].fetch()
    shutil.copytree(CASE, folder, dirs_exist_ok=True)
    (folder / "kit").symlink_to(benches.KITS / "gf180mcu" / "models" / "ngspice")
    return folder / "good.toml"


def mirror(folder, units):
    """A current mirror with ten outputs of so many unit devices each: 10 specs at 20 corners."""
    kit, limits = benches.ALL["GF180MCU"], []
    kit.fetch()
    lines = ["* mirror", kit.head.format(kits=benches.KITS).replace("statistical", "typical")]
    lines += [
        ".param headroom=0",
        "Vdd vdd 0 3.3",
        f"Iref vdd g {10 * units}u",
        "Eheld held 0 g 0 1",
    ]
    lines += [kit.device(f"r{unit}", "g g 0 0", "n", 8, 4) for unit in range(units)]
    for output in range(10):
        lines += [f"V{output} o{output} held {{headroom}}"]
        lines += [kit.device(f"o{output}u{n}", f"o{output} g 0 0", "n", 8, 4) for n in range(units)]
        width = (0.045 if output < 2 else 0.15) / units**0.5
        low, high = (10e-6 * units * (1 + sign * width) for sign in (-1, 1))
        limits.append(f"i{output} = {{ min = {low:.5g}, max = {high:.5g} }}")
    lines += [".control", "op", *(f"let i{n} = -i(v{n})\nprint i{n}" for n in range(10))]
    (folder / "deck.cir").write_text("\n".join([*lines, "quit", ".endc", ".end\n"]))
    (folder / "study.toml").write_text(
        '[netlist]\nfile = "deck.cir"\nsections = { typical = "{{corner}}" }\nvary = "mismatch"\n'
        f"[conditions]\ncorner = {CORNERS}\nheadroom = [0, 0.02]\ntemp = [-40, 125]\n[specs]\n"
        + "\n".join(limits)
    )
    return folder / "study.toml"


def native_loop(folder, parts):
    """The time of ngspice's own loop of `PARTS` parts at each corner, scaled up from `parts`."""
    head, _, commands = (folder / "opamp.cir").read_text().partition(".control\n")
    seconds = 0
    for corner, supply, temp in product(CORNERS, (3.0, 3.3, 3.6), (-40, 27, 125)):
        deck = head.replace("ngspice typical", f"ngspice {corner}").replace("=3.3", f"={supply}")
        loop = f"repeat {parts}\nreset\n{commands.partition('quit')[0]}destroy all\nend\nquit"
        (folder / "loop.cir").write_text(
            f"{deck.replace('.temp 27', f'.temp {temp}')}.control\n{loop}\n.endc\n.end\n"
        )
        seconds += timed(["ngspice", "-b", "loop.cir"], folder)[0]
    return seconds * PARTS / parts


def one_deck(path):
    """The mean time of one of a study's runs, in ngspice alone."""
    program, trials = Program.of(loaded(path)), rf.Study.load(path).trials
    (work := path.parent / "alone").mkdir(exist_ok=True)
    seconds = []
    for trial in trials[:: len(trials) // TIMED_DECKS][:TIMED_DECKS]:
        job = program.job(trial.point, "alone")
        for name, (data, _) in job.files.items():
            (work / name).write_bytes(data)
        seconds.append(timed(job.command, work)[0])
    return np.mean(seconds)


def study(title, path, native=None):
    command = [*RISKFIELD, "run", path, "--max-risk", ALLOWED, "--sign-off", "--start-over"]
    seconds, megabytes, output = timed(command, path.parent)
    found = json.loads(timed([*RISKFIELD, "assess", path, "--json"], path.parent)[2])
    theirs, (low, high) = found["runs"] * one_deck(path), found["risk"]["interval"]
    beside = [seconds, theirs, (seconds - theirs) / theirs, seconds / native if native else ""]
    risk = f"{low:.2g} to {high:.2g}"
    row(title, output.partition(":")[0], found["runs"], risk, *beside, round(megabytes))


def scaled(specs, corners):
    """The time and the runs for a function with 8 factors, of whose specs two are near a limit."""
    slopes = np.random.default_rng(0).standard_normal((specs, 8))
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    names = [f"x{i}" for i in range(8)]

    def simulate(point):
        u, t = np.array([point[name] for name in names]), point["t"]
        y = slopes @ u * (1 + 0.1 * t) + 0.01 * u[0] * u[1] + 20 * (t**2 - 1) + 0.1 * t
        return {f"y{i}": value for i, value in enumerate(y)}

    limits = {f"y{i}": rf.Spec(max=4.8 if i < 2 else 40) for i in range(specs)}
    conditions = {"t": np.linspace(-1, 1, corners).tolist()}
    problem = rf.Problem(dict.fromkeys(names, stats.norm()), limits, conditions=conditions)
    started = time.process_time()
    repr(result := rf.Study(problem).run(simulate, max_risk=0.00135))
    row(specs, corners, result.verdict, result.n_runs, time.process_time() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["op-amp", "mirrors", "scaling"])
    parser.add_argument("--native", type=int, default=PARTS, help="parts in the timed loop")
    options = parser.parse_args()
    os.environ |= {"OMP_THREAD_LIMIT": "1", "OMP_NUM_THREADS": "1"}
    compileall.compile_dir(Path(rf.__file__).parent, quiet=1)  # as pip does when it installs
    times = "Seconds", "ngspice's", "Ours over ngspice's", "Of the native loop"
    heading("Study", "Verdict", "Runs", "Risk", *times, "MB")
    if "op-amp" in options.parts:
        with tempfile.TemporaryDirectory() as name:
            good = op_amp(folder := Path(name))
            native = native_loop(folder, options.native)
            study(f"Op-amp, good (a risk of {GOOD_RISK})", good, native)
            study("Op-amp, bad", folder / "bad.toml", native)
    for units in (2, 10) if "mirrors" in options.parts else ():
        with tempfile.TemporaryDirectory() as name:
            study(f"Mirror of {11 * units} devices", mirror(Path(name), units))
    if "scaling" in options.parts:
        heading("Specs", "Corners", "Verdict", "Runs", "Seconds")
        for specs, corners in ((12, 20), (120, 20), (12, 200)):
            scaled(specs, corners)


if __name__ == "__main__":
    main()
