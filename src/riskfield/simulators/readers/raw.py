"""SPICE raw files, binary or ASCII, as ngspice's `rawfile.c` and `outitf.c` write them."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.core.files import first_bytes
from riskfield.core.vector import Vector
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.readers.base import Readout
from riskfield.spice.legend import MARK

_OF_AN_ANALYSIS = re.compile(r"(op|ac|dc|tran|noise|sp)(\d*)\.(.+)")

_NEXT = re.compile(rb"\s*(?:%b ([^\n]*)\n|Title:|\Z)" % MARK.encode())
_HEAD = re.compile(rb"(.*?)^Variables:(.*?)^(Binary|Values):[ \t]*\r?\n", re.S | re.M)
_AFTER_VALUES = re.compile(rb"^(?:Title:|%b)|\Z" % MARK.encode(), re.M)
_KINDS = {
    "transient analysis": "tran",
    "ac analysis": "ac",
    "dc transfer characteristic": "dc",
    "operating point": "op",
    "noise spectral density curves": "noise",
    "integrated noise": "noise",
    "sp analysis": "sp",
}
_SCALE = re.compile(r"time|frequency|([vi]\()?\w+-sweep\)?")


@dataclass(frozen=True, eq=False)
class Plot:
    """One plot of a raw file: the vectors of one analysis, by name."""

    title: str  # such as `Transient Analysis`
    vectors: dict[str, NDArray[Any]]
    in_db: Collection[str] = ()  # the vectors whose type is `decibel`

    @property
    def kind(self) -> str:
        """The analysis that the plot's title names, such as `tran`, or "" for a copied plot."""
        return _KINDS.get(self.title.lower().partition(" - ")[0], "")

    @property
    def scale(self) -> str:
        """The name of the vector that the analysis swept, or "". `setscale` does not change it."""
        if self.title.lower() in ("constants", "anonymous") or self.kind == "op":
            return ""
        first = next(iter(self.vectors)) if self.kind == "dc" else ""
        return next(filter(_SCALE.fullmatch, self.vectors), first)

    def vector(self, name: str) -> Vector | None:
        """The plot's vector of this name, such as `v(out)` or `v(a,b)`, or None.

        Its axis is the swept variable, such as time, if that has the same length and never turns
        back.
        """
        nodes = re.fullmatch(r"v\((.+),(.+)\)", name)
        parts = [self._values(f"v({n})") for n in nodes.groups()] if nodes else [self._values(name)]
        if any(part is None or not len(part) for part in parts):
            return None
        values = np.subtract(*parts) if nodes else np.asarray(parts[0])  # type: ignore[arg-type]
        vector = Vector(values if values.imag.any() else values.real, is_db=name in self.in_db)
        if len(vector) == 1:
            return vector
        if self.scale and len(scale := self.vectors[self.scale].real) == len(vector):
            unit = {"time": "s", "frequency": "Hz"}.get(self.scale, "")
            return replace(vector, places={self.scale: scale}, axis_unit=unit).along(
                self.scale, scale
            )
        return numbered(vector)

    def _values(self, name: str) -> NDArray[Any] | None:
        """The values of the vector `name`, or None. `out` and `v(out)` are one vector.

        So are `v1#branch` and `i(v1)`. ngspice writes every voltage as `v(name)`.
        """
        forms = [name, f"v({name})", f"i({name.removesuffix('#branch')})"]
        if name.startswith("v("):
            forms.append(name[2:-1])
        return next((self.vectors[form] for form in forms if form in self.vectors), None)


def split_analysis(asked: str) -> tuple[str, str, str]:
    """A name's analysis, number and vector: `tran2.V(out)` is (`tran`, `2`, `v(out)`)."""
    name = "".join(asked.lower().split())
    prefix = _OF_AN_ANALYSIS.fullmatch(name)
    return (prefix[1], prefix[2], prefix[3]) if prefix else ("", "", name)


def numbered(vector: Vector) -> Vector:
    """The waveform with its points numbered in place of an axis, for when that is not known."""
    return replace(vector, places={"point": np.arange(len(vector), dtype=np.int32)}, axis="")


def is_raw(path: Path) -> bool:
    start = first_bytes(path, 4096).replace(b"\0", b"")
    return start.startswith(b"Title:") and b"\nPlotname:" in start and b"\nFlags:" in start


def contents(path: Path) -> Iterator[Plot | list[str]]:
    """Each plot in a SPICE raw file, and each line that riskfield had ngspice write between them.

    Such a line tells, for example, which command made a plot. It is given as a list of words.
    """
    data = path.read_bytes()
    if data[1:2] == b"\0":
        raise InputError(f"{path.name} is LTspice's binary raw file, which cannot be read")
    end = 0
    while (start := _NEXT.match(data, end)) and start[0].strip():
        if start[1]:
            end = start.end()
            yield start[1].decode(errors="replace").split()
            continue
        try:
            plot, end = _plot(data, start.end())
        except (ValueError, KeyError, IndexError):
            raise InputError(f"{path.name} is cut off, or is no raw file of ngspice") from None
        yield plot
    if not start:
        raise InputError(f"{path.name} holds more than its heading says")


