"""CalculiX's `.frd` file: values at the nodes, in columns of 12 characters that may touch.

A block's header gives its time and its number of nodes. Each node then has a line that starts with
` -1`, and further lines with ` -2` if it has over six values. ` -3` ends the block.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.core.files import last_bytes
from riskfield.simulators.calculix.blocks import LINEAR, Block, Places, amplitude, listing
from riskfield.simulators.calculix.steps import BY_SCRIPT, Analysis, Job

# The blocks that are understood, from frd.c: each one's quantity, and the label that asks for it.
_KNOWN = {
    "DISP": ("displacement", "U"),
    "VELO": ("velocity", "V"),
    "ACCE": ("acceleration", "A"),
    "FORC": ("force", "RF"),
    "FLUX": ("heat_flux", "HFL"),
    "STRESS": ("stress", "S"),
    "TOSTRAIN": ("strain", "E"),
    "MESTRAIN": ("mechanical_strain", "ME"),
    "PE": ("plastic_strain", "PEEQ"),
    "NDTEMP": ("temperature", "NT"),
    "ENER": ("energy_density", "ENER"),
}
# Those that keep their name. The polar ones hold a modulus and a phase.
_POLAR = {"PDISP": "PU", "PSTRESS": "PHS", "PFORC": "PRF", "PNDTEMP": "PNT", "PCONTAC": "PCON"}
_POLAR |= {"MDISP": "MAXU", "MSTRESS": "MAXS", "MSTRAIN": "MAXE"}
_PLAIN = {"THSTRAIN": "THE", "ZZSTR": "ZZS", "ERROR": "ERR", "HERROR": "HER", "CONTACT": "CSTR"}
_PLAIN |= {"STRNEG": "SNEG", "STRMID": "SMID", "STRPOS": "SPOS", "TOTEMP": "TT", "STTEMP": "TS"}
_PLAIN |= {"MAFLOW": "MF", "TOPRES": "PT", "STPRES": "PS", "DEPTH": "DEPT", "HCRIT": "HCRI"}
_PLAIN |= {name: name for name in ("SDV", "CELS", "RFL", "DUCT")}
_KNOWN |= {name: (name.lower(), label) for name, label in (_POLAR | _PLAIN).items()}
_IMAGINARY = {f"{name[:7]}I": name for name in _KNOWN}
# The digit of each analysis in a block's header, from frdheader.c.
_DIGITS = {Analysis.HISTORY: "01", Analysis.HARMONIC: "1", Analysis.PERIODIC: "1"}
_DIGITS |= {Analysis.MODES: "2", Analysis.COMPLEX_MODES: "3", Analysis.BUCKLING: "4"}
_COMPLEX = (Analysis.HARMONIC, Analysis.COMPLEX_MODES)
_LINE, _WIDTH = 6, 12  # values, and characters of each
_NUMBER = re.compile(rb"-?\d\.\d+E[-+]\d{2,3}(?!\.)|-?NAN|-?INF", re.IGNORECASE)


def is_finished(path: Path) -> bool:
    """Whether an `.frd` file ends with 9999, which CalculiX writes only after its last step."""
    return last_bytes(path, 64).rstrip().endswith(b" 9999")


@dataclass(frozen=True)
class _Header:
    """The header that an `.frd` file's tables share within one increment, frequency or mode."""

    serial: bytes
    digit: str
    value: float  # a time, a frequency or a buckling factor
    step: int | None
    mode: int | None
    diameter: int  # the nodal diameter of a cyclic mode, or -1

    @classmethod
    def of(cls, head: bytes) -> "_Header":
        line = head.splitlines()[-1]
        step = re.search(rb"1PSTEP +\d+ +\d+ +(\d+)", head)
        mode = re.search(rb"1PMODE +(\d+)", head)
        diameter = re.search(rb"1PHID +(\d+)", head)
        return cls(
            serial=line[58:63],
            digit=line[57:58].decode("latin-1"),
            value=float(line[12:24]),
            step=int(step[1]) if step else None,
            mode=int(mode[1]) if mode else None,
            diameter=int(diameter[1]) if diameter else -1,
        )

    def analysis(self, *, is_complex: bool) -> Analysis:
        """The kind of analysis, as far as the `.frd` file alone tells it."""
        if self.digit == "1" and is_complex:
            return Analysis.HARMONIC
        if self.digit == "3" and self.mode is None:
            return Analysis.OTHER
        return next((kind for kind in _DIGITS if self.digit in _DIGITS[kind]), Analysis.OTHER)


