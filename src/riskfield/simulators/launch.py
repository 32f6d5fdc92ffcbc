"""Making one run in a folder, through its watcher."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from riskfield.errors import Fault
from riskfield.simulators.job import CANCEL, Job
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.watcher import end_processes

_POLL = 0.1
_TRIES = 3  # a watcher that is killed is started again


def execute(job: Job, folder: Path, cancelled: Callable[[], bool]) -> Outcome | None:
    """The run's outcome, or None if it was cancelled. A run that has finished is not repeated."""
    folder = folder.absolute()
    complaint = b""
    for _ in range(_TRIES):
        if (outcome := Outcome.load(folder, job.token)) or cancelled():
            return outcome
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / CANCEL).unlink(missing_ok=True)
            job.save(folder)
        except OSError as error:
            complaint = str(error.strerror).encode()
            break
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "riskfield.simulators.watcher", str(folder)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        ) as watcher:
            while watcher.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    complaint = watcher.communicate(timeout=_POLL)[1]
                if watcher.returncode is None and cancelled():
                    try:
                        (folder / CANCEL).touch()
                    except OSError:
                        watcher.terminate()
        if watcher.returncode:
            end_processes(job.token)
    if outcome := Outcome.load(folder, job.token):
        return outcome
    cause = (
        complaint.decode(errors="replace").strip().rpartition("\n")[2] or "its watcher was ended"
    )
    raise Fault(
        f"{folder}: the run could not be made ({cause}). No stored run is lost. Free some disk "
        "space or mend the cause, and run again."
    )
