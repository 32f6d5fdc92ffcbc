"""Finding and ending the processes of a run."""

import time
from contextlib import suppress

import psutil

from riskfield.core.system import end_group, in_group

MARK = "RISKFIELD_RUN"  # in the environment, it finds processes that have left the run's group
GRACE = 5.0  # seconds in which a wrapper may give back a licence, or cancel a remote job

_POLL = 0.02


def processes_of(token: str) -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            found += [process] if process.environ().get(MARK) == token else []
    return found


def end_processes(token: str, group: int | None = None) -> list[str]:
    """Ask every process of a run to end, and kill those that do not. Gives their names."""
    found, names, deadline = processes_of(token), [], time.monotonic() + GRACE
    for process in found:
        with suppress(psutil.Error):
            names.append(process.name())
    if group is not None:
        end_group(group, politely=True)
    for process in found:
        with suppress(psutil.Error):
            if group is None or not in_group(process.pid, group):  # twice could cut a trap short
                process.terminate()
    while found and time.monotonic() < deadline:
        time.sleep(_POLL)
        found = processes_of(token)
    if group is not None:
        end_group(group, politely=False)
    for _ in range(10):  # again, in case one forked meanwhile
        for process in found:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(_POLL if found else 0)
        found = processes_of(token) if found else []
    return names
