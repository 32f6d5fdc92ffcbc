"""What a reader is, and what the readers of text share."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from riskfield.simulators.job import STDERR, STDOUT, WORK, Reading
from riskfield.simulators.outcome import Value
from riskfield.simulators.readers.printed import read_value
from riskfield.tables.numbers import Unclear

_MOST_PRINTS = 10_000  # of one name


@dataclass(frozen=True)
class Found:
    """What a run gave of one response."""

    values: list[Value | None] = field(default_factory=list)  # in order; None where there was none
    fault: str = ""  # why the last one is missing
    is_unclear: bool = False  # whether it was there, but could not be read with certainty


class Reader(Protocol):
    def read(self, folder: Path, name: str, reading: Reading) -> Found:
        """A response, from the folder of a run that has ended."""


def places(folder: Path, reading: Reading) -> list[Path]:
    """The files to search, in turn. Standard error comes second: OpenSees prints there."""
    return [folder / WORK / reading.file] if reading.file else [folder / STDOUT, folder / STDERR]


def keep(texts: list[str], text: str) -> None:
    """Add a text. Past the limit, only the last one is kept."""
    texts[_MOST_PRINTS - 1 :] = [text]


def from_texts(texts: list[str], folder: Path, name: str, reading: Reading, sought: str) -> Found:
    """The values in these texts. `sought` tells the user what was looked for, if there are none."""
    where = reading.file or "the output"
    if not texts:
        is_absent = reading.file and not (folder / WORK / reading.file).exists()
        return Found(fault=f"it wrote no {where}" if is_absent else f"{where} has no {sought}")
    values = [_if_clear(text, reading) for text in texts]
    try:
        last = read_value(texts[-1], reading)
    except Unclear as doubt:
        return Found(values, f"{name} is not a number in {where}: {doubt}", is_unclear=True)
    return Found(values, f"{name} is not a number in {where}" if last is None else "")


def _if_clear(text: str, reading: Reading) -> Value | None:
    with suppress(Unclear):
        return read_value(text, reading)
    return None