@dataclass(frozen=True)
class Frd:
    """The contents of an `.frd` file."""

    data: bytes

    @classmethod
    def load(cls, path: Path) -> "Frd":
        frd = cls(path.read_bytes())
        if b"\0" in frd.data:
            raise InputError(
                "the file is binary. Ask for *NODE FILE and *EL FILE, in place of *NODE OUTPUT and "
                "*ELEMENT OUTPUT"
            )
        if not re.match(rb"\s*1[CP]", frd.data):
            raise InputError("the file is no result file of CalculiX")
        if not is_finished(path):
            raise InputError("the file is cut off, as when an analysis stops short of its end")
        return frd

    def _sections(self, mark: bytes) -> Iterator[tuple[bytes, int, int]]:
        """Each section of the `.frd` file whose header line starts with `mark`.

        It is given as the text from the previous section's end through that line, and the byte
        offsets at which its body starts and ends.
        """
        end = 0
        while (start := self.data.find(b"\n" + mark, end)) >= 0:
            before = max(self.data.rfind(b"\n -3", end, start), end)
            body = self.data.index(b"\n", start + 1) + 1
            if (end := self.data.find(b"\n -3", body - 1)) < 0:
                raise InputError("the file is cut off in the middle of a block")
            yield self.data[before:body], body, end + 1

    def blocks(self, job: Job) -> list[Block]:
        """Every table of results in the file, each with its step and its time, frequency or mode.

        Tables of the eigenfrequencies and buckling factors come last. `job` holds the input deck's
        steps, against which the file is checked.
        """
        blocks: list[Block] = []
        modes: dict[tuple[str, int | None], list[tuple[dict[str, float], float]]] = {}
        step: int | None = None
        buckling_mode = 0
        for state, (header, named) in enumerate(self._states()):
            analysis = header.analysis(is_complex=any(name in _IMAGINARY for name, _ in named))
            if analysis is not Analysis.BUCKLING:
                step = header.step
            elif header.value == 0:  # the reference load, with which the step begins
                step = job.buckling_after(step, header.step)
                buckling_mode = 0
            else:
                buckling_mode += 1
            analysis, fault = _confirmed(analysis, header.digit, job, step)
            when = analysis.when(header.value, header.mode or buckling_mode, header.diameter)
            if analysis.listed and when["mode"] and not fault:
                modes.setdefault((analysis.listed, step), []).append((when, header.value))
            is_complex = analysis in _COMPLEX or "nodal diameter" in when
            for block in _paired(named, job, is_complex=is_complex):
                request = job.request(step, block.label)
                placed = replace(
                    block, when=when, state=state, step=step, fault=fault or block.fault
                )
                blocks.append(replace(placed, set=request.set) if request else placed)
        for (quantity, step), rows in modes.items():
            places = {key: np.array([when[key] for when, _ in rows]) for key in rows[0][0]}
            values = np.array([value for _, value in rows])
            blocks.append(replace(listing(quantity, places, values), step=step, state=len(blocks)))
        return blocks

    def _states(self) -> Iterator[tuple[_Header, list[tuple[str, Block]]]]:
        """For each increment, frequency or mode: its header, and its tables with their names."""
        sections = self._sections(b"  100C")
        for header, group in groupby(sections, lambda section: _Header.of(section[0])):
            yield header, [self._block(*section) for section in group]

    def _block(self, head: bytes, start: int, end: int) -> tuple[str, Block]:
        first = self.data.find(b"\n -1", start - 1, end) + 1 or end
        title, *lines = self.data[start:first].decode("latin-1").splitlines()
        name = title[5:13].strip()
        components = [_slug(line[5:13]) for line in lines if line[5:13].strip() != "ALL"]
        quantity, label = _KNOWN.get(_IMAGINARY.get(name, name), (_slug(name), ""))
        load = partial(self._table, head.splitlines()[-1], first, end, len(components))
        fault = (
            "" if label else f"the file's block {name} is of a kind that is not read. {BY_SCRIPT}"
        )
        return name, Block(quantity, components, load, label, fault=fault)

    def _table(self, header: bytes, start: int, end: int, count: int) -> tuple[Places, Array]:
        lead = 8 if header[73:75].strip() == b"0" else 13  # characters up to a line's first value
        table = _in_columns(self.data, start, end, lead, count)
        nodes, values = table or _by_pattern(self.data[start:end], lead, count)
        if len(nodes) != int(header[24:36]):
            raise InputError(f"a block lists {len(nodes):,} of its {int(header[24:36]):,} nodes")
        return {"node": nodes}, values

    def coordinates(self, nodes: NDArray[Any]) -> Array | None:
        """A row of x, y and z for each node, or None unless the file has one mesh with them all."""
        meshes = list(self._sections(b"    2C"))
        if len(meshes) != 1:
            return None
        head, start, end = meshes[0]
        places, points = self._table(head.splitlines()[-1], start, end, 3)
        order = np.argsort(places["node"])
        rows = order[np.searchsorted(places["node"], nodes, sorter=order) % max(len(order), 1)]
        return points[rows] if np.array_equal(places["node"][rows], nodes) else None

    @cached_property
    def elements(self) -> dict[int, list[int]]:
        """Each element's nodes, as the file numbers them. A shell or beam may now be a solid."""
        elements: dict[int, list[int]] = {}
        for _, start, end in self._sections(b"    3C"):
            for record in (b"\n" + self.data[start:end]).split(b"\n -1")[1:]:
                nodes = record.partition(b"\n")[2].replace(b" -2", b"").split()
                elements[int(record[:10])] = [*map(int, nodes)]
        return elements

    @cached_property
    def version(self) -> tuple[int, ...]:
        """The version of CalculiX that wrote the file, such as (2, 20), or () if not stated."""
        stated = re.search(rb"1UVERSION +Version (\d+)\.(\d+)", self.data[: 2**16])
        return tuple(map(int, stated.groups())) if stated else ()

    @cached_property
    def has_lines_or_faces(self) -> bool:
        """Whether the file's mesh has elements other than solids, whose types are 1 to 6."""
        pattern = re.compile(rb"\n -1.{10} +(?:[789]|1[012]) ")
        return any(pattern.search(self.data, a - 1, b) for _, a, b in self._sections(b"    3C"))


