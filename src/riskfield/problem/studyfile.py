"""A study file, read and checked."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from riskfield.problem.building import build
from riskfield.problem.problem import Problem
from riskfield.problem.schema import RunEntry, StudyEntry
from riskfield.problem.source import Source, read_entry


@dataclass(frozen=True)
class StudyFile:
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
    def store_path(self) -> Path:
        return self.source.path.with_suffix(".riskfield")
