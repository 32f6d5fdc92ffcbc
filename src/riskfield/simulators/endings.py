"""How a command ended: whether it reached its end, by its exit status and its messages."""

import re
import signal
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from riskfield.simulators import log_patterns
from riskfield.simulators.calculix.frd import is_finished
from riskfield.simulators.job import STDERR, STDOUT, WORK, Job
from riskfield.simulators.logs import last_line, lines_with, matches
from riskfield.simulators.readers.columns import is_plain
from riskfield.spice.settings import installed_version

_LOG_ENDINGS = (".log", ".msg", ".sta", ".lis")
_VERSION = r"ngspice-(\d+)"


@dataclass(frozen=True)
class Ending:
    """Tells from a finished simulator command's exit status and logs whether it reached its end.

    `job` describes the run, and `folder` holds its files.
    """

    job: Job
    folder: Path
    status: int

    @cached_property
    def _logs(self) -> list[Path]:
        """The files in which a simulator may say that it gave up: stderr, stdout, logs, results."""
        job = self.job
        work = self.folder / WORK
        names = [reading.file for reading in job.readings.values() if reading.file]
        written = [path.name for path in sorted(work.glob("*")) if path.name not in job.files]
        named = {word.rpartition("=")[2] for word in job.command}
        names += [name for name in written if name in named or name.lower().endswith(_LOG_ENDINGS)]
        paths = (work / name for name in dict.fromkeys(names))
        return [self.folder / STDERR, self.folder / STDOUT, *filter(_may_hold_words, paths)]

    def crash(self) -> str | None:
        """Why the run counts as crashed, or None if it does not.

        The signs are a bad exit status, a log line that matches one of the study's
        `abort_patterns`, or the lack of the text that the study gives as `finished`.
        """
        job = self.job
        if reason := self._bad_exit():
            return reason
        if any(lines_with(self._logs, job.abort_patterns)):
            return f"the solver gave up: {self._explanation(job.abort_patterns)}"
        if job.finished and not any(lines_with(self._logs, [re.escape(job.finished)])):
            if words := self._explanation(log_patterns.GIVES_UP):
                return f"the solver gave up: {words}"
            return f"the command never printed {job.finished!r}{self.last_words()}"
        return None

    def _unheeded(self, patterns: list[str]) -> str:
        """A log line that matches one of `patterns`, other than the study's `abort_patterns`.

        It is "" if there is none, or if the study gives a `finished` text to tell a complete run
        by.
        """
        aside = [pattern for pattern in patterns if pattern not in self.job.abort_patterns]
        return "" if self.job.finished else next(lines_with(self._logs, aside), "")

    def stopped_short(self) -> str:
        """The evidence that the solver left its analysis unfinished, or "" if there is none.

        CalculiX may end with no message, on a singular matrix, but then never closes its mesh file.
        """
        if (words := self._unheeded(log_patterns.STOPS_SHORT)) or self.job.finished:
            return words
        meshes = (
            status.with_suffix(".frd") for status in sorted((self.folder / WORK).glob("*.sta"))
        )
        open_ones = (mesh.name for mesh in meshes if mesh.is_file() and not is_finished(mesh))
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
        """A phrase that quotes the solver's last message, to append to why a run failed, or ""."""
        words = self._explanation([]) or last_line(self._logs[0])
        return f"; its last message was: {words}" if words else ""

    def _explanation(self, patterns: list[str]) -> str:
        """The log line that best says why the run went wrong, or "".

        It is chosen among the lines that match `patterns` or a solver's usual error messages. After
        a Python traceback it is the last line of standard error.
        """
        lines = [*lines_with(self._logs, [*patterns, *log_patterns.EXPLAINS])]
        if any(line.startswith("Traceback") for line in lines):
            return last_line(self._logs[0])
        telling = (line for line in lines if not re.search(log_patterns.VAGUE, line))
        return next(telling, lines[0] if lines else "")

    def _bad_exit(self) -> str | None:
        job = self.job
        status = self.status
        if status in (job.ok_exit_codes or [0]):
            return None
        if status < 0:
            return f"the command was ended by signal {-status} ({signal.strsignal(-status)})"
        if status == 1 and job.ok_exit_codes is None and self._is_old_ngspice_without_quit():
            return None
        if words := self._explanation([*job.abort_patterns, *log_patterns.GIVES_UP]):
            return f"the solver gave up: {words}"
        return f"the command exited with status {status}{self.last_words()}"

    def _is_old_ngspice_without_quit(self) -> bool:
        """Whether an ngspice before 42 ran a deck with no `quit`, which makes it exit with 1."""
        if not any(lines_with(self._logs, [log_patterns.NO_QUIT])):
            return False
        banners = (int(banner[1]) for path in self._logs for banner in matches(path, _VERSION))
        version = next(banners, None)
        if not version and "ngspice" in Path(program := self.job.command[0]).name:
            version = installed_version(program)
        return not version or version < log_patterns.NO_QUIT_MENDED


def _may_hold_words(path: Path) -> bool:
    """Whether a file is worth searching for messages: not a large mesh or table of numbers."""
    is_large = path.is_file() and path.stat().st_size > 2**16
    return not (is_large and (path.suffix.lower() in (".frd", ".json") or is_plain(path)))
