"""Making runs in their folders, through watchers."""

import json
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from riskfield.core import system
from riskfield.core.errors import Fault
from riskfield.simulators import watcher
from riskfield.simulators.job import CANCEL, Job
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.processes import end_processes

_POLL = 0.1
_TRIES = 3  # a watcher that is killed is started again


class Launcher:
    """Makes each run through a helper process, which starts the simulator and saves the outcome.

    Idle helpers are kept for the next runs, since starting one takes longer than simulating a small
    circuit.
    """

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []

    def execute(self, job: Job, folder: Path, cancelled: Callable[[], bool]) -> Outcome | None:
        """Make the run `job` in `folder`, and return its outcome, or None if it was cancelled.

        `cancelled` is polled to learn whether to stop. If the folder already holds this run's
        outcome, the run is not repeated.
        """
        folder = folder.absolute()
        complaint = ""
        for _ in range(_TRIES):
            if (outcome := Outcome.load(folder, job.token)) or cancelled():
                return outcome
            try:
                folder.mkdir(parents=True, exist_ok=True)
                (folder / CANCEL).unlink(missing_ok=True)
                job.save(folder)
            except OSError as error:
                complaint = str(error.strerror)
                break
            if complaint := self._watched(folder, cancelled):
                end_processes(job.token)
            if complaint == watcher.ENDED:
                return Outcome.load(folder, job.token)
        if outcome := Outcome.load(folder, job.token):
            return outcome
        raise Fault(
            f"{folder}: the run could not be made ({complaint}). No stored run is lost. Free some "
            "disk space or mend the cause, and run again."
        )

    def _watched(self, folder: Path, cancelled: Callable[[], bool]) -> str:
        """Have a helper process make the run in `folder`. Returns its error message, or ""."""
        try:
            process = self._idle.pop()
        except IndexError:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", watcher.__name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                **system.APART,
            )
        assert process.stdin and process.stdout
        with suppress(OSError):
            process.stdin.write(json.dumps(str(folder)).encode() + b"\n")
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(process.stdout.readline)
            while not wait([answer], _POLL).done:
                if cancelled():
                    try:
                        (folder / CANCEL).touch()
                    except OSError:
                        process.terminate()
        complaint: str = json.loads(answer.result() or '"the process that watched it was killed"')
        if complaint:
            _dismiss(process)
        else:
            self._idle.append(process)
        return complaint

    def close(self) -> None:
        while self._idle:
            _dismiss(self._idle.pop())


def _dismiss(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):
        process.communicate()