def _plot(data: bytes, start: int) -> tuple[Plot, int]:
    """The plot at byte `start` of a SPICE raw file's `data`, and the offset at which it ends."""
    if not (head := _HEAD.match(data, start)):
        raise ValueError
    fields = dict(re.findall(r"(?m)^([\w. ]+):[ \t]*(.*?)\s*$", head[1].decode(errors="replace")))
    rows = [line.split() for line in head[2].decode(errors="replace").lower().strip().splitlines()]
    count = int(fields["No. Points"])
    lengths = np.array([_length(row, count) for row in rows])
    dtype = np.dtype(complex if "complex" in fields["Flags"] else float)
    is_written = np.ones((count, len(rows)), bool)
    if "unpadded" in fields["Flags"]:
        is_written = np.arange(count)[:, None] < lengths
    if head[3] == b"Binary":
        values = np.frombuffer(data, dtype, is_written.sum(), head.end())
        end = head.end() + values.nbytes
    else:
        end = next(_AFTER_VALUES.finditer(data, head.end())).start()
        numbers = re.sub(
            rb"(?m)^ *\d+[ \t]+(?=\S)", b"", data[head.end() : end]
        )  # each point's number
        values = np.array(numbers.replace(b",", b" ").split(), float).view(dtype)
    if len(values) != is_written.sum():
        raise ValueError
    table = np.zeros(is_written.shape, dtype)
    table[is_written] = values
    vectors: dict[str, NDArray[Any]] = {}
    for row, column, length in zip(rows, table.T, lengths, strict=True):
        vectors.setdefault(row[1], column[:length])
    return Plot(fields["Plotname"], vectors, [row[1] for row in rows if "decibel" in row[2:3]]), end


def _length(row: list[str], count: int) -> int:
    sizes = (word.removeprefix("dims=").split(",") for word in row if word.startswith("dims="))
    return math.prod(map(int, next(sizes, [str(count)])))


def joined(parts: list[Vector], label: str) -> Vector:
    """Several waveforms end to end, as one array with no axis.

    Each point is tagged with its waveform's number, from 1, under the name `label`, such as `pass`.
    """
    lengths = [len(part) for part in parts]
    places = {label: np.repeat(np.arange(1, len(parts) + 1, dtype=np.int32), lengths)}
    for name in set.intersection(*(set(part.places) for part in parts)):
        places[name] = np.concatenate([part.places[name] for part in parts])
    return Vector(np.concatenate([part.values for part in parts]), places)


class RawReader:
    """Reads a raw file that the study names, once for all the responses of a run."""

    def __init__(self) -> None:
        self._plots = cache(lambda path: [p for p in contents(path) if isinstance(p, Plot)])

    def offered(self, path: Path) -> list[str]:
        return list({name: None for plot in self._plots(path) for name in plot.vectors})

    def read(self, folder: Path, name: str, reading: Reading) -> Readout:
        try:
            vector = self._vector(folder / WORK / str(reading.file), str(reading.result or name))
        except InputError as error:
            return Readout(fault=str(error).rstrip("."), is_unclear=True)
        return Readout.of(replace(vector, source=f"{reading.file}: {vector.source}"), name, reading)

    def _vector(self, path: Path, asked: str) -> Vector:
        """The one vector in a raw file that a name means.

        `tran2.` before a name is the file's second transient plot, and `tran.` its only one.
        """
        plots = self._plots(path)
        kind, ordinal, name = split_analysis(asked)
        vectors = {}
        for index, plot in enumerate(plots):
            number = 1 + sum(earlier.title == plot.title for earlier in plots[:index])
            is_meant = not kind or (kind == plot.kind and ordinal in ("", str(number)))
            if is_meant and (vector := plot.vector(name)) is not None:
                label = f"{plot.kind}{number}.{name}" if plot.kind else f"plot {index + 1}"
                vectors[label] = replace(vector, source=f"{name} of plot {index + 1}, {plot.title}")
        if not vectors:
            raise InputError(f"{path.name} has no {asked}. {suggestion(name, self.offered(path))}")
        if len(vectors) > 1:
            mend = "Have the deck write the plot that you mean to a separate file"
            if choice := next((key for key in vectors if not key.startswith("plot ")), None):
                mend = (
                    f'Say which under [simulator.responses], as in result = "{choice}", or have '
                    "the deck write the plot that you mean to a separate file"
                )
            raise InputError(
                f"several plots in {path.name} have {name}: {listed(list(vectors)[:6])}. {mend}"
            )
        return vectors.popitem()[1]
