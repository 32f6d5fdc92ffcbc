"""How long a queue's jobs last, and until when one may start a run."""

import math
import re

from riskfield.core.errors import InputError

_SPARE = 10.0  # seconds at a job's end, and a fiftieth of it, for its start and to hand in a run
_START = 20.0  # seconds that a worker may need before its first run
_LEAST, _MORE = 1800, 600  # seconds: a derived walltime, and what it has beyond two runs


def seconds_of(walltime: object, system: str) -> float:
    """A walltime in seconds, as this queue system reads it.

    A lone number is minutes to Slurm and LSF, and seconds to the others.
    """
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime).strip())
    if not match:
        raise InputError(f'cluster.options: walltime is {walltime!r}. Write it as "12:00:00".')
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or (system == "lsf" and len(parts) == 2):
        parts += [0] * (3 - len(parts))
    elif len(parts) == 1 and system in ("slurm", "lsf"):
        parts.append(0)
    return 86_400 * int(match[1] or 0) + sum(part * 60**i for i, part in enumerate(parts[::-1]))


def derived(need: float, system: str) -> str:
    """A walltime with room for two runs of `need` seconds, as the queue `system` writes it."""
    hours, minutes = divmod(math.ceil(max(2 * need + _MORE, _LEAST) / 60), 60)
    return f"{hours:02}:{minutes:02}" + ("" if system == "lsf" else ":00")


def last_start(walltime: float, need: float) -> float:
    """The greatest age, in seconds, at which a queue job may still start a simulator run.

    The job lasts `walltime` seconds, and a run up to `need`. A walltime too short for one run is
    refused.
    """
    last = walltime - need - _SPARE - walltime / 50
    if last < _START:
        raise InputError(
            f"cluster.options: a job's walltime of {walltime:g} s cannot hold a run of up to "
            f"{need:g} s, and the worker's start. Give a longer walltime, or a shorter timeout."
        )
    return last
