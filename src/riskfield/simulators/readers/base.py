"""What every reader gives, and what the readers of text share."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from riskfield.core.vector import Vector
from riskfield.simulators.job import STDERR, STDOUT, WORK, Reading
from riskfield.simulators.outcome import Value, last_of, summary, summary_of
from riskfield.simulators.readers.printed import read_value
from riskfield.tables.numbers import Unclear

MOST_PRINTS = 1_000_000  # of one name


@dataclass(frozen=True)
class Readout:
    """The values that were read for one response from a run's output, or why there are none."""

    values: list[Value | None] = field(default_factory=list)  # in order; None where there was none
    fault: str = ""  # why the last one is missing
    is_unclear: bool = False  # whether it was there, but could not be read with certainty
    vector: Vector | None = None  # if it is an array; `values` then holds only the last
    remark: str = ""  # on what was left out

    @classmethod
    def of(cls, vector: Vector, name: str, reading: Reading, remark: str = "") -> "Readout":
        """The response `name`, from the array `vector` that was read for it.

        A single number with no node, time or other label is kept as a plain number, and not as an
        array. `reading` names the file, for messages, and `remark` tells of any rows left out.
        """
        last = last_of(vector)
        fault = f"{name} is not a number in {reading.file or 'the output'}" if last is None else ""
        is_array = len(vector) > 1 or vector.places
        return cls([last], fault, vector=vector if is_array else None, remark=remark)

    @property
    def summary(self) -> list[Value]:
        return summary(self.values) if self.vector is None else summary_of(self.vector)

    @property
    def array(self) -> Vector | None:
        """The response as an array, if it is one or is a number that was printed several times."""
        if self.vector is None and len(self.values) > 1:
            is_worded = any(isinstance(value, str) for value in self.values)
            if not is_worded:
                return Vector(np.array(self.values, float), repeated=True)
        return self.vector


def places(folder: Path, reading: Reading) -> list[Path]:
    """The files to search for a response, in turn.

    Standard error is second: OpenSees prints there.
    """
    return [folder / WORK / reading.file] if reading.file else [folder / STDOUT, folder / STDERR]


def keep(texts: list[str], text: str) -> None:
    """Append a response's printed `text` to `texts`, or past a million, replace the last one."""
    texts[MOST_PRINTS:] = [text]


def from_texts(texts: list[str], folder: Path, name: str, reading: Reading, sought: str) -> Readout:
    """The values of the response `name`, parsed from the `texts` that a run printed for it.

    `folder` is the run's, and `reading` gives the response's file and unit. If there are no texts,
    `sought` tells the user what was looked for.
    """
    where = reading.file or "the output"
    if not texts:
        is_absent = reading.file and not (folder / WORK / reading.file).exists()
        return Readout(
            fault=f"the simulator wrote no {where}" if is_absent else f"{where} has no {sought}"
        )
    if len(texts) > MOST_PRINTS:
        fault = f"{name} comes over {MOST_PRINTS:,} times in {where}, which is the limit"
        return Readout(fault=fault, is_unclear=True)
    values = [_if_clear(text, reading) for text in texts]
    try:
        last = read_value(texts[-1], reading)
    except Unclear as unclear:
        return Readout(values, f"{name} is not a number in {where}: {unclear}", is_unclear=True)
    return Readout(values, f"{name} is not a number in {where}" if last is None else "")


def _if_clear(text: str, reading: Reading) -> Value | None:
    with suppress(Unclear):
        return read_value(text, reading)
    return None
