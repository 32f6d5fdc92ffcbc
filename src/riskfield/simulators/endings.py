"""How a command ended: whether it reached its end, by its exit status and its messages."""

import re
import signal
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from riskfield.simulators import log_patterns
from riskfield.simulators.calculix.frd import is_finished
from riskfield.simulators.job import STDERR, STDOUT, WORK, Job
from riskfield.simulators.logs import last_line, lines_with, matches
from riskfield.simulators.readers.columns import is_plain

_LOG_ENDINGS = (".log", ".msg", ".sta", ".lis")
_VERSION = r"ngspice-(\d+)"


@dataclass(frozen=True)
class Ending:
    job: Job
    folder: Path
    status: int

    @cached_property
    def _logs(self) -> list[Path]:
        """Where a run may have written that it gave up: its streams, its logs and its results."""
        job, work = self.job, self.folder / WORK
        names = [reading.file for reading in job.readings.values() if reading.file]
        written = [path.name for path in sorted(work.glob("*")) if path.name not in job.files]
        named = {word.rpartition("=")[2] for word in job.command}
        names += [name for name in written if name in named or name.lower().endswith(_LOG_ENDINGS)]
        paths = (work / name for name in dict.fromkeys(names))
        return [self.folder / STDERR, self.folder / STDOUT, *filter(_may_hold_words, paths)]

    def crash(self) -> str | None:
        """Why the run is not believed, by the study's own rules."""
        job = self.job
        if reason := self._bad_exit():
            return reason
        if any(lines_with(self._logs, job.abort_patterns)):
            return f"it gave up: {self._own_words(job.abort_patterns)}"
        if job.finished and not any(lines_with(self._logs, [re.escape(job.finished)])):
            if words := self._own_words(log_patterns.GIVES_UP):
                return f"it gave up: {words}"
            return f"it never printed {job.finished!r}{self.last_words()}"
        return None

    def _unheeded(self, patterns: list[str]) -> str:
        """A line with one of these patterns, of those that the study has put aside."""
        aside = [pattern for pattern in patterns if pattern not in self.job.abort_patterns]
        return "" if self.job.finished else next(lines_with(self._logs, aside), "")

    def stopped_short(self) -> str:
        """How a solver shows that its analysis is unfinished, if it does.

        CalculiX may end with no message, on a singular matrix, but then never closes its mesh file.
        """
        if (words := self._unheeded(log_patterns.STOPS_SHORT)) or self.job.finished:
            return words
        meshes = (own.with_suffix(".frd") for own in sorted((self.folder / WORK).glob("*.sta")))
        open_ones = (own.name for own in meshes if own.is_file() and not is_finished(own))
        return next((f"{name} is cut off" for name in open_ones), "")

    def notices(self) -> dict[str, str]:
        if not (words := self._unheeded(log_patterns.MAY_STOP_SHORT)):
            return {}
        return {
            "gave_up": f'A run printed "{words}", and was read all the same. If it did not '
            "recover, its values are those of a lower load or an earlier time, and look safe. "
            "Print a text only when the analysis has reached its end, and give that as "
            'finished = "…" under [simulator].'
        }

    def last_words(self) -> str:
        words = self._own_words([]) or last_line(self._logs[0])
        return f"; its last message was: {words}" if words else ""

    def _own_words(self, patterns: list[str]) -> str:
        """The solver's line that best says what went wrong, or else its last on standard error."""
        lines = [*lines_with(self._logs, [*patterns, *log_patterns.EXPLAINS])]
        if any(line.startswith("Traceback") for line in lines):
            return last_line(self._logs[0])
        telling = (line for line in lines if not re.search(log_patterns.VAGUE, line))
        return next(telling, lines[0] if lines else "")

    def _bad_exit(self) -> str | None:
        job, status = self.job, self.status
        if status in (job.ok_exit_codes or [0]):
            return None
        if status < 0:
            return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
        if status == 1 and job.ok_exit_codes is None and self._is_old_ngspice_without_quit():
            return None
        if words := self._own_words([*job.abort_patterns, *log_patterns.GIVES_UP]):
            return f"it gave up: {words}"
        return f"it exited with status {status}{self.last_words()}"

    def _is_old_ngspice_without_quit(self) -> bool:
        if not any(lines_with(self._logs, [log_patterns.NO_QUIT])):
            return False
        version = next((found for path in self._logs for found in matches(path, _VERSION)), None)
        if not version and "ngspice" in Path(self.job.command[0]).name:
            with suppress(OSError, subprocess.TimeoutExpired):
                asked = [self.job.command[0], "--version"]
                banner = subprocess.run(asked, capture_output=True, timeout=30, check=False).stdout
                version = re.search(_VERSION, banner.decode(errors="replace"))
        return not version or int(version[1]) < log_patterns.NO_QUIT_MENDED


def _may_hold_words(path: Path) -> bool:
    """A large result takes long to search, and a mesh or a table of numbers holds no message."""
    is_large = path.is_file() and path.stat().st_size > 2**16
    return not (is_large and (path.suffix.lower() in (".frd", ".json") or is_plain(path)))
