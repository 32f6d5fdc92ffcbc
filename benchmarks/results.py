"""Result files: `python -m benchmarks.results [--ccx PROGRAM] [--keep FOLDER] [DECK...]`.

With CalculiX decks, it runs a copy of each that asks for the same results in both files, and
compares what the two readers give, step by step. With none, it times the readers on large files.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import heading, in_parallel, measured, row
from riskfield.simulators.calculix.results import Results
from riskfield.simulators.calculix.steps import Job
from riskfield.tables.inp import Deck

REQUESTS = {
    "NODE(FILE|OUTPUT)": "*NODE FILE\n{nodal}\n",
    "(ELFILE|ELEMENTOUTPUT)": "*EL FILE\nS\n",
    "NODEPRINT": "*NODE PRINT, NSET=SOMENODES\n{nodal}\n",
    "ELPRINT": "*EL PRINT, ELSET=SOMEELEMENTS\nS\n",
}
FLAT = "+2D"  # ends the folder of a second run, in which shells and beams keep their nodes
COMPARED = [("ux", "uy", "uz"), ("fx", "fy", "fz"), ("vx", "vy", "vz"), ("temperature",)]
COMPARED += [("mises",), ("frequency",), ("buckling",)]
ABSENT = "it has no|it has that only in step"
OUTCOMES = ("agree", "same states", "one file", "refused", "DIFFER")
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


def with_requests(path, is_flat):
    """The deck's text, with the same results asked for in both files.

    They are added to the first step, and to those whose own requests would replace them.
    """
    cards = Deck.load(path).cards
    keywords = " ".join(card.keyword for card in cards)
    nodal = "U, RF, NT" if re.search("HEATTRANSFER|COUPLEDTEMP", keywords) else "U, RF"
    sets = ""
    for keyword, kind, most in (("NODE", "NSET", 200), ("ELEMENT", "ELSET", 20)):
        rows = [row for card in cards if card.keyword == keyword for _, row in card.rows()]
        if keyword == "ELEMENT":  # a later line may continue an element
            rows = [
                row for card in cards if card.keyword == keyword for _, row in [*card.rows()][:1]
            ]
        numbers = [row[0] for row in rows if row[0].isdecimal()]
        sets += f"*{kind}, {kind}=SOME{keyword}S\n"
        sets += "".join(f"{number},\n" for number in numbers[:: len(numbers) // most + 1])
    text = ""
    is_first = True
    in_step = []
    for card in cards:
        if card.keyword == "STEP":
            text += sets if is_first and "RESTART" not in in_step else ""
            in_step = []
        if card.keyword == "ENDSTEP":
            for pattern, request in REQUESTS.items():
                if is_first or any(re.fullmatch(pattern, keyword) for keyword in in_step):
                    text += request.format(nodal=nodal)
            text += "*NODE FILE, OUTPUT=2D\nU\n" if is_flat and is_first else ""
            is_first = False
        in_step.append(card.keyword)
        text += "".join(f"{line}\n" for line in (card.line, *card.lines))
    return text


def solved(deck, ccx, folder, seconds):
    """Run a copy of the deck, unless an earlier call has. Gives "ran", "failed" or "slow"."""
    mark = folder / "outcome"
    if mark.exists():
        outcome, limit = mark.read_text().split()
        if outcome != "slow" or float(limit) >= seconds:
            return outcome
    folder.mkdir(parents=True, exist_ok=True)
    text = with_requests(deck, folder.name.endswith(FLAT))
    named = re.findall(r"(?i)(?:INPUT|FILE) *= *([\w.]+)", text)
    for path in {*deck.parent.glob(f"{deck.stem}.*"), *(deck.parent / name for name in named)}:
        if path.is_file() and (path.name in named or path.suffix != ".ref"):
            shutil.copy(path, folder)
    (folder / deck.name).write_text(text, errors="surrogateescape")
    try:
        with (folder / "log").open("w") as log:
            subprocess.run(
                [ccx, deck.stem], cwd=folder, stdout=log, stderr=log, timeout=seconds, check=True
            )
        outcome = "failed" if "*ERROR" in (folder / "log").read_text("latin-1") else "ran"
    except subprocess.TimeoutExpired:
        outcome = "slow"
    except subprocess.CalledProcessError:
        outcome = "failed"
    mark.write_text(f"{outcome} {seconds}")
    return outcome


def by_state(vector):
    """Its values by node, for each of its times, frequencies or modes in turn."""
    places = {key: np.broadcast_to(at, len(vector)) for key, at in vector.places.items()}
    keys = [key for key in ("time", "frequency", "nodal diameter", "mode") if key in places]
    whens = np.column_stack([places[key] for key in keys])
    nodes = places.get("node", np.zeros(len(vector), int))
    is_new = (np.diff(whens, axis=0) != 0).any(axis=1)
    for rows in np.split(np.arange(len(vector)), np.flatnonzero(is_new) + 1):
        yield (
            keys,
            whens[rows[0]],
            dict(zip(nodes[rows].tolist(), vector.values[rows], strict=True)),
        )


def whole(results, name, step):
    """A result. That of an axisymmetric model's sector is scaled, as its refusal advises."""
    try:
        return results.vector(name, step=step)
    except rf.InputError as error:
        if f"sector.{name}" not in str(error):
            raise
    return 180 * results.vector(f"sector.{name}", step=step)


