"""Responses that the group of a regular expression finds."""

from pathlib import Path

from riskfield.simulators.job import Reading
from riskfield.simulators.logs import matches
from riskfield.simulators.readers.base import Found, from_texts, keep, places


class PatternReader:
    def read(self, folder: Path, name: str, reading: Reading) -> Found:
        found = (captures(path, reading.pattern or "") for path in places(folder, reading))
        sought = f"match for the pattern of {name}"
        return from_texts(next(filter(None, found), []), folder, name, reading, sought)


def captures(path: Path, pattern: str) -> list[str]:
    """The text of the pattern's group, at each match."""
    found: list[str] = []
    for match in matches(path, pattern):
        keep(found, match[1] or "")
    return found
