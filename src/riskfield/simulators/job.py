"""One run as plain data: what to do, and what came of it.

A run's folder holds the simulator's files in `work/`, and beside them the files named here.
"""

import base64
import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from riskfield.errors import InputError, listed

JOB, OUTCOME, LOCK, CANCEL, WORK = "job.json", "outcome.json", "lock", "cancel", "work"
STDOUT, STDERR = "stdout.txt", "stderr.txt"
PYTHON = "{{python}}"  # in a command: the interpreter of the machine that makes the run

T = TypeVar("T")


@dataclass(frozen=True)
class Reading:
    """Where a response is found: by default on a `name = value` line of standard output."""

    pattern: str | None = None
    file: str | None = None
    unit: str = ""  # this and the rest are as in `tables.numbers.Convention`
    figure: float | None = None
    rise: bool = False
    suffix_m: str | None = None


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

    def save(self, folder: Path) -> None:
        files = {
            k: (base64.b64encode(data).decode(), mode) for k, (data, mode) in self.files.items()
        }
        write_whole(folder / JOB, json.dumps({**asdict(self), "files": files}))

    @classmethod
    def load(cls, folder: Path) -> "Job":
        saved = json.loads((folder / JOB).read_text())
        saved["files"] = {
            k: (base64.b64decode(data), mode) for k, (data, mode) in saved["files"].items()
        }
        saved["readings"] = {name: Reading(**entry) for name, entry in saved["readings"].items()}
        return cls(**saved)


@dataclass(frozen=True)
class Outcome:
    """A run's responses, or the reason that it failed."""

    responses: dict[str, float] = field(default_factory=dict)
    reason: str | None = None
    seconds: float = 0.0

    @classmethod
    def of(cls, returned: Any, needed: Iterable[str]) -> "Outcome":
        """What a function returned: a mapping, or a bare number if there is one response."""
        names = list(needed)
        if not hasattr(returned, "items"):
            if len(names) > 1 or _number(returned) is None:
                return cls(reason=f"it gave {returned!r:.80}, not values for {', '.join(names)}")
            returned = {names[0]: returned}
        numbers = {str(name): _number(value) for name, value in returned.items()}
        found = {name: value for name, value in numbers.items() if value is not None}
        for name in names:
            if (value := lookup(found, name)) is not None:
                found[name] = value
        missing = [name for name in names if name not in found]
        reason = f"it gave no finite value for {', '.join(missing)}: {returned!r:.200}"
        return cls(found, reason if missing else None)

    @classmethod
    def told(cls, responses: Any, needed: list[str]) -> "Outcome":
        """What a user says that a run gave. A wrong name is a slip to mend, not a failed run."""
        if isinstance(responses, BaseException):
            return cls(reason=f"{type(responses).__name__}: {responses}")
        if responses is None or (isinstance(responses, Real) and not math.isfinite(responses)):
            return cls(reason="it was told with no result")
        outcome = cls.of(responses, needed)
        given = (
            dict.fromkeys(map(str, responses.keys()), 0.0) if hasattr(responses, "keys") else None
        )
        if outcome.reason and (
            given is None or any(given and lookup(given, n) is None for n in needed)
        ):
            raise InputError(
                f"The responses are {responses!r:.80}. Give a value for each of {listed(needed)}, "
                "or None for a failed run."
            )
        return outcome

    def save(self, folder: Path, token: str) -> None:
        write_whole(folder / OUTCOME, json.dumps({"token": token, **asdict(self)}))

    @classmethod
    def load(cls, folder: Path, token: str) -> "Outcome | None":
        """The outcome that this run left in its folder, if it finished."""
        try:
            saved = json.loads((folder / OUTCOME).read_text())
        except (OSError, ValueError):
            return None
        return cls(**saved) if saved.pop("token") == token else None


def lookup(responses: Mapping[str, T], name: str) -> T | None:
    """A response by its name, or else by that name in another letter case."""
    if name in responses:
        return responses[name]
    return next((v for key, v in responses.items() if key.casefold() == name.casefold()), None)


def _number(value: Any) -> float | None:
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def write_whole(path: Path, text: str) -> None:
    """Write a file so that a crash leaves either all of it or none."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    with draft.open("w") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(path)
