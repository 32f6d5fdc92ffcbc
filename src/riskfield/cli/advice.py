"""The work and the output of the `whatif` and `centre` commands."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from riskfield.cli.output import Outlet
from riskfield.core.errors import InputError
from riskfield.problem import edits, outline
from riskfield.problem.loading import StudyFile
from riskfield.report import grids, questions, text
from riskfield.study.result import Result


def changes(path: Path, settings: Sequence[str], asked: object) -> tuple[Any, Any]:
    """The factors and the specs of the study file at `path`, as the `--set` options change them.

    `settings` are those options, such as `R1.std=50`. Without any, something else must be `asked`.
    """
    if not settings and asked is None:
        raise InputError("Say what changes, as in --set R1.std=50, or ask for --yield 99.9%.")
    return edits.edited(StudyFile.load(path), settings)


def what_if(
    present: Result,
    edited: tuple[Any, Any],
    wanted_yield: float | None,
    sweep: str | None,
    outlet: Outlet,
) -> None:
    result = present.what_if(*edited) if any(edited) else present
    words = [text.headline(result) + (f"\n{text.before(present)}" if any(edited) else "")]
    words.append(text.table(grids.specs(result)))
    if changed := edited[0]:
        marginals = {
            name: result.problem.marginal(name)
            for name in result.problem.factors
            if name in changed
        }
        grid = outline.factors(marginals, result.problem.units).merged()
        words.append(text.table(replace(grid, title="Changed factors")))
    if any(edited):
        words.append("To confirm it with new runs, first write the changes into the study file.")
    more: dict[str, Any] = {"before": present.risk.to_dict()}
    if wanted_yield is not None:
        each = 1 - (1 - wanted_yield) / len(result.problem.specs)
        plain = [
            n for n, s in result.problem.specs.items() if s.equals is None and not s.has_formula
        ]
        limits_by_spec = {
            name: result.limits_for(each, name) for name in plain or result.problem.specs
        }
        words.append(text.limits(result, wanted_yield, limits_by_spec))
        more["limits"] = {name: asdict(limits) for name, limits in limits_by_spec.items()}
    if sweep:
        target, values = edits.span(result.problem, sweep)
        rows = result.sweep(target, values)
        words.append(text.table(questions.sweep(result, target, rows)))
        more["sweep"] = [vars(row) | {"risk": row.risk.to_dict()} for row in rows]
    outlet.show(result, "\n\n".join(words), more)


def centre(present: Result, moves: Sequence[str], outlet: Outlet) -> None:
    proposal = present.centre(edits.ranges(present.problem, moves))
    more = {"before": present.risk.to_dict(), "means": proposal.means}
    outlet.show(proposal.result, text.centring(present, proposal), more)
