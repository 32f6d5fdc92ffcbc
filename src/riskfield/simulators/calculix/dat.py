"""CalculiX's `.dat` file: headings, and tables of values at nodes or integration points."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.core.files import first_bytes
from riskfield.simulators.calculix.blocks import LOCAL, Block, Places, listing
from riskfield.simulators.calculix.steps import BY_SCRIPT

_QUANTITIES = {
    **{"displacements": "displacement", "velocities": "velocity", "forces": "force"},
    **{"stresses": "stress", "strains": "strain", "mechanical_strains": "mechanical_strain"},
    **{"equivalent_plastic_strain": "plastic_strain", "temperatures": "temperature"},
    **{"internal_energy_density": "energy_density", "accelerations": "acceleration"},
}
# The tables that are understood, from printout.f, and the label that asks for each or its total.
_LABELS = {
    **{"displacement": "U", "velocity": "V", "acceleration": "A", "force": "RF"},
    **{"temperature": "NT", "heat_generation": "RFL", "heat_flux": "HFL", "mass_flows": "MF"},
    **{"static_pressures": "PS", "network_pressures": "PN", "global_coordinates": "COOR"},
    **{"stress": "S", "strain": "E", "mechanical_strain": "ME", "plastic_strain": "PEEQ"},
    **{"energy_density": "ENER", "internal_state_variables": "SDV", "body_heating": "EBHE"},
    **{"internal_energy": "ELSE", "kinetic_energy": "ELKE", "volume": "EVOL", "mass": "EMAS"},
    **{"center_of_gravity": "EMAS", "mass_moment_of_inertia": "EMAS", "surface_flux": "FLUX"},
    **{"mass_moment_of_inertia_about_the_center_of_gravity": "EMAS"},
    **{"contact_stress": "CSTR", "relative_contact_displacement": "CDIS"},
    **{"contact_spring_energy": "CELS", "number_of_contact_elements": "CNUM"},
    **{"contact_print_energy": "CELS"},  # its title in version 2.20
    **{"ductile_damage_initiation": "DUCT", "centrifugal_force": "CENT"},
}
_TENSOR_ORDER = [0, 1, 2, 3, 5, 4]  # it prints xz before yz
_TITLE = re.compile(
    r"(?P<name>[A-Za-z][A-Za-z ]*?) *(?:\((?P<columns>.*)\))? *"
    r"for (?:set (?P<set>\S+) +and |all contact elements and )?time *(?P<time>\S+)"
)
_STATISTICS = re.compile(
    r"statistics for (?P<kind>surface|slave) set (?P<set>[^\s,]+)(?:, master set (?P<master>\S+))?"
    r" +and time *(?P<time>\S+)"
)
# The rows below such a title that are read: how each one's line starts, its name and its columns.
_RESULTANTS = (
    ("total surface force", "_force", slice(0, 3)),
    ("moment about the center of gravity", "_moment", slice(0, 3)),
    ("area,", "", slice(0, 5)),
)
_SIZES = ("area", "normal_force", "shear_force", "torque", "bending_moment")
_HEADING = re.compile(
    r"(STEP|EIGENVALUENUMBER|PARTICIPATIONFACTORSFORFREQUENCY|REALPART$)([-+.\dE]*)(?:\(.*)?"
)
_MARKS = {"STEP": "step", "EIGENVALUENUMBER": "mode", "REALPART": "complex"}
_LISTS = {"EIGENVALUEOUTPUT": "frequency", "BUCKLINGFACTOROUTPUT": "buckling"}
# A line of words, and the rows of numbers below it.
_SECTION = re.compile(
    r"^ *([A-Za-z(#*].*)\n((?:[ \t]*(?:(?:[-\d]|NaN|\+?Infinity).*)?\n)*+)", re.MULTILINE
)
_SHORT_EXPONENT = re.compile(r"(\d)([-+]\d{3})\b")  # Fortran drops the E before three digits
_VALUE = re.compile(r"(?<!\S)(?:-?\d*\.\d+(?:E|[-+])\S*|NaN|[-+]?Infinity)")
_SIGNS = re.compile(rb" for .*and time|O U T P U T|S T E P")


@dataclass(frozen=True)
class Heading:
    """A heading in a `.dat` file: of a step, a mode, a vibration's frequency, or a complex part."""

    kind: str
    value: float


@dataclass(frozen=True)
class Table:
    """One table of values in CalculiX's `.dat` file, and the time in its title.

    A table of eigenfrequencies or buckling factors has no time.
    """

    block: Block
    time: float | None = None


def is_dat(path: Path) -> bool:
    """Whether a `.dat` file is CalculiX's. Other programs use that suffix too."""
    head = first_bytes(path, 2**16)
    return bool(_SIGNS.search(head)) or (not head.strip() and path.with_suffix(".sta").exists())


