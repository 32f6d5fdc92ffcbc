"""CalculiX's `.frd` file: values at the nodes, in columns of 12 characters that may touch.

A block's header gives its time and its number of nodes. Each node then has a line that starts with
` -1`, and further lines with ` -2` if it has over six values. ` -3` ends the block.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.simulators.calculix.blocks import Block, Places, harmonic, listing

_QUANTITIES = {
    **{"DISP": "displacement", "VELO": "velocity", "FORC": "force", "FLUX": "heat_flux"},
    **{"STRESS": "stress", "TOSTRAIN": "strain", "MESTRAIN": "mechanical_strain"},
    **{"PE": "plastic_strain", "NDTEMP": "temperature", "ENER": "energy_density"},
}
_MODAL, _BUCKLING = b"2", b"4"  # a block's kinds of analysis
_LINE, _WIDTH = 6, 12  # values, and characters of each
_NUMBER = re.compile(rb"-?\d\.\d+E[-+]\d{2,3}(?!\.)|-?NAN|-?INF", re.IGNORECASE)


def is_finished(path: Path) -> bool:
    """CalculiX writes a last line of 9999 only when every step has reached its end."""
    with path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - 64))
        return stream.read().rstrip().endswith(b" 9999")


@dataclass(frozen=True)
class Frd:
    data: bytes

    @classmethod
    def load(cls, path: Path) -> "Frd":
        own = cls(path.read_bytes())
        if b"\0" in own.data:
            raise InputError(
                "it is binary. Ask for *NODE FILE and *EL FILE, in place of *NODE OUTPUT and "
                "*ELEMENT OUTPUT"
            )
        if not re.match(rb"\s*1[CP]", own.data):
            raise InputError("it is no result file of CalculiX")
        if not is_finished(path):
            raise InputError("it is cut off, as when an analysis stops short of its end")
        return own

    def _sections(self, mark: bytes) -> Iterator[tuple[bytes, int, int]]:
        """Each header with this mark, after the lines that precede it; and its body's two ends."""
        end = 0
        while (start := self.data.find(b"\n" + mark, end)) >= 0:
            before = max(self.data.rfind(b"\n -3", end, start), end)
            body = self.data.index(b"\n", start + 1) + 1
            if (end := self.data.find(b"\n -3", body - 1)) < 0:
                raise InputError("it is cut off in the middle of a block")
            yield self.data[before:body], body, end + 1

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, names, modes = list[Block](), [""], dict[tuple[str, int], list[Any]]()
        for head, start, end in self._sections(b"  100C"):
            name, block, value = self._block(head, start, end)
            is_imaginary = name == names[-1][:7] + "I" and blocks[-1].when == block.when
            names.append(name)
            if is_imaginary and not block.is_mode:
                blocks[-1] = harmonic(blocks[-1], block)
            elif not is_imaginary:
                blocks.append(block)
            if block.when and block.is_mode and (kind := head.splitlines()[-1][57:58]):
                quantity = "frequency" if kind == _MODAL else "buckling"
                own = modes.setdefault((quantity, block.step or 0), [name, []])
                own[1] += [value] * (name == own[0] and (kind == _MODAL or value != 0))
        lists = (
            listing(quantity, step or None, range(1, len(values) + 1), values)
            for (quantity, step), (_, values) in modes.items()
        )
        return [*blocks, *lists]

    def _block(self, head: bytes, start: int, end: int) -> tuple[str, Block, float]:
        header = head.splitlines()[-1]
        first = self.data.find(b"\n -1", start - 1, end) + 1 or end
        title, *lines = self.data[start:first].decode("latin-1").splitlines()
        name, value = title[5:13].strip(), float(header[12:24])
        components = [_slug(line[5:13]) for line in lines if line[5:13].strip() != "ALL"]
        step = re.findall(rb"1PSTEP +\d+ +\d+ +(\d+)", head)
        mode = re.findall(rb"1PMODE +(\d+)", head) or [header[58:63]]
        is_mode = header[57:58] in (_MODAL, _BUCKLING)
        block = Block(
            _QUANTITIES.get(name, _slug(name)),
            components,
            partial(self._table, header, first, end, len(components)),
            ("mode", int(mode[-1])) if is_mode else ("time", value),
        )
        return name, replace(block, step=int(step[-1]) if step else None), value

    def _table(self, header: bytes, start: int, end: int, count: int) -> tuple[Places, Array]:
        lead = 8 if header[73:75].strip() == b"0" else 13  # characters up to a line's first value
        found = _in_columns(self.data, start, end, lead, count)
        nodes, values = found or _by_pattern(self.data[start:end], lead, count)
        if len(nodes) != int(header[24:36]):
            raise InputError(f"a block lists {len(nodes):,} of its {int(header[24:36]):,} nodes")
        return {"node": nodes}, values

    def coordinates(self, nodes: NDArray[Any]) -> Array | None:
        """Of these nodes (n, 3), if the file has one mesh that holds them all."""
        meshes = list(self._sections(b"    2C"))
        if len(meshes) != 1:
            return None
        head, start, end = meshes[0]
        places, points = self._table(head.splitlines()[-1], start, end, 3)
        order = np.argsort(places["node"])
        rows = order[np.searchsorted(places["node"], nodes, sorter=order) % max(len(order), 1)]
        return points[rows] if np.array_equal(places["node"][rows], nodes) else None

    def nodes_of(self, elements: set[int]) -> set[int]:
        """As the file numbers them: a shell or a beam has been expanded into a solid."""
        nodes, is_in = set[int](), False
        for _, start, end in self._sections(b"    3C"):
            for line in self.data[start:end].splitlines():
                if line.startswith(b" -1"):
                    is_in = int(line[3:13]) in elements
                elif is_in:
                    nodes.update(map(int, line[3:].split()))
        return nodes


def _slug(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_")


def _in_columns(
    data: bytes, start: int, end: int, lead: int, count: int
) -> tuple[NDArray[Any], Array] | None:
    """Nodes and values, if every record has the standard layout."""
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
    """The same for a build that writes three digits of an exponent, which moves the columns."""
    records = (b"\n" + body).split(b"\n -1")[1:]
    nodes = np.array([int(record[: lead - 3]) for record in records], np.int32)
    values = [_NUMBER.findall(record[lead - 3 :]) for record in records]
    return nodes, np.array(values).astype(float).reshape(len(nodes), count)
