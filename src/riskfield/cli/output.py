"""Results go to standard output and to files; notes and warnings go to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from typer import Exit

from riskfield.core.errors import InputError, printable
from riskfield.core.notices import Notice
from riskfield.report import text
from riskfield.results import spreads
from riskfield.simulators.program import loaded
from riskfield.study.exchange import overwriting, sheets
from riskfield.study.result import Result
from riskfield.tables.writer import write_file

ABOVE_MAX_RISK = 3
_SIGNED = {"pass": 0, "fail": 3, "undecided": 4}


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def remark(notes: Iterable[Notice], warnings: Iterable[Notice]) -> None:
    for line in (*map(str, notes), *text.warning_lines(warnings)):
        say(line)


@dataclass(frozen=True)
class Outlet:
    """Where a command's result goes: standard output, a web page, and a file of worst-case parts.

    The paths are checked at once, before any run is paid for.
    """

    json: bool
    report: Path | None
    corners: Path | None
    study: Path
    tables: Sequence[str]
    sign_off: bool = False

    def __post_init__(self) -> None:
        if not (self.report or self.corners):
            return
        file = loaded(self.study)
        inputs: list[Path | str] = [*overwriting.inputs_of(file), *self.tables]
        if self.report:
            overwriting.check_page(self.report, inputs)
        if self.corners:
            overwriting.check_corners(self.corners, file.problem, inputs)
        if self.report and self.corners and self.report.resolve() == self.corners.resolve():
            raise InputError(f"{self.report}: --report and --corners both name it. Give two names.")

    def show(self, result: Result, words: str = "", more: Mapping[str, Any] | None = None) -> None:
        """Print the result, write any files asked for, and exit if the verdict calls for it.

        `words` is printed in place of the usual summary, if given. `more` has further keys for the
        JSON.
        """
        if self.json:
            print(json.dumps({**result.to_dict(), **(more or {})}, indent=2, allow_nan=False))
        else:
            print(words or text.summary(result))
        sys.stdout.flush()
        remark(result.notes, result.warnings)
        if self.report:
            result.report(self.report)
            say(f"Wrote the report to {self.report}.")
        if self.corners:
            _write_corners(result, self.corners)
        if self.sign_off:
            raise Exit(_SIGNED[str(result.verdict)])
        if not result.meets_max_risk:
            raise Exit(ABOVE_MAX_RISK)


def _write_corners(result: Result, path: Path) -> None:
    """Write the worst-case parts to a file: as a table, or for a netlist as decks."""
    problem = result.problem.whole
    failing = result.corners if result.has_risk else []
    far = list(spreads.as_corners(result.at_sigma))
    if problem.netlist is None or path.suffix.lower() == ".csv":
        settings = dict(problem.conditions.constants)
        points = [
            (f"{corner.spec} {corner.limit}", corner.point | settings | corner.condition)
            for corner in (*failing, *far)
        ]
        write_file(path, sheets.to_fill(problem, points, "corner"))
        say(f"Wrote the corners to {path}.")
        return
    decks = sheets.corner_decks(problem, path.name, failing[:1], far)
    for name in decks:
        overwriting.check_corners(path.with_name(name), problem, problem.netlist.paths)
    for name, (deck, holds) in decks.items():
        write_file(path.with_name(name), deck)
        if holds:
            say(f"Wrote {holds} to {path.with_name(name)}, for `ngspice -b`.")
    if not decks:
        say(f"No failing part was found, so {path} was not written.")
    elif any(bench.settings.data for bench in problem.netlist.benches):
        say("To run a written deck, put your .spiceinit beside it.")
