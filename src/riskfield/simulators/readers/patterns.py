"""Responses that the group of a regular expression finds."""

from pathlib import Path

from riskfield.simulators.job import Reading
from riskfield.simulators.logs import matches
from riskfield.simulators.readers.base import Readout, from_texts, keep, places


def read_pattern(folder: Path, name: str, reading: Reading) -> Readout:
    """The response that the reading's pattern captures, in the first file where it matches."""
    texts: list[str] = []
    for path in places(folder, reading):
        for match in matches(path, reading.pattern or ""):
            keep(texts, match[1] or "")
        if texts:
            break
    return from_texts(texts, folder, name, reading, f"match for the pattern of {name}")
