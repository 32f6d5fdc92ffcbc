"""Searching the text that a run wrote, in any encoding and of any size."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from riskfield.core.files import last_bytes
from riskfield.tables.decoding import detect_encoding

_BLOCK = 2**22
_OVERLAP = 2**16  # a pattern may span lines, within this many characters
_LONGEST_QUOTE = 300


def matches(path: Path, pattern: str, flags: int = 0) -> Iterator[re.Match[str]]:
    """Each match of the pattern in a file, which is read in overlapping blocks of whole lines."""
    compiled = re.compile(pattern, flags | re.MULTILINE)
    with suppress(OSError), path.open("rb") as raw:
        encoding = detect_encoding(raw)
        raw.seek(0)
        stream = io.TextIOWrapper(raw, encoding, "replace")
        carried = ""
        resume = 0
        while block := stream.read(_BLOCK):
            text = carried + block + stream.readline(_OVERLAP)
            for match in compiled.finditer(text, resume):
                resume = match.end()
                yield match
            carried = text[-_OVERLAP:].partition("\n")[2]
            resume = max(resume - (len(text) - len(carried)), 0)


def lines_with(paths: Sequence[Path], patterns: Sequence[str]) -> Iterator[str]:
    """For each file and regular expression, the first line that matches, in any letter case."""
    for path in paths:
        for pattern in patterns:
            if match := next(matches(path, pattern, re.IGNORECASE), None):
                start = match.string.rfind("\n", 0, match.end()) + 1
                line, *rest = match.string[start : start + _LONGEST_QUOTE].split("\n")
                if rest and line.rstrip().endswith(":"):  # the cause follows
                    line += " " + rest[0]
                yield " ".join(line.split())


def last_line(path: Path) -> str:
    with suppress(OSError):
        if lines := last_bytes(path, 4096).decode(errors="replace").strip().splitlines():
            return lines[-1].strip()[:_LONGEST_QUOTE]
    return ""
