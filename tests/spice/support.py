"""Small decks whose results have closed forms, and what the readers make of one run."""

from riskfield.problem.loading import StudyFile
from riskfield.simulators.output import Readers
from riskfield.simulators.program import Program
from riskfield.study.nominal_run import try_nominal

# v(out) is i1 times 1 kΩ, behind a time constant of 1 µs.
CIRCUIT = """a resistor
.param amps=1m
i1 0 out {amps} ac 1m
r1 out 0 {gauss(1k,0.01,1)}
c1 out 0 1n
"""


def written(folder, commands, names=("v(out)",), cards="", more=""):
    """A study with a limit on each of the names. Its first command is on line 7."""
    block = commands if commands.startswith("*#") else f".control\n{commands}\n.endc"
    (folder / "tb.cir").write_text(f"{CIRCUIT}{block}\n{cards}\n.end\n")
    specs = "".join(f'"{name}".max = 9\n' for name in names)
    (path := folder / "study.toml").write_text(
        f'[netlist]\nfile = "tb.cir"\n[specs]\n{specs}{more}'
    )
    return path


def read(path):
    """What the readers give for each response, at the nominal point."""
    file = StudyFile.load(path)
    readings = Program.of(file).readings
    readers = Readers(readings, try_nominal(file)[1])
    return {name: readers.read(name, reading) for name, reading in readings.items()}
