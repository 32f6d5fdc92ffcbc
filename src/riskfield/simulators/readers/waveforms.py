"""Responses among the vectors that ngspice saved, in its binary raw files: one for each plot."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.core.vector import Vector
from riskfield.decks.saving import SWEPT
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.readers.base import Found

_FILE = re.compile(r"riskfield-(?:once|swept)-([a-z]+)(\d*)\.raw")
_OF_AN_ANALYSIS = re.compile(r"(op|ac|dc|tran|noise|sp)(\d*)\.(.+)")
_HEAD = re.compile(rb"Flags: *(\w+).*?No\. Points: *(\d+).*?Variables:\s*\n(.*?)Binary:\r?\n", re.S)


@dataclass(frozen=True)
class Plot:
    kind: str  # such as `tran`
    vectors: dict[str, NDArray[Any]]  # the scale comes first

    def vector(self, name: str) -> Vector | None:
        nodes = re.fullmatch(r"v\((.+),(.+)\)", name)
        parts = [self._values(f"v({n})") for n in nodes.groups()] if nodes else [self._values(name)]
        if any(own is None for own in parts):
            return None
        values = np.subtract(*parts) if nodes else np.asarray(parts[0])  # type: ignore[arg-type]
        axis, scale = next(iter(self.vectors.items()))
        is_real = not np.iscomplexobj(values) or not values.imag.any()
        return Vector(values.real if is_real else values).along(axis, scale.real)

    def _values(self, name: str) -> NDArray[Any] | None:
        """ngspice writes a voltage as v(name), even one that `let` has named."""
        forms = (name, f"v({name})", f"i({name.removesuffix('#branch')})", name[2:-1])
        own = forms if name.startswith("v(") else forms[:-1]
        return next((self.vectors[form] for form in own if form in self.vectors), None)


def _plots(path: Path, kind: str) -> Iterator[Plot]:
    """A plot that was saved several times comes once, as it was last. Its name may be reused."""
    data, end, found = path.read_bytes(), 0, dict[bytes, Plot]()
    while head := _HEAD.search(data, end):
        rows = [line.split() for line in head[3].decode(errors="replace").lower().splitlines()]
        dtype = np.dtype(complex if head[1] == b"complex" else float)
        if (end := head.end() + int(head[2]) * len(rows) * dtype.itemsize) > len(data):
            raise InputError(f"{path.name} is cut off")
        table = np.frombuffer(data, dtype, int(head[2]) * len(rows), head.end())
        columns = table.reshape(-1, len(rows)).T
        sizes = (re.search(r"dims=(\d+)$", row[-1]) for row in rows)
        vectors = {
            row[1]: column[: size and int(size[1])]
            for row, column, size in zip(rows, columns, sizes, strict=True)
        }
        found[b"" if kind == "const" else data[head.end() : end]] = Plot(kind, vectors)
    yield from found.values()


class WaveformReader:
    def __init__(self, folder: Path) -> None:
        named = (_FILE.fullmatch(path.name) for path in (folder / WORK).glob("riskfield-*.raw"))
        self._files = sorted(filter(None, named), key=lambda own: int(own[2] or 0))
        self._work = folder / WORK

    def __bool__(self) -> bool:
        return bool(self._files)

    @cached_property
    def _all(self) -> list[Plot]:
        return [plot for own in self._files for plot in _plots(self._work / own[0], own[1])]

    @property
    def names(self) -> list[str]:
        return list({name: 0 for own in self._all if own.kind != "const" for name in own.vectors})

    def read(self, folder: Path, name: str, reading: Reading) -> Found:
        try:
            vectors = self._vectors("".join(name.lower().split()))
        except InputError as error:
            return Found(fault=str(error), is_unclear=True)
        if not vectors:
            return Found(fault=f"it gives no {name}. {suggestion(name, self.names)}".rstrip("."))
        if len(vectors) > 1:  # a sweep: all of it counts, and it is no longer one curve
            passes = np.repeat(np.arange(len(vectors), dtype=np.int32) + 1, [*map(len, vectors)])
            vectors = [
                Vector(np.concatenate([own.values for own in vectors]), {"analysis": passes})
            ]
        return Found.of(vectors[0], name, reading)

    def _vectors(self, name: str) -> list[Vector]:
        """From each analysis that the name can mean. With no loop, `tran.` means the first."""
        plots = self._all
        if prefixed := _OF_AN_ANALYSIS.fullmatch(name):
            kind, number, name = prefixed.groups()
            plots = [plot for plot in plots if plot.kind == kind]
            if number or not self._files[0][0].startswith(SWEPT):
                plots = plots[int(number or 1) - 1 :][:1]
        found = [(plot.kind, own) for plot in plots if (own := plot.vector(name)) is not None]
        found = [own for own in found if own[0] != "const"] or found
        if len(kinds := dict.fromkeys(kind for kind, _ in found)) > 1:
            choices = listed(f"{kind}.{name}" for kind in kinds)
            raise InputError(f"several analyses give {name}. Say which: {choices}")
        return [vector for _, vector in found]
