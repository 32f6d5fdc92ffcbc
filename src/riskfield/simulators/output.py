"""Judging a finished command by its values, its exit status and its abort messages together."""

import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from riskfield.simulators import log_patterns
from riskfield.simulators.job import NEEDS, STDERR, STDOUT, WORK, Job, Reading
from riskfield.simulators.logs import last_line, lines_with, matches
from riskfield.simulators.outcome import Outcome, summary
from riskfield.simulators.readers.base import Reader
from riskfield.simulators.readers.lines import LineReader
from riskfield.simulators.readers.patterns import PatternReader

_LOG_ENDINGS = (".log", ".msg", ".sta", ".lis")
_VERSION = r"ngspice-(\d+)"


def _logs(job: Job, folder: Path) -> list[Path]:
    """Where a run may have written that it gave up: its streams, its logs and its results."""
    work = folder / WORK
    names = [reading.file for reading in job.readings.values() if reading.file]
    written = [path.name for path in sorted(work.glob("*")) if path.name not in job.files]
    named = {word.rpartition("=")[2] for word in job.command}
    names += [name for name in written if name in named or name.lower().endswith(_LOG_ENDINGS)]
    return [folder / STDERR, folder / STDOUT, *(work / name for name in dict.fromkeys(names))]


def _own_words(logs: list[Path], patterns: list[str]) -> str:
    """The solver's line that best says what went wrong, or else its last on standard error."""
    lines = [*lines_with(logs, [*patterns, *log_patterns.EXPLAINS])]
    if any(line.startswith("Traceback") for line in lines):
        return last_line(logs[0])
    telling = (line for line in lines if not re.search(log_patterns.VAGUE, line))
    return next(telling, lines[0] if lines else "")


def _is_old_ngspice_without_quit(job: Job, logs: list[Path]) -> bool:
    if not any(lines_with(logs, [log_patterns.NO_QUIT])):
        return False
    version = next((found for path in logs for found in matches(path, _VERSION)), None)
    if not version and "ngspice" in Path(job.command[0]).name:
        with suppress(OSError, subprocess.TimeoutExpired):
            asked = [job.command[0], "--version"]
            banner = subprocess.run(asked, capture_output=True, timeout=30, check=False).stdout
            version = re.search(_VERSION, banner.decode(errors="replace"))
    return not version or int(version[1]) < log_patterns.NO_QUIT_MENDED


def _bad_exit(job: Job, logs: list[Path], status: int) -> str | None:
    if status in (job.ok_exit_codes or [0]):
        return None
    if status < 0:
        return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
    if status == 1 and job.ok_exit_codes is None and _is_old_ngspice_without_quit(job, logs):
        return None
    if words := _own_words(logs, [*job.abort_patterns, *log_patterns.GIVES_UP]):
        return f"it gave up: {words}"
    return f"it exited with status {status}{_last_words(logs)}"


def _last_words(logs: list[Path]) -> str:
    words = _own_words(logs, []) or last_line(logs[0])
    return f"; its last message was: {words}" if words else ""


def judge(job: Job, folder: Path, status: int) -> Outcome:
    """The responses of a command that has ended, or why they cannot be believed."""
    logs = _logs(job, folder)
    if (needs := folder / WORK / NEEDS).exists():
        name = needs.read_text(encoding="utf-8")
        return Outcome(reason=f"it asked for {name}, which needs simulated = true", needs=name)
    if reason := _bad_exit(job, logs, status):
        return Outcome(reason=reason)
    if any(lines_with(logs, job.abort_patterns)):
        return Outcome(reason=f"it gave up: {_own_words(logs, job.abort_patterns)}")
    lines = LineReader(job.readings)
    found = {n: _reader(own, lines).read(folder, n, own) for n, own in job.readings.items()}
    printed = lines.extras(folder) | {name: own.values for name, own in found.items()}
    faults = {name: own.fault for name, own in found.items() if own.fault}
    return Outcome(
        {name: own[-1] for name, own in printed.items() if own and own[-1] is not None},
        "; ".join(dict.fromkeys(faults.values())) + _last_words(logs) if faults else None,
        prints={name: summary(values) for name, values in printed.items()},
        lacks=[] if any(own.is_unclear for own in found.values()) else list(faults),
    )


def _reader(reading: Reading, lines: LineReader) -> Reader:
    """The one place that chooses a reader."""
    return PatternReader() if reading.pattern else lines
