"""Judging a finished command by its values, its exit status and its abort messages together."""

import re
import signal
import subprocess
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from riskfield.simulators import log_patterns, printed
from riskfield.simulators.job import STDERR, STDOUT, WORK, Job, Reading
from riskfield.simulators.logs import last_line, lines_with, matches
from riskfield.simulators.outcome import Outcome, Value, lookup, summary
from riskfield.tables.numbers import Unclear
from riskfield.tables.words import is_no_word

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
    if reason := _bad_exit(job, logs, status):
        return Outcome(reason=reason)
    if any(lines_with(logs, job.abort_patterns)):
        return Outcome(reason=f"it gave up: {_own_words(logs, job.abort_patterns)}")
    needed = {name.casefold() for name in job.readings}
    assignments = cache(partial(printed.assignments, needed=needed))
    responses: dict[str, Value] = {}
    prints, faults, unclear = {}, {}, False
    for name, texts in assignments(folder / STDOUT).items():
        # Kept for a later spec, whose unit is not known yet.
        if name.casefold() not in needed and (value := printed.bare_value(texts[-1])) is not None:
            responses[name] = value
            prints[name] = summary([printed.bare_value(text) for text in texts])
    for name, reading in job.readings.items():
        texts = []
        for path in _places(reading, folder):
            if reading.pattern:
                texts = texts or printed.captures(path, reading.pattern)
            else:
                texts = texts or lookup(assignments(path), name) or []
        prints[name] = summary([_value_if_clear(text, reading) for text in texts])
        where = reading.file or "the output"
        try:
            if not texts:
                faults[name] = _not_found(name, reading, folder)
            elif (last := _value(texts[-1], reading)) is None:
                faults[name] = f"{name} is not a number in {where}"
            else:
                responses[name] = last
        except Unclear as doubt:
            faults[name], unclear = f"{name} is not a number in {where}: {doubt}", True
    reason = "; ".join(dict.fromkeys(faults.values())) + _last_words(logs) if faults else None
    return Outcome(responses, reason, prints=prints, lacks=[] if unclear else list(faults))


def _value(text: str, reading: Reading) -> Value | None:
    if not reading.words:
        return printed.value_of(text, reading)
    number, word = printed.bare_value(text), text.strip().strip("'\"")
    return number if number is not None or is_no_word(word) else word


def _value_if_clear(text: str, reading: Reading) -> Value | None:
    with suppress(Unclear):
        return _value(text, reading)
    return None


def _places(reading: Reading, folder: Path) -> list[Path]:
    """Standard error comes second: OpenSees prints there."""
    return [folder / WORK / reading.file] if reading.file else [folder / STDOUT, folder / STDERR]


def _not_found(name: str, reading: Reading, folder: Path) -> str:
    if reading.file and not (folder / WORK / reading.file).exists():
        return f"it wrote no {reading.file}"
    sought = f"match for the pattern of {name}" if reading.pattern else f"`{name} = …` line"
    return f"{reading.file or 'the output'} has no {sought}"
