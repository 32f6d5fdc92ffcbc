"""The description of one run, as plain data that can go to another process or machine.

A run's folder holds the simulator's files in `work/`, and beside them the files named here.
"""

import base64
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

JOB = "job.json"
OUTCOME = "outcome.json"
LOCK = "lock"
CANCEL = "cancel"
WORK = "work"
ARRAYS = "arrays.bin"
BY_FUNCTION = "riskfield-responses.txt"  # as a reading's file: a Python simulator returns it
STDOUT, STDERR = "stdout.txt", "stderr.txt"
PYTHON = "{{python}}"  # in a command: the interpreter of the machine that makes the run


@dataclass(frozen=True)
class Reading:
    """Where and how one response is read from a run's output.

    By default it is on a `name = value` line of standard output.
    """

    pattern: str | None = None
    file: str | None = None
    result: str | int | None = None  # its name or its column in that file, if not the response's
    set: str = ""  # this and the next two are of a solver's result file
    step: int | str | None = None
    last_increment: bool = False
    unit: str = ""  # this and the next three are as in `tables.numbers.Convention`
    figure: float | None = None
    rise: bool = False
    suffix_m: str | None = None
    words: bool = False  # whether it may be a word, such as `pass`
    optional: bool = False  # whether a run without it is a bad part, and so not worth a retry
    spare: bool = False  # whether no spec uses it yet, so that a run is good without it


@dataclass(frozen=True)
class Job:
    """All that a machine needs to make one run, even with no disk in common."""

    token: str  # marks the run's processes, and tells its folder from another run's
    command: list[str]
    files: dict[str, tuple[bytes, int]]  # contents and permissions, by path within `work/`
    readings: dict[str, Reading]
    timeout: float | None = None
    retries: int = 0
    abort_patterns: list[str] = field(default_factory=list)
    ok_exit_codes: list[int] | None = None
    finished: str | None = None  # a text that only a run that reached its end prints
    queued: bool = False  # whether a queue system may end it
    environment: dict[str, str] = field(default_factory=dict)  # beyond that of the machine
    parts: dict[str, "Job"] = field(default_factory=dict)  # testbenches, in place of a command

    def save(self, folder: Path) -> None:
        write_whole(folder / JOB, json.dumps(self._as_data()))

    def _as_data(self) -> dict[str, Any]:
        files = {
            k: (base64.b64encode(data).decode(), mode) for k, (data, mode) in self.files.items()
        }
        parts = {label: part._as_data() for label, part in self.parts.items()}  # noqa: SLF001
        readings = {name: vars(reading) for name, reading in self.readings.items()}
        return vars(self) | {"files": files, "readings": readings, "parts": parts}

    @classmethod
    def load(cls, folder: Path) -> "Job":
        return cls._of_data(json.loads((folder / JOB).read_text()))

    @classmethod
    def _of_data(cls, saved: dict[str, Any]) -> "Job":
        saved["files"] = {
            k: (base64.b64decode(data), mode) for k, (data, mode) in saved["files"].items()
        }
        saved["readings"] = {name: Reading(**entry) for name, entry in saved["readings"].items()}
        saved["parts"] = {k: cls._of_data(part) for k, part in saved.get("parts", {}).items()}
        return cls(**saved)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file so that a crash leaves either all of it or none."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    with draft.open("wb") as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(path)