def judged(names, tables, mesh, step):
    """How the two files compare in one step, and how many values they share."""
    try:
        pairs = [[whole(file, name, step) for file in (tables, mesh)] for name in names]
    except rf.InputError as error:
        is_absent = re.match(ABSENT, str(error))
        return ("one file", 0, "") if is_absent else ("refused", 0, str(error))
    scale = max(np.abs(np.nan_to_num(printed.values)).max() for printed, _ in pairs)
    count = 0
    for name, (printed, written) in zip(names, pairs, strict=True):
        if np.iscomplexobj(printed.values) != np.iscomplexobj(written.values):
            return "DIFFER", 0, f"{name}: only one is complex"
        states = list(by_state(printed))
        others = list(by_state(written))
        if "nodal diameter" in written.places:  # of each pair of equal modes, the .frd has one
            kept = {tuple(when) for _, when, _ in others}
            states = [state for state in states if tuple(state[1]) in kept]
        if len(states) != len(others):
            return "DIFFER", 0, f"{name}: {len(states)} states against {len(others)}"
        for (keys, when, values), (their_keys, their_when, theirs) in zip(
            states, others, strict=True
        ):
            if keys != their_keys or not np.allclose(when, their_when, 1e-5, 0):
                return "DIFFER", 0, f"{name}: {keys} {when} against {their_keys} {their_when}"
            shared = [(x, theirs[node]) for node, x in values.items() if node in theirs]
            if name == "mises" or not shared:  # integration points are not nodes
                continue
            count += len(shared)
            first, second = np.array(shared).T
            if not np.allclose(first, second, 2e-5, 2e-6 * scale, equal_nan=True):
                worst = np.abs(first - second).argmax()
                return "DIFFER", 0, f"{name} at {when}: {first[worst]} against {second[worst]}"
    return "agree" if count else "same states", count, ""


def kind_of(step, deck):
    words = f"*{step.title}"
    if step.procedure.word("HARMONIC") == "NO":
        words += ", HARMONIC=NO"
    return words + (", cyclic" if deck.named("CYCLICSYMMETRYMODEL") else "")


def has(results, name, step):
    try:
        results.vector(name, step=step)
    except rf.InputError as error:
        return not re.match(ABSENT, str(error))
    return True


def compared(deck, ccx, folder, seconds):
    """For each step and result: its kind of analysis, the outcome, the values and a remark."""
    if (outcome := solved(deck, ccx, folder, seconds)) != "ran":
        return outcome
    job = Job(folder / deck.name)
    try:
        tables, mesh = (Results(folder / f"{deck.stem}{suffix}") for suffix in (".dat", ".frd"))
    except rf.InputError as error:
        return [("Whole file", "refused", 0, str(error))]
    return [
        (kind_of(step, job.deck), *judged(names, tables, mesh, step.number))
        for step in job.steps
        for names in COMPARED
        if any(has(results, names[0], step.number) for results in (tables, mesh))
    ]


def compare(decks, ccx, home, seconds):
    """Print the outcomes by kind of analysis, and then each refusal and difference."""
    cases = [(deck, ccx, home / deck.stem, seconds) for deck in decks]
    thin = (deck for deck in decks if Deck.load(deck).nodes_of_type(r"[BS]\d"))
    cases += [(deck, ccx, home / f"{deck.stem}{FLAT}", seconds) for deck in thin]
    runs = Counter()
    kinds = defaultdict(Counter)
    remarks = defaultdict(set)
    for (_, _, folder, _), rows in zip(cases, in_parallel(compared, cases), strict=True):
        runs[rows if isinstance(rows, str) else "ran", folder.name.endswith(FLAT)] += 1
        for kind, outcome, count, remark in () if isinstance(rows, str) else rows:
            kinds[kind][outcome] += 1
            kinds[kind]["values"] += count
            if remark:
                cause = (
                    re.sub(r"(?<=step )\d+|\S+\.inp", "…", remark)
                    if outcome == "refused"
                    else remark
                )
                remarks[outcome, cause].add(folder.name)
    heading("Decks", "As given", "Again with OUTPUT=2D")
    for outcome in ("ran", "failed", "slow"):
        row(outcome, runs[outcome, False], runs[outcome, True])
    heading("Results in steps of", *OUTCOMES, "Values compared")
    for kind, counts in [*sorted(kinds.items()), ("All", sum(kinds.values(), Counter()))]:
        row(kind, *(counts[column] for column in (*OUTCOMES, "values")))
    heading("Outcome", "Why", "Decks")
    for (outcome, remark), names in sorted(remarks.items()):
        row(outcome, remark, f"{len(names)}: {', '.join(sorted(names)[:5])}")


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
            lines = ["".join(f"{x:12.5E}" for x in six[:count]) for six in values]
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
            cost = measured(sys.executable, "-c", READ.format(str(path)))
            assert not cost.status, cost.output
            row(
                nodes,
                path.stat().st_size // 10**6,
                f"{cost.seconds - start:.2f}",
                round(cost.megabytes),
            )
        short, long = (seconds_a_run(Path(name), points) for points in (100, 100_000))
    print(f"\nA history of 100,000 points adds {1e3 * (long - short):.0f} ms a run.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decks", nargs="*", type=Path)
    parser.add_argument("--ccx", default="ccx", help="the solver")
    parser.add_argument("--keep", type=Path, help="a folder for its runs, which are not made twice")
    parser.add_argument("--seconds", type=float, default=60, help="that a deck may take")
    given = parser.parse_args()
    if not given.decks:
        return speeds()
    with tempfile.TemporaryDirectory() as name:
        return compare(given.decks, given.ccx, given.keep or Path(name), given.seconds)


if __name__ == "__main__":
    main()
