"""The small process that makes runs: `python -m riskfield.simulators.watcher`.

It reads a run's folder from each line of its input, and answers with a line when the run is over.
It outlives a killed driver, so the timeout still holds and the outcome still reaches the disk.
Giving a run to two watchers is safe: the second waits for the first, and then finds the outcome.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Thread

import psutil
from filelock import FileLock

from riskfield.core import system
from riskfield.simulators.benches import together
from riskfield.simulators.job import CANCEL, JOB, LOCK, PYTHON, STDERR, STDOUT, WORK, Job
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.output import judge
from riskfield.simulators.processes import MARK, end_processes

ENDED = "ended"  # its answer if the machine or the queue is ending it

_POLL = 0.1
_BRIEF = 1.0  # seconds, in which no process id is used again
_MOST_OUTPUT = 2**32  # bytes; a simulator stuck in a loop must not fill the disk
_OWN_TURN = 2.0  # seconds: a queue may end the simulator a moment before it ends us


class _Cancelled(Exception):
    pass


class _Ended(BaseException):
    pass


def _lay_out(job: Job, work: Path) -> None:
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(exist_ok=True)
    for name, (data, mode) in job.files.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_bytes(data)
        (work / name).chmod(mode)


def _attempt(job: Job, folder: Path) -> Outcome:
    """The outcome of one try at the run `job`: of its command, or of all its testbenches."""
    if not job.parts:
        return _command(job, folder, folder)
    _lay_out(job, folder / WORK)
    outcomes = {}
    for label, part in job.parts.items():
        (folder / WORK / label).mkdir()
        outcomes[label] = _command(part, folder / WORK / label, folder)
    return together(outcomes, job.readings, [n for n, r in job.readings.items() if not r.spare])


def _command(job: Job, folder: Path, run: Path) -> Outcome:
    """Write the input files of `job`, run its command, and return the responses or the failure.

    The command runs in `work/` within `folder`. `run` is the whole run's folder, where a request to
    cancel appears. It is `folder`, or lies above it if the run has several testbenches.
    """
    _lay_out(job, folder / WORK)
    program, *words = (sys.executable if word == PYTHON else word for word in job.command)
    older = set(psutil.pids())
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as errors:
        try:
            process = subprocess.Popen(
                [system.located(program, folder / WORK), *words],
                cwd=folder / WORK,
                env={**os.environ, **job.environment, MARK: job.token, "PWD": str(folder / WORK)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
                **system.APART,
            )
        except OSError as error:
            return Outcome(reason=f"{program} could not be started: {error.strerror}")
        started = time.monotonic()
        waiting = Thread(target=process.wait, daemon=True)
        try:
            waiting.start()
            waiting.join(_POLL)
            while waiting.is_alive():
                if (run / CANCEL).exists() or not run.exists():
                    raise _Cancelled
                if job.timeout and time.monotonic() - started > job.timeout:
                    return Outcome(
                        reason=f"the command was stopped at the timeout of {job.timeout:g} s"
                    )
                if sum(os.fstat(log.fileno()).st_size for log in (out, errors)) > _MOST_OUTPUT:
                    return Outcome(
                        reason=f"the command was stopped after printing {_MOST_OUTPUT:,} bytes"
                    )
                waiting.join(_POLL)
        finally:
            is_brief = time.monotonic() - started < _BRIEF
            left = end_processes(job.token, process.pid, older if is_brief else ())
    outcome = judge(job, folder, process.returncode)
    if outcome.lacks and left:
        return Outcome(
            reason=f"the command returned while {left[-1]} was still at work in the background, "
            "and had no result yet. Make the command wait, as Abaqus does with `interactive`"
        )
    return outcome


def watch(folder: Path) -> None:
    """Make the run described in `folder`'s `job.json`, and save its outcome there.

    Nothing is done if the run already has an outcome, or was cancelled.
    """
    job = Job.load(folder)
    if not system.has_locks(folder):
        raise OSError("the store's disk has no file locks; name another with [run] store")
    with FileLock(folder / LOCK):
        if Outcome.load(folder, job.token) or (folder / CANCEL).exists():
            return
        if not (folder / JOB).exists():  # it was made, stored and cleared while this one waited
            return
        if (folder / WORK).exists():
            end_processes(job.token)  # of an earlier watcher that was killed
        started = time.monotonic()
        for _ in range(job.retries + 1):
            outcome = _attempt(job, folder)
            is_bad_part = outcome.lacks and all(job.readings[n].optional for n in outcome.lacks)
            if outcome.reason is None or is_bad_part or outcome.needs:
                break
        outcome = replace(outcome, seconds=time.monotonic() - started)
        if outcome.reason and job.queued:
            time.sleep(_OWN_TURN)
        outcome.save(folder, job.token)


def _end(*_: object) -> None:
    raise _Ended


def _answer(text: str) -> None:
    with suppress(OSError):  # the driver may be gone
        os.write(1, json.dumps(text).encode() + b"\n")


def _main() -> None:
    for line in sys.stdin:
        try:
            with suppress(_Cancelled):
                watch(Path(json.loads(line)))
        except Exception as error:
            _answer(str(error) or repr(error))
        else:
            _answer("")


if __name__ == "__main__":
    # At a shutdown the run is not a failed one: it stays pending, and is made again.
    try:
        with system.on_ending(_end):
            _main()
    except _Ended:
        _answer(ENDED)
