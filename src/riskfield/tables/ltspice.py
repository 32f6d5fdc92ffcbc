"""LTspice's stepped log: a `.step` line for each run, then a block for each measure."""

import re
from collections.abc import Iterator, Sequence

from riskfield.errors import InputError
from riskfield.tables.limits import MOST_COLUMNS, too_large
from riskfield.tables.rows import Line, Row

_STEP = re.compile(r"\s*\.step\s+([^\s=]+=.*)", re.IGNORECASE)
_MEASURE = re.compile(r"\s*Measurement:\s*(\S+)", re.IGNORECASE)
_DECIBELS = re.compile(r"\(([^,]+dB),.*\)")  # a result of an AC analysis, with its phase


def fits(head: Sequence[str]) -> bool:
    return any(_STEP.match(line) for line in head)


def rows(lines: Iterator[Line], title: str) -> Iterator[Row]:
    steps: list[tuple[int, dict[str, str]]] = []
    names: dict[str, None] = {}
    measure = None
    for number, line in lines:
        words = line.split()
        if found := _STEP.match(line):
            pairs = (word.partition("=") for word in found[1].split())
            steps.append((number, {name: value for name, _, value in pairs}))
            names |= dict.fromkeys(steps[-1][1])
        elif found := _MEASURE.match(line):
            if (measure := found[1]) in names:
                raise InputError(f"{title}, line {number}: {measure} comes twice. Keep one log.")
            names[measure] = None
        elif measure and len(words) > 1 and words[0].isdecimal():
            if not 0 < int(words[0][:9]) <= len(steps):
                raise InputError(
                    f"{title}, line {number}: step {words[0][:9]} has no `.step` line, so its "
                    "factors are unknown. Give the whole log."
                )
            steps[int(words[0]) - 1][1][measure] = _DECIBELS.sub(r"\1", words[1])
        elif words and words[0].lower() != "step":
            measure = None
        if len(names) > MOST_COLUMNS:
            raise too_large(title, MOST_COLUMNS, "columns")
    yield 0, list(names)
    for number, values in steps:
        yield number, [values.get(name, "") for name in names]
