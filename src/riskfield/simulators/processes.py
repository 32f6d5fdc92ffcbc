"""Finding and ending the processes of a run."""

import time
from collections.abc import Container
from contextlib import suppress

import psutil

from riskfield.core.system import end_group, in_group

MARK = "RISKFIELD_RUN"  # in the environment, it finds processes that have left the run's group
GRACE = 5.0  # seconds in which a wrapper may give back a licence, or cancel a remote job

_POLL = 0.02


def processes_of(token: str, older: Container[int] = ()) -> list[psutil.Process]:
    """The processes of one simulator run, found by its identifier `token` in their environment.

    `older` has the ids of processes from before the run, which need no look.
    """
    marked = []
    for pid in (pid for pid in psutil.pids() if pid not in older):
        with suppress(psutil.Error, OSError):
            if (process := psutil.Process(pid)).environ().get(MARK) == token:
                marked.append(process)
    return marked


def end_processes(token: str, group: int | None = None, older: Container[int] = ()) -> list[str]:
    """Ask every process of a run to end, and kill those that do not. Returns their names.

    `token` is the run's identifier, which its processes have in their environment. `group` is the
    id of the run's process group, if that is known. `older` has the ids of earlier processes.
    """
    alive = processes_of(token, older)
    names = []
    deadline = time.monotonic() + GRACE
    for process in alive:
        with suppress(psutil.Error):
            names.append(process.name())
    if group is not None:
        end_group(group, politely=True)
    for process in alive:
        with suppress(psutil.Error):
            if group is None or not in_group(process.pid, group):  # twice could cut a trap short
                process.terminate()
    while alive and time.monotonic() < deadline:
        time.sleep(_POLL)
        alive = processes_of(token)
    if group is not None:
        end_group(group, politely=False)
    for _ in range(10):  # again, in case one forked meanwhile
        for process in alive:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(_POLL if alive else 0)
        alive = processes_of(token) if alive else []
    return names
