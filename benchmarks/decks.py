"""Other people's decks, rewritten, against plain ngspice: `python -m benchmarks.decks DECK...`.

Each deck is run as it is in its own folder, so give it a scratch copy of decks that you have read.
Both runs have every draw at nominal, and every vector of every analysis is compared.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import heading, logged, row
from riskfield.simulators.program import Program, loaded
from riskfield.spice import notices
from riskfield.study.equivalence.equivalence import check_netlist
from riskfield.study.nominal_run import nominal_point

# The factor lets a deck with no statistics be a study.
STUDY = '[netlist]\nfile = {}\n[factors]\nrfk = {{ mean = 0, std = 1 }}\n[specs]\nrfy.max = "rfk"\n'
NOMINAL = b"".join(
    b".func %s {a}\n" % call
    for call in (b"agauss(a,b,c)", b"gauss(a,b,c)", b"aunif(a,b)", b"unif(a,b)")
)
SAVE = """
.control
{run}
set filetype=binary
unset appendwrite
foreach plot $plots
setplot $plot
write {folder}/{{$plot}}.raw
end
quit
.endc
"""
SECONDS = 30  # for a plain run
SAME = 1e-3  # of a vector's range of sizes: ngspice's own tolerance


def vectors(deck, folder, original):
    """Every vector that ngspice ends with, by its analysis and name."""
    with tempfile.TemporaryDirectory() as saved, tempfile.NamedTemporaryFile(dir=folder) as file:
        title, _, body = deck.partition(b"\n")
        body = re.sub(rb"(?im)^\s*(quit|exit)\b.*", b"", body)
        has_commands = re.search(rb"(?im)^\s*\.control", original)
        save = SAVE.format(run="" if has_commands else "run", folder=saved).encode()
        Path(file.name).write_bytes(title + b"\n" + NOMINAL + body + save)
        command = ["ngspice", "-b", file.name]
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        subprocess.run(command, cwd=folder, timeout=SECONDS, check=False, **quiet)
        paths = (path for path in Path(saved).iterdir() if path.stem != "const")
        return {(path.stem, name): values for path in paths for name, values in read_raw(path)}


def read_raw(path):
    head, _, data = path.read_bytes().partition(b"Binary:\n")
    names = re.findall(rb"(?m)^\t\d+\t(\S+)", head)
    table = np.frombuffer(data, complex if b"complex" in head else float).reshape(-1, len(names))
    return zip(names, table.T, strict=True)


def gap(theirs, ours):
    """The largest difference divided by a vector's size. Where time steps differ, at its ends."""
    if len(theirs) != len(ours):
        theirs, ours = theirs[[0, -1]], ours[[0, -1]]
    return float(np.nan_to_num(np.abs(theirs - ours).max() / (np.abs(theirs).max() + 1e-6)))


def tried(name):
    deck = Path(name)
    try:
        theirs = vectors(original := deck.read_bytes(), deck.parent, original)
    except subprocess.TimeoutExpired:
        return {"outcome": "too slow", "why": ""}
    if not theirs:
        return {"outcome": "ngspice fails", "why": ""}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "study.toml").write_text(STUDY.format(json.dumps(name)))
        try:
            check_netlist(file := loaded(path))
        except rf.InputError as error:
            return {"outcome": "refused", "why": str(error).replace(folder, "")[:400]}
        rewritten = Program.of(file).decks[0]
        for own, data in (files := rewritten.files(nominal_point(file.problem))).items():
            (Path(folder) / own).write_bytes(data)
        ours = vectors(files[rewritten.name], folder, original)
    worst = max((gap(theirs[key], ours[key]) if key in ours else 1, key) for key in theirs)
    netlist = file.problem.netlist
    why = f"{len(theirs)} vectors, off by at most {worst[0]:.1g}; {len(netlist.draws)} draws"
    why += "".join(f"; {warning.code}" for warning in notices.warnings(netlist))
    return {"outcome": "equal" if worst[0] < SAME else f"DIFFERS in {worst[1]}", "why": why}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decks", nargs="+", type=Path)
    parser.add_argument("--log", type=Path, help="a file of finished cases, to resume from")
    options = parser.parse_args()
    os.environ["OMP_THREAD_LIMIT"] = "1"  # ngspice's idle threads would starve its neighbour
    found = logged(tried, [(str(deck.resolve()),) for deck in options.decks], options.log)
    heading("Deck", "Outcome", "Details")
    for own in found:
        row(Path(own["key"][0]).name, own["outcome"], own["why"])
    print(f"\n{dict(Counter(own['outcome'] for own in found))}")


if __name__ == "__main__":
    main()
