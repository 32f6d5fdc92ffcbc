"""Responses in printed text: on lines such as `gain = 41.2`, or where a pattern matches."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from riskfield.simulators import log_patterns
from riskfield.simulators.job import STDOUT, Reading
from riskfield.simulators.logs import matches
from riskfield.simulators.outcome import Value, lookup
from riskfield.simulators.readers.base import Readout, from_texts, keep, places
from riskfield.simulators.readers.printed import bare_value

_MOST_EXTRA = 200  # other printed names, kept in case a spec on them is added later
_MOST_OF_AN_EXTRA = 10_000  # prints: more are a solver's progress, and no result
_ASSIGNMENT = r"^[ \t]*(?P<name>[^\s=][^=\n]{0,80}?)[ \t]*=[ \t]*(?P<value>\S[^\n]{0,200})"
_FORMS = [re.compile(pattern, re.IGNORECASE) for pattern in (*log_patterns.RESULTS, _ASSIGNMENT)]
_CANDIDATE = r"^[^\n=]{0,400}(?:=|FAIL'ed|failed!)[^\n]{0,400}"


class LineReader:
    """Reads `name = value` lines, from each file once for all the responses of a run.

    `names` are the study's responses. `known` holds the pairs of name and value text of any file
    that is already parsed, by its path.
    """

    def __init__(self, names: Iterable[str], known: Mapping[Path, list[tuple[str, str]]]) -> None:
        self._needed = {name.casefold() for name in names}
        self._read = {path: _by_name(printed, self._needed) for path, printed in known.items()}

    def _texts(self, path: Path) -> dict[str, list[str]]:
        if path not in self._read:
            printed = (assignment(line[0]) for line in matches(path, _CANDIDATE))
            self._read[path] = _by_name(filter(None, printed), self._needed)
        return self._read[path]

    def read(self, folder: Path, name: str, reading: Reading) -> Readout:
        texts = (lookup(self._texts(path), name) for path in places(folder, reading))
        return from_texts(
            next(filter(None, texts), []), folder, name, reading, f"`{name} = …` line"
        )

    def extras(self, folder: Path) -> dict[str, list[Value | None]]:
        """The numbers on a run's `name = value` lines whose names are no response, by name.

        They are kept for a spec that may be added later. A number followed by a unit is left out.
        """
        return {
            name: [*map(bare_value, texts)]
            for name, texts in self._texts(folder / STDOUT).items()
            if name.casefold() not in self._needed and bare_value(texts[-1]) is not None
            if len(texts) <= _MOST_OF_AN_EXTRA
        }


def read_pattern(folder: Path, name: str, reading: Reading) -> Readout:
    """The values that the regular expression in `reading` captures for the response `name`.

    They come from the file that `reading` names, or else from standard output or, with no match
    there, standard error.
    """
    texts: list[str] = []
    for path in places(folder, reading):
        for match in matches(path, reading.pattern or ""):
            keep(texts, match[1] or "")
        if texts:
            break
    return from_texts(texts, folder, name, reading, f"match for the pattern of {name}")


def assignment(line: str) -> tuple[str, str] | None:
    """The name and the value's text on an output line such as `gain = 41.2`, or None."""
    if "=" not in line and "fail" not in line.lower():
        return None
    parts = next(filter(None, (form.match(line) for form in _FORMS)), None)
    return (parts["name"], parts["value"].rstrip("\r")) if parts else None


def _by_name(printed: Iterable[tuple[str, str]], needed: set[str]) -> dict[str, list[str]]:
    """The texts of the values printed for each name, in order, from pairs of name and text.

    The number of names is limited, but those in `needed`, in lower case, are always kept.
    """
    texts: dict[str, list[str]] = {}
    for name, text in printed:
        if len(texts) < _MOST_EXTRA or name in texts or name.casefold() in needed:
            keep(texts.setdefault(name, []), text)
    return texts
