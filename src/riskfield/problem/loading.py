"""A study file, read and checked."""

import os
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from riskfield.problem.problem import Problem
from riskfield.problem.studyfile.building import build, counted_names
from riskfield.problem.studyfile.run_schema import CheapEntry, RunEntry, SimulatorEntry
from riskfield.problem.studyfile.schema import FactorEntry, StudyEntry
from riskfield.problem.studyfile.source import Source, read_entry
from riskfield.tables.names import members


@dataclass(frozen=True, eq=False)
class StudyFile:
    """A study file's text, its checked entries, and the problem that they state."""

    source: Source
    entry: StudyEntry
    problem: Problem

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "StudyFile":
        source, entry = read_entry(path)
        return cls(source, entry, build(Problem, source, entry))

    @property
    def run(self) -> RunEntry:
        return self.entry.run or RunEntry()

    @property
    def simulator(self) -> SimulatorEntry | None:
        """The [simulator] section. A netlist with no command is given one for ngspice."""
        given = self.entry.simulator
        if self.entry.netlist is None or (given and given.command):
            return given
        command = ["ngspice", "-b", self.decks[0]]
        return (given or SimulatorEntry()).model_copy(update={"command": command})

    @property
    def cheap(self) -> CheapEntry | None:
        return self.entry.simulator.cheap if self.entry.simulator else None

    @property
    def decks(self) -> list[str]:
        """Each testbench's name in a run's folder."""
        paths = map(
            Path, map(os.path.normpath, self.entry.netlist.file if self.entry.netlist else [])
        )
        return [p.name if p.is_absolute() or ".." in p.parts else p.as_posix() for p in paths]

    def factor(self, name: str) -> FactorEntry | None:
        """The entry of a factor, or of the group that it belongs to."""
        entries = self.entry.factors
        groups = (
            e for n, e in entries.items() if members(n, [name]) or name in counted_names(n, e)
        )
        return entries.get(name) or next(groups, None)

    @property
    def home(self) -> Path:
        """The `.riskfield` folder beside the study file."""
        return self.source.path.with_suffix(".riskfield")

    @property
    def store_path(self) -> Path:
        """The folder of the stored runs: `home`, unless [run] names another."""
        if self.run.store is None:
            return self.home
        return self.source.path.parent / Path(os.path.expandvars(self.run.store)).expanduser()
