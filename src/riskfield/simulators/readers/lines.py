"""Responses on lines such as `gain = 41.2`."""

import re
from collections.abc import Iterable
from pathlib import Path

from riskfield.simulators import log_patterns
from riskfield.simulators.job import STDOUT, Reading
from riskfield.simulators.logs import matches
from riskfield.simulators.outcome import Value, lookup
from riskfield.simulators.readers.base import Found, from_texts, keep, places
from riskfield.simulators.readers.printed import bare_value

_MOST_EXTRA = 200  # other printed names, kept in case a spec on them is added later
_MOST_OF_AN_EXTRA = 10_000  # prints: more are a solver's progress, and no result
_ASSIGNMENT = r"^[ \t]*(?P<name>[^\s=][^=\n]{0,80}?)[ \t]*=[ \t]*(?P<value>\S[^\n]{0,200})"
_FORMS = [re.compile(pattern, re.IGNORECASE) for pattern in (*log_patterns.RESULTS, _ASSIGNMENT)]
_CANDIDATE = r"^[^\n=]{0,400}(?:=|FAIL'ed)[^\n]{0,400}"


class LineReader:
    """It reads each file once, for all the responses of one run."""

    def __init__(self, names: Iterable[str]) -> None:
        self._needed = {name.casefold() for name in names}
        self._read: dict[Path, dict[str, list[str]]] = {}

    def _texts(self, path: Path) -> dict[str, list[str]]:
        if path not in self._read:
            self._read[path] = assignments(path, self._needed)
        return self._read[path]

    def read(self, folder: Path, name: str, reading: Reading) -> Found:
        found = (lookup(self._texts(path), name) for path in places(folder, reading))
        return from_texts(
            next(filter(None, found), []), folder, name, reading, f"`{name} = …` line"
        )

    def extras(self, folder: Path) -> dict[str, list[Value | None]]:
        """The other names that were printed with bare numbers, for a spec that may come later."""
        return {
            name: [*map(bare_value, texts)]
            for name, texts in self._texts(folder / STDOUT).items()
            if name.casefold() not in self._needed and bare_value(texts[-1]) is not None
            if len(texts) <= _MOST_OF_AN_EXTRA
        }


def assignments(path: Path, needed: set[str]) -> dict[str, list[str]]:
    """The text after each name, every time that it was printed. `needed` is in lower case."""
    found: dict[str, list[str]] = {}
    for line in matches(path, _CANDIDATE):
        if parts := next(filter(None, (form.match(line[0]) for form in _FORMS)), None):
            name = parts["name"]
            if len(found) < _MOST_EXTRA or name in found or name.casefold() in needed:
                keep(found.setdefault(name, []), parts["value"])
    return found
