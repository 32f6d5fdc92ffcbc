"""LTspice's stepped log: a `.step` line for each run, then a block for each measure."""

import re
from collections.abc import Iterator, Sequence

from riskfield.core.errors import InputError
from riskfield.tables.limits import MOST_COLUMNS, too_large
from riskfield.tables.rows import Line, Row

_STEP = re.compile(r"\s*\.step\s+([^\s=]+=.*)", re.IGNORECASE)
_MEASURE = re.compile(r"\s*Measurement:\s*(\S+)", re.IGNORECASE)
_GAVE_UP = re.compile(r"time step too small|^Analysis failed", re.IGNORECASE)
_DECIBELS = re.compile(r"\(([^,]+)dB,.*\)", re.IGNORECASE)  # from an AC analysis, with its phase


def fits(head: Sequence[str]) -> bool:
    """Whether a file's first lines are those of a stepped LTspice log."""
    return any(_STEP.match(line) for line in head)


def rows(lines: Iterator[Line], title: str) -> Iterator[Row]:
    """The rows of a stepped LTspice log: first the column names, and then one for each `.step`.

    Each comes with its line number. `title` names the file in errors.
    """
    steps: list[tuple[int, dict[str, str]]] = []
    names: dict[str, None] = {}
    aborted: set[int] = set()
    measure = None
    for number, line in lines:
        words = line.strip().split("\t" if "\t" in line.strip() else None)
        if match := _STEP.match(line):
            pairs = (word.partition("=") for word in match[1].split())
            steps.append((number, {name.lower(): value for name, _, value in pairs}))
            names |= dict.fromkeys(steps[-1][1])
        elif match := _MEASURE.match(line):
            if (measure := match[1].lower()) in names:
                raise InputError(f"{title}, line {number}: {measure} comes twice. Keep one log.")
            names[measure] = None
        elif measure and len(words) > 1 and words[0].strip().isdecimal():
            step = int(words[0].strip()[:9])
            if not 0 < step <= len(steps) or measure in steps[step - 1][1]:
                raise InputError(
                    f"{title}, line {number}: step {step} has no `.step` line, or two values of "
                    f"{measure}. Give one whole log."
                )
            value = "failed" if step in aborted else _DECIBELS.sub(r"\1dB", words[1])
            steps[step - 1][1][measure] = value
        elif line.lower().startswith("date:"):  # the closing statistics
            measure = None
        elif not measure and _GAVE_UP.search(line):
            aborted.add(len(steps))
        if len(names) > MOST_COLUMNS:
            raise too_large(title, MOST_COLUMNS, "columns")
    yield 0, list(names)
    for number, values in steps:
        yield number, [values.get(name, "") for name in names]
