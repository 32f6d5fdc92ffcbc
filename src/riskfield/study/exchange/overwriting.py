"""Whether a command may write to a path. It never overwrites an input or a table of results."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError
from riskfield.core.trial import Trial
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.simulators.files import gathered
from riskfield.study.exchange.rows import asked_for, label_name, read_runs
from riskfield.study.exchange.sheets import DECK_MARK
from riskfield.study.exchange.telling import tell_table
from riskfield.study.storage.provenance import Constants
from riskfield.study.storage.store import DATABASE
from riskfield.tables.writer import check_writable

_TABLES = (".csv", ".tsv", ".txt")


def inputs_of(file: StudyFile) -> Iterator[Path]:
    """The files that a study is known to rest on, and its store."""
    folder = file.source.path.parent
    yield from (file.source.path, file.store_path / DATABASE)
    yield from file.problem.netlist.paths if file.problem.netlist else ()
    for text in _texts(file.entry.model_dump(exclude={"title"}, warnings=False)):
        yield from (folder / name for name in (text, text.rpartition(":")[0]))
    for entry in filter(None, (file.entry.simulator, file.cheap)):
        with suppress(InputError):
            yield from (folder / name for name in gathered(folder, entry.templates + entry.files))


def _texts(entry: Any) -> Iterator[str]:
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, dict | list):
        for part in entry.values() if isinstance(entry, dict) else entry:
            yield from _texts(part)


def _head(path: Path) -> str:
    """The start of a file's text; empty if the file is missing, or is a device or a pipe."""
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        return stream.read(4096).lstrip()


def _refusal(path: Path, what: str) -> InputError:
    return InputError(f"{path}: {what}, and would be overwritten. Give another name, or delete it.")


def check_page(path: Path, inputs: Iterable[Path | str]) -> None:
    check_writable(path, inputs)
    head = _head(path)
    if head and path.suffix.lower() not in (".html", ".htm") and "<!doctype html>" not in head:
        raise _refusal(path, "this is no web page")


def check_corners(path: Path, problem: Problem, inputs: Iterable[Path | str]) -> None:
    """Refuse to write worst-case parts over any file but a list of them with no results."""
    check_writable(path, inputs)
    head = _head(path)
    is_deck = head.partition("\n")[2].startswith(DECK_MARK) or head.startswith("* included")
    if not head or is_deck:
        return
    if not head.startswith(f"{label_name(problem, 'corner')},"):
        raise _refusal(path, "this is not a file of failing parts")
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
        if any(row.get(name) for row in csv.DictReader(stream) for name in asked_for(problem)):
            raise _refusal(path, "this table has results")


def check_table(path: Path, problem: Problem, inputs: Iterable[Path | str]) -> None:
    """Refuse to write a table over one of the study's inputs, or over a file that is no table."""
    check_writable(path, inputs)
    if _head(path) and path.suffix.lower() not in _TABLES and not _is_ours(path, problem):
        raise _refusal(path, "this is no table of runs")


def _is_ours(path: Path, problem: Problem) -> bool:
    return _head(path).startswith(f"{label_name(problem, 'id')},")


def rescue(constants: Constants, trials: Sequence[Trial], path: Path) -> Path | None:
    """Rename the file at `path` if overwriting it could lose results, and give its new path.

    It gives None if the file is missing or empty, or if `ask` or `export` wrote it and the stored
    `trials` have all that it holds.
    """
    if not _head(path) or (
        _is_ours(path, constants.problem) and _adds_nothing(constants, trials, path)
    ):
        return None
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


def _adds_nothing(constants: Constants, trials: Sequence[Trial], path: Path) -> bool:
    problem = constants.problem
    try:
        table = read_runs(problem, path)
        untold = tell_table(constants, trials, table, True).trials
    except (InputError, KeyError):  # it or the stored runs have other factors
        return False
    stored = {name.casefold() for trial in trials for name in (*trial.point, *trial.responses)}
    stored |= {label_name(problem, name) for name in ("seconds", "reason")}
    added = (cells for name, cells in table.others.items() if name.casefold() not in stored)
    return not (any(trial.responses for trial in untold) or any(map(any, added)))