def read_dat(path: Path) -> Iterator[Heading | Table]:
    """The headings and tables of CalculiX's `.dat` file, in their order."""
    text = path.read_text("latin-1")
    if text.strip() and not text.rstrip(" ").endswith("\n"):
        raise InputError("the file is cut off in the middle of a line")
    awaited = ""  # a list of modes, until its rows come
    surface = None  # the title of a surface's statistics, while its rows come
    for section in _SECTION.finditer(text):
        line = section[1].strip()
        body = section[2]
        packed = line.replace(" ", "")
        if line.startswith("statistics"):
            surface = _STATISTICS.fullmatch(line)
        elif title := _TITLE.fullmatch(line):
            yield Table(_table(title, body), _time(title))
        elif heading := _HEADING.fullmatch(packed):
            yield Heading(_MARKS.get(heading[1], "frequency"), float(heading[2] or 0))
        elif packed in _LISTS:
            awaited = _LISTS[packed]
        elif awaited and body.strip():
            yield Table(_modes(awaited, body))
            awaited = ""
        elif surface and line.startswith(("total normal", "total shear")):
            yield Table(Block(line, (), partial(_rows, body, ())), _time(surface))
            surface = None  # the rows that follow are those of a part of the force
        elif surface:
            yield from _resultants(surface, line, body)


def _time(title: re.Match[str]) -> float:
    return float(_SHORT_EXPONENT.sub(r"\1E\2", title["time"]))


def _modes(quantity: str, body: str) -> Block:
    """The eigenfrequencies, in cycles per unit time, or buckling factors in a table's text."""
    places, values = _rows(body, ())
    numbers = [column for name, column in places.items() if name != LOCAL]
    places = dict(zip(("nodal diameter", "mode")[-len(numbers) :], numbers, strict=True))
    return listing(quantity, places, values[:, 0 if quantity == "buckling" else -2])


def _table(title: re.Match[str], body: str) -> Block:
    name = "_".join(title["name"].lower().split())
    quantity = _QUANTITIES.get(name, name)
    label = _LABELS.get(quantity.removeprefix("total_"), "")
    columns = [part.strip() for part in (title["columns"] or "").split(",")]
    count = len(_VALUE.findall(body.lstrip().partition("\n")[0])) or min(len(body.split()), 1)
    names = columns[len(columns) - count :] if len(columns) >= count else range(1, count + 1)
    block = Block(quantity, [*map(str, names)], partial(_rows, body, columns), label)
    fault = "" if label else f"the file's table of {title['name']} is not read. {BY_SCRIPT}"
    return replace(block, set=title["set"] or "", fault=fault)


def _resultants(title: re.Match[str], line: str, body: str) -> Iterator[Table]:
    """The force, moment or area of a section or a contact pair, from a part of a `.dat` file.

    `title` is the matched `statistics for …` line. `line` is a caption below it, and `body` the
    numbers below that. A caption of another kind gives nothing.
    """
    kind, label = ("section", "SOF") if title["kind"] == "surface" else ("contact", "CF")
    name = "/".join(filter(None, (title["set"], title["master"])))
    for start, ending, columns in _RESULTANTS:
        if line.startswith(start):
            values = _rows(body, ())[1][:, columns]
            components = ("x", "y", "z") if ending else _SIZES[: values.shape[1]]
            block = Block(kind + ending, components, partial(_placeless, values), label, set=name)
            yield Table(block, _time(title))


def _placeless(values: Array) -> tuple[Places, Array]:
    return {}, values


def _rows(body: str, columns: Sequence[str]) -> tuple[Places, Array]:
    """The node or element numbers, by name, and the values in the text `body` of a `.dat` table.

    `columns` are the column names in the table's title. A row has whole numbers that say where it
    is, then values, then a word if it is in local axes.
    """
    lines = [line for line in _SHORT_EXPONENT.sub(r"\1E\2", body).splitlines() if line.strip()]
    first = lines[0].split()
    count = len(_VALUE.findall(lines[0])) or 1
    labels = next((k for k, word in enumerate(first) if not word.isdecimal()), len(first) - 1)
    table = np.loadtxt(lines, usecols=range(labels + count), ndmin=2, comments=None)
    places = dict(zip(_place_names(columns), table[:, :labels].T.astype(np.int32), strict=False))
    if labels:
        places[LOCAL] = np.array([len(line.split()) > labels + count for line in lines])
    is_tensor = len(columns) > 6 and columns[-1].endswith("yz") and count == 6
    return places, table[:, labels:][:, _TENSOR_ORDER] if is_tensor else table[:, labels:]


def _place_names(columns: Sequence[str]) -> Iterator[str]:
    is_element = bool(columns) and "elem" in columns[0]
    yield "element" if is_element else "node"
    yield "face" if columns and "face" in columns[0] else "point"
