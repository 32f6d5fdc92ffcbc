"""CalculiX's `.dat` file: tables of values at nodes or integration points, each under a title."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.simulators.calculix.blocks import Block, Places, harmonic, listing

_QUANTITIES = {
    **{"displacements": "displacement", "velocities": "velocity", "forces": "force"},
    **{"stresses": "stress", "strains": "strain", "mechanical_strains": "mechanical_strain"},
    **{"equivalent_plastic_strain": "plastic_strain", "temperatures": "temperature"},
    **{"internal_energy_density": "energy_density", "accelerations": "acceleration"},
}
_TENSOR_ORDER = [0, 1, 2, 3, 5, 4]  # it prints xz before yz
_TITLE = re.compile(
    r"(?P<name>[A-Za-z][A-Za-z ]*?) *(?:\((?P<columns>.*)\))? *"
    r"for (?:set (?P<set>\S+) +and |all contact elements and )?time +(?P<time>\S+)"
)
# A line of words, and the rows of numbers below it.
_SECTION = re.compile(r"^ *([A-Za-z(#*].*)\n((?:[ \t]*(?:[-\d].*)?\n)*+)", re.MULTILINE)
_SHORT_EXPONENT = re.compile(r"(\d)([-+]\d{3})\b")  # Fortran drops the E before three digits
_VALUE = re.compile(r"(?<!\S)(?:-?\d*\.\d+\S*|NaN|[-+]?Infinity)")
_SIGNS = re.compile(rb" for (set \S+ +and|all contact elements and) time |O U T P U T|S T E P")
_FREQUENCIES, _BUCKLING = "EIGENVALUEOUTPUT", "BUCKLINGFACTOROUTPUT"


def is_dat(path: Path) -> bool:
    """Other programs name their tables so too."""
    with path.open("rb") as stream:
        head = stream.read(2**16)
    return bool(_SIGNS.search(head)) or (not head.strip() and path.with_suffix(".sta").exists())


def read_dat(path: Path) -> list[Block]:
    text = path.read_text("latin-1")
    if text.strip() and not text.rstrip(" ").endswith("\n"):
        raise InputError("it is cut off in the middle of a line")
    state = _Reading()
    for section in _SECTION.finditer(text):
        state.take(section[1].strip(), section[2])
    return state.blocks


@dataclass
class _Reading:
    """What the headings so far say of the next table. Before version 2.21 none gives the step."""

    blocks: list[Block] = field(default_factory=list)
    step: int | None = None
    mode: int | None = None
    is_harmonic: bool = False
    awaited: str = ""  # the heading of a list of modes, until its rows come
    seen: dict[tuple[str, str], int] = field(default_factory=dict)  # blocks since the last heading
    time: float | None = None

    def take(self, line: str, body: str) -> None:
        heading = line.replace(" ", "")
        if title := _TITLE.fullmatch(line):
            self._table(title, body)
        elif heading in (_FREQUENCIES, _BUCKLING):
            self.awaited, self.mode = heading, None
        elif found := re.fullmatch(r"(STEP|EIGENVALUENUMBER)(\d+)", heading):
            self.step = int(found[2]) if found[1] == "STEP" else self.step
            self._begin(None if found[1] == "STEP" else int(found[2]), is_harmonic=False)
        elif heading.startswith("PARTICIPATIONFACTORSFORFREQUENCY"):
            self._begin(None, is_harmonic=True)
        elif self.awaited and body.strip():
            self._modes(body)

    def _begin(self, mode: int | None, *, is_harmonic: bool) -> None:
        self.mode, self.is_harmonic, self.seen, self.time = mode, is_harmonic, {}, None

    def _modes(self, body: str) -> None:
        places, values = _rows(body, ())
        modes = [*places.values()][-1]  # with cyclic symmetry, a nodal diameter comes first
        if self.awaited == _BUCKLING:
            self.blocks.append(
                listing("buckling", self.step, modes.tolist(), values[:, 0].tolist())
            )
        elif values.shape[1] > 1:  # cycles a unit of time, and then an imaginary part
            cycles = values[:, -2].tolist()
            self.blocks.append(listing("frequency", self.step, modes.tolist(), cycles))
        self.awaited = ""

    def _table(self, title: re.Match[str], body: str) -> None:
        name, time = "_".join(title["name"].lower().split()), float(title["time"])
        key = _QUANTITIES.get(name, name), title["set"] or ""
        is_again = key in self.seen and (self.mode is not None or self._is_complex(key))
        if is_again or self.time not in (None, time):  # another step or increment has begun
            self._begin(None, is_harmonic=False)
        if not body.strip():
            return
        columns = [part.strip() for part in (title["columns"] or "").split(",")]
        count = len(_VALUE.findall(body.lstrip().partition("\n")[0]))
        names = columns[-count:] if len(columns) >= count else range(1, count + 1)
        when = ("time", time) if self.mode is None else ("mode", self.mode)
        block = Block(key[0], [*map(str, names)], partial(_rows, body, columns), when, self.step)
        block = replace(block, set=key[1])
        if self.is_harmonic and key in self.seen:
            self.blocks[self.seen[key]] = harmonic(self.blocks[self.seen[key]], block)
        else:
            self.seen[key], self.time = len(self.blocks), time
            self.blocks.append(block)

    def _is_complex(self, key: tuple[str, str]) -> bool:
        return (self.blocks[self.seen[key]].when or ("",))[0] == "frequency"


def _rows(body: str, columns: Sequence[str]) -> tuple[Places, Array]:
    """A row has whole numbers for its place, then values, and perhaps an orientation's name."""
    lines = [line for line in _SHORT_EXPONENT.sub(r"\1E\2", body).splitlines() if line.strip()]
    first = lines[0].split()
    labels = next(index for index, word in enumerate([*first, ""]) if not word.isdecimal())
    width = labels + len(_VALUE.findall(lines[0]))
    table = np.loadtxt(lines, usecols=range(width), ndmin=2, comments=None)
    places = dict(zip(_place_names(columns), table[:, :labels].T.astype(np.int32), strict=False))
    is_tensor = len(columns) > 6 and columns[-1].endswith("yz") and width - labels == 6
    return places, table[:, labels:][:, _TENSOR_ORDER] if is_tensor else table[:, labels:]


def _place_names(columns: Sequence[str]) -> Iterator[str]:
    is_element = bool(columns) and "elem" in columns[0]
    yield "element" if is_element else "node"
    yield "face" if columns and "face" in columns[0] else "point"
