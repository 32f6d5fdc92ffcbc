"""Judging a finished command by its values, its exit status and its abort messages together."""

import math
import re
import signal
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from riskfield.simulators.job import STDERR, STDOUT, WORK, Job, Outcome, lookup

# What solvers print when they give up, though they may go on to print numbers and exit with 0.
ABORT_PATTERNS = [
    r"simulation\(s\) aborted",
    r"timestep too small",
    r"^\s*\*ERROR",
    r"^\W*fatal error",
    r"segmentation fault",
    r"^Traceback \(most recent call last\)",
]
# ngspice exits with 1 after a good `.control` block that has no `quit`, and then says this.
_HARMLESS_EXIT = r"no simulations run"

_BLOCK = 2**22
_OVERLAP = 2**16  # a pattern may span lines, within this many characters
_MOST_EXTRA = 200  # other printed values, kept in case a spec on them is added later
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_VALUE = re.compile(rf"({_NUMBER})(meg|[fpnuµmkKGT])?(?:[,;]?|[A-Z][a-zA-Z]?|s|dB|ohm)")
_POWERS = dict(zip("fpnuµmkKGT", (-15, -12, -9, -6, -6, -3, 3, 3, 9, 12), strict=True), meg=6)
_ASSIGNMENT = re.compile(r"^[ \t]*([^\s=][^=\n]{0,80}?)[ \t]*=[ \t]*(\S{1,60})", re.MULTILINE)


def _blocks(path: Path) -> Iterator[str]:
    """A file's text in overlapping pieces of whole lines, so that huge output fits in memory."""
    with suppress(OSError), path.open(encoding="utf-8-sig", errors="replace") as stream:
        carried = ""
        while block := stream.read(_BLOCK):
            text = carried + block + stream.readline(_OVERLAP)
            yield text
            carried = text[-_OVERLAP:].partition("\n")[2]


def _value(text: str) -> float:
    """A printed number, or NaN. `1,5` and `1.5M` could each be two things, and are not numbers."""
    found = _VALUE.fullmatch(text.strip())
    if not found or (text.endswith("M") and not found[2]):
        return math.nan
    return float(found[1].lower().replace("d", "e")) * 10.0 ** _POWERS.get(found[2], 0)


def _assignments(path: Path, needed: set[str]) -> dict[str, float]:
    """The last value of each `name = value` line."""
    found: dict[str, float] = {}
    for block in _blocks(path):
        for name, text in dict(_ASSIGNMENT.findall(block) if "=" in block else ()).items():
            if len(found) < _MOST_EXTRA or name in found or name.casefold() in needed:
                found[name] = _value(text)
    return found


def _last_match(path: Path, pattern: str) -> float | None:
    last: deque[re.Match[str]] = deque(maxlen=1)
    for block in _blocks(path):
        last.extend(re.finditer(pattern, block, re.MULTILINE))
    return _value(last[0][1] or "") if last else None


def _first_line(folder: Path, patterns: list[str]) -> str | None:
    """The first line of the output that has one of the patterns."""
    for name in (STDERR, STDOUT):
        for block in _blocks(folder / name):
            for pattern in patterns:
                if found := re.search(pattern, block, re.IGNORECASE | re.MULTILINE):
                    start = block.rfind("\n", 0, found.end()) + 1
                    return block[start : start + 200].partition("\n")[0].strip()
    return None


def last_words(folder: Path) -> str:
    """The last line of standard error, as a clause to add to a reason."""
    with suppress(OSError), (folder / STDERR).open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - 4096))
        if lines := stream.read().decode(errors="replace").strip().splitlines():
            return f"; its last message was: {lines[-1].strip()[:300]}"
    return ""


def _bad_exit(job: Job, folder: Path, status: int) -> str | None:
    if status in (job.ok_exit_codes or [0]):
        return None
    if status < 0:
        return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
    if status == 1 and job.ok_exit_codes is None and _first_line(folder, [_HARMLESS_EXIT]):
        return None
    return f"it exited with status {status}{last_words(folder)}"


def judge(job: Job, folder: Path, status: int) -> Outcome:
    """The responses of a command that has ended, or why they cannot be believed."""
    if reason := _bad_exit(job, folder, status):
        return Outcome(reason=reason)
    if line := _first_line(folder, job.abort_patterns):
        return Outcome(reason=f"it gave up: {line}")
    needed = {name.casefold() for name in job.readings}
    printed = _assignments(folder / STDOUT, needed)
    responses = {name: value for name, value in printed.items() if name.casefold() not in needed}
    faults = []
    for name, reading in job.readings.items():
        path = folder / WORK / reading.file if reading.file else folder / STDOUT
        if reading.pattern:
            value = _last_match(path, reading.pattern)
        else:
            value = lookup(_assignments(path, needed) if reading.file else printed, name)
        where = reading.file or "the output"
        if value is None:
            sought = f"match for the pattern of {name}" if reading.pattern else f"`{name} = …` line"
            faults.append(f"{where} has no {sought}" if path.exists() else f"it wrote no {where}")
        elif not math.isfinite(value):
            faults.append(f"{name} is not a number in {where}")
        else:
            responses[name] = value
    finite = {name: value for name, value in responses.items() if math.isfinite(value)}
    return Outcome(
        finite, "; ".join(dict.fromkeys(faults)) + last_words(folder) if faults else None
    )
