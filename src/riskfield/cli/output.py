"""Results go to standard output and to files; notes and warnings go to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from typer import Exit

from riskfield.errors import Notice, printable
from riskfield.report import text
from riskfield.study import sheets
from riskfield.study.result import Result
from riskfield.tables.writer import check_writable, write_file

ABOVE_MAX_RISK = 3
_SIGNED = {"pass": 0, "fail": 3, "undecided": 4}


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def remark(notes: Iterable[Notice], warnings: Iterable[Notice]) -> None:
    for line in (*map(str, notes), *text.warning_lines(warnings)):
        say(line)


@dataclass(frozen=True)
class Outlet:
    """Where a result goes. The paths are checked at once, before any run is paid for."""

    json: bool
    report: Path | None
    corners: Path | None
    inputs: tuple[Path | str | None, ...]
    sign_off: bool = False

    def __post_init__(self) -> None:
        for path in filter(None, (self.report, self.corners)):
            check_writable(path, self.inputs)

    def show(self, result: Result, words: str = "", more: Mapping[str, Any] | None = None) -> None:
        """Print the result, or `words` for it, and exit as `max_risk` calls for."""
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
            settings = dict(result.problem.conditions.constants)
            points = [
                (f"{corner.spec} {corner.limit}", corner.point | settings | corner.condition)
                for corner in result.corners
            ]
            write_file(self.corners, sheets.to_fill(result.problem, points, "corner"))
            say(f"Wrote the corners to {self.corners}.")
        if self.sign_off:
            raise Exit(_SIGNED[str(result.verdict)])
        if not result.meets_max_risk:
            raise Exit(ABOVE_MAX_RISK)
