"""The ngspice that a deck is run in: its version, and its `.spiceinit`."""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from riskfield.spice import rules
from riskfield.spice.lines import Line, logical

_ASSIGNED = re.compile(r"(?im)^\s*set(?:cs)?\s+(\w+)\s*=\s*(\(.*\)|\S+)")
_VARIABLE = re.compile(r"\$\{?(\w+)\}?")
_WORD = re.compile(r'"([^"]*)"|([^\s()]+)')


@dataclass(frozen=True)
class Settings:
    """The `.spiceinit` that applies to a deck. `path` is None if there is none.

    `dialect` has what decides how ngspice reads the deck: its version, `ngbehavior` and
    `sourcepath`.
    """

    path: Path | None
    data: bytes
    dialect: rules.Dialect

    @classmethod
    def of(cls, folder: Path, version: int | None) -> "Settings":
        """The settings that this version of ngspice would read for a deck in this folder."""
        version = version or rules.NEWEST
        path = next(
            (file for file in rules.settings_files(folder, version) if file.is_file()), None
        )
        data = path.read_bytes() if path else b""
        variables = _variables(data.decode(errors="replace"))
        mode = "".join(variables.get("ngbehavior", [])).lower()
        entries = variables.get("sourcepath", [])
        folders = [folder / os.path.expanduser(entry) for entry in entries]  # noqa: PTH111
        return cls(path, data, rules.Dialect(version, mode, folders))

    @property
    def is_named(self) -> bool:
        """Whether the settings come from the folder that SPICE_USERINIT_DIR names."""
        named = os.environ.get(rules.SETTINGS_FOLDER)
        return bool(self.path and named and self.path.parent == Path(named))

    @property
    def text(self) -> str:
        return self.data.decode(errors="replace")

    @property
    def commands(self) -> list[Line]:
        lines = (Line(rules.SETTINGS[0], number, raw) for number, raw in logical(self.text))
        return [command for line in lines for command in line.commands()]

    @property
    def for_a_run(self) -> bytes:
        return self.data + f"\nset numdgt={rules.ALL_DIGITS}\n".encode()


def _variables(text: str) -> dict[str, list[str]]:
    """The words of each variable that a `.spiceinit` sets, with `$name` expanded in them."""
    variables: dict[str, list[str]] = {}

    def value(name: re.Match[str]) -> str:
        earlier = variables.get(name[1].lower())
        return earlier[0] if earlier else os.environ.get(name[1], "")

    for name, given in _ASSIGNED.findall(text):
        words: list[str] = []
        for word in map("".join, _WORD.findall(given)):
            whole = _VARIABLE.fullmatch(word)
            words += (whole and variables.get(whole[1].lower())) or [_VARIABLE.sub(value, word)]
        variables[name.lower()] = list(filter(None, words))
    return variables


def installed_version(program: str) -> int | None:
    """The major version of ngspice, or None if none is found.

    That is the version of `program` if it is ngspice, or else of the ngspice on the PATH.
    """
    path = shutil.which(program if "ngspice" in Path(program).name else "ngspice")
    return _version(path, Path(path).stat().st_mtime_ns) if path else None


@cache
def _version(path: str, _stamp: int) -> int | None:
    with suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(
            [path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=30
        )
        if banner := re.search(rb"ngspice-(\d+)", done.stdout):
            return int(banner[1])
    return None