def _confirmed(
    analysis: Analysis, digit: str, job: Job, number: int | None
) -> tuple[Analysis, str]:
    """The kind of analysis of step `number` by the input deck, and an error message or "".

    `analysis` is the kind that the `.frd` file suggests, and is used if `job` has no deck. `digit`
    is the code for it in the file's header. The message comes if the file and the deck disagree, or
    if the kind is unknown or not supported.
    """
    if job.deck is None:
        is_known = analysis is not Analysis.OTHER
        return analysis, "" if is_known else job.needed(
            "the file's kind of analysis cannot be told"
        )
    step = job.step(number)
    if step and step.fault:
        return Analysis.OTHER, step.fault
    if step is None or digit not in _DIGITS[step.analysis]:
        return Analysis.OTHER, job.mismatch(number)
    return step.analysis, ""


def _paired(named: list[tuple[str, Block]], job: Job, *, is_complex: bool) -> Iterator[Block]:
    """The tables of one increment, frequency or mode, with real and imaginary parts joined.

    `named` holds each table with its name in the `.frd` file. Parts are joined only if
    `is_complex`. An imaginary part's name ends in I, but a temperature's is known only by coming
    second.
    """
    parts: dict[str, list[Block]] = {}
    for name, block in named:
        parts.setdefault(_IMAGINARY.get(name, name), []).append(block)
    for name, (real, *others) in parts.items():
        if not is_complex or name in _POLAR:
            yield real
        else:
            is_linear = real.quantity in LINEAR or (name == "NDTEMP" and job.is_thermal)
            yield amplitude(real, others[0] if others and is_linear else None)


def _slug(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_")


def _in_columns(
    data: bytes, start: int, end: int, lead: int, count: int
) -> tuple[NDArray[Any], Array] | None:
    """The node numbers and values of the `.frd` table in `data[start:end]`, read by fixed columns.

    Each node has `count` values, and a line has `lead` characters before its first. The result is
    None if the table does not have the standard layout.
    """
    ending = 2 if data[end - 2 : end] == b"\r\n" else 1
    lines = -(-count // _LINE)
    size = lines * (lead + ending) + count * _WIDTH
    if (end - start) % size:
        return None
    records = np.frombuffer(data, np.uint8, end - start, start).reshape(-1, size)
    if (records[:, -1] != ord("\n")).any():
        return None

    def column(at: int, width: int) -> NDArray[Any]:
        return np.ascontiguousarray(records[:, at : at + width]).view(f"S{width}")[:, 0]

    starts = ((k // _LINE) * (lead + ending) + lead + k * _WIDTH for k in range(count))
    values = np.column_stack([column(at, _WIDTH).astype(float) for at in starts])
    return column(3, lead - 3).astype(np.int32), values


def _by_pattern(body: bytes, lead: int, count: int) -> tuple[NDArray[Any], Array]:
    """The node numbers and values of an `.frd` table, read with a regular expression.

    This is for a table whose columns were moved by three-digit exponents. Each node has `count`
    values, and a line has `lead` characters before its first.
    """
    records = (b"\n" + body).split(b"\n -1")[1:]
    nodes = np.array([int(record[: lead - 3]) for record in records], np.int32)
    values = [_NUMBER.findall(record[lead - 3 :]) for record in records]
    return nodes, np.array(values).astype(float).reshape(len(nodes), count)
