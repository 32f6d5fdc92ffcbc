"""The small process that sees one run through: `python -m riskfield.simulators.watcher FOLDER`.

It outlives a killed driver, so the timeout still holds and the outcome still reaches the disk.
Starting it twice is safe: the second waits for the first, and then finds the outcome.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
from filelock import FileLock

from riskfield.simulators.job import CANCEL, LOCK, PYTHON, STDERR, STDOUT, WORK, Job
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.output import judge

MARK = "RISKFIELD_RUN"  # in the environment, it finds processes that have left the run's group
_POLL = 0.1
_MOST_OUTPUT = 2**32  # bytes; a simulator stuck in a loop must not fill the disk


class _Cancelled(Exception):
    pass


def end_processes(token: str, group: int | None = None) -> None:
    """End every process of a run."""
    if group is not None and hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)
    for _ in range(10):  # again, in case one forked meanwhile
        ended = False
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.environ().get(MARK) == token:
                    process.kill()
                    ended = True
        if not ended:
            return
        time.sleep(0.01)


def _lay_out(job: Job, work: Path) -> None:
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(exist_ok=True)
    for name, (data, mode) in job.files.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_bytes(data)
        (work / name).chmod(mode)


def _attempt(job: Job, folder: Path) -> Outcome:
    _lay_out(job, folder / WORK)
    command = [sys.executable if word == PYTHON else word for word in job.command]
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as errors:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder / WORK,
                env={**os.environ, MARK: job.token, "PWD": str(folder / WORK)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
                start_new_session=True,
            )
        except OSError as error:
            return Outcome(reason=f"{command[0]} could not be started: {error.strerror}")
        started = time.monotonic()
        try:
            while process.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL)
                    break
                if (folder / CANCEL).exists() or not folder.exists():
                    raise _Cancelled
                if job.timeout and time.monotonic() - started > job.timeout:
                    return Outcome(reason=f"it was stopped at the timeout of {job.timeout:g} s")
                if sum(os.fstat(log.fileno()).st_size for log in (out, errors)) > _MOST_OUTPUT:
                    return Outcome(reason=f"it was stopped after printing {_MOST_OUTPUT:,} bytes")
        finally:
            end_processes(job.token, process.pid)
            process.wait()
    return judge(job, folder, process.returncode)


def watch(folder: Path) -> None:
    job = Job.load(folder)
    with FileLock(folder / LOCK):
        if Outcome.load(folder, job.token) or (folder / CANCEL).exists():
            return
        end_processes(job.token)  # of an earlier watcher that was killed
        started = time.monotonic()
        for _ in range(job.retries + 1):
            outcome = _attempt(job, folder)
            is_bad_part = outcome.lacks and all(job.readings[n].optional for n in outcome.lacks)
            if outcome.reason is None or is_bad_part:
                break
        replace(outcome, seconds=time.monotonic() - started).save(folder, job.token)


def _cancel(*_: object) -> None:
    raise _Cancelled


if __name__ == "__main__":
    # At a shutdown the run is not a failed one: it stays pending, and is made again.
    signal.signal(signal.SIGTERM, _cancel)
    try:
        with suppress(_Cancelled):
            watch(Path(sys.argv[1]))
    except OSError as error:
        sys.exit(str(error))
