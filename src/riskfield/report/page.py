"""The report: one web page that works offline, on a phone and in print."""

import base64
from dataclasses import dataclass
from os import PathLike
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from riskfield.errors import counted, listed
from riskfield.findings.findings import Findings
from riskfield.report import content, figures
from riskfield.report.content import Grid
from riskfield.report.style import Picture
from riskfield.tables.writer import write_file
from riskfield.version import __version__
from riskfield.wording import shown

_MOST_SPECS = 12  # that get figures: those with the highest risks
_MOST_FAILURES = 50


@dataclass(frozen=True)
class _Panel:
    title: str
    picture: Picture
    caption: str

    @property
    def source(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.picture.saved("svg")).decode()


def _overview(result: Findings) -> list[_Panel]:
    replayed = (
        " It replays the runs in order with the final model's settings, so the early intervals "
        "are too narrow if anything."
    )
    return [
        _Panel(
            "The risk",
            figures.risk(result),
            "The higher the curve, the more believable that risk; the shading holds 90% of it.",
        ),
        _Panel(
            "The interval against the runs",
            figures.history(result),
            "A band that narrows and stays level shows an answer that has settled."
            + replayed * (len(result.history) < 2),
        ),
    ]


def _causes(result: Findings) -> list[_Panel]:
    corner = "first failing part below" if result.corners else "median part"
    others = f", with the other factors as in the {corner}; each run has its own values of those"
    others *= result.problem.space.size > 2
    return [
        _Panel(
            "Influences",
            figures.influences(result),
            "The longer a factor's bar, the more it has to do with parts failing.",
        ),
        _Panel(
            "Where parts fail",
            figures.failure_map(result),
            f"Shading shows where the model expects failure, and marks show the runs{others}.",
        ),
    ]


def _responses(result: Findings, name: str) -> list[_Panel]:
    estimate, panels = result.estimate, []
    if any(not way.label for way in estimate.ways.get(name, ())):
        where = f" at {at}" if (at := result.worst_conditions.get(name)) else ""
        caption = f"Parts{where}. Those beyond a limit line miss this spec."
        panels.append(_Panel(f"{name} in production", figures.response(result, name), caption))
    if (model := estimate.values_of(name)) and (check := model.validation):
        caption = (
            "Each run is predicted without its own result, and belongs on the diagonal: "
            f"{check.coverage:.0%} of the bars reach it; far under 90% is bad."
        )
        panels.append(
            _Panel(f"Check of the model of {name}", figures.validation(result, name), caption)
        )
    return panels


def _failures(result: Findings) -> Grid:
    problem, runs = result.problem, result.estimate.runs
    over = [trial for trial in result.trials if trial.finished]

    def point(index: int) -> dict[str, Any]:
        case = int(runs.points.cases[index])
        return problem.point(runs.x[index], case if case >= 0 else None)

    rows = [
        [
            str(over[index].id if over else index + 1),
            (over and over[index].reason) or "the table has no result for it",
            listed(f"{name} = {shown(x)}" for name, x in point(index).items()),
        ]
        for index in runs.failed.nonzero()[0][:_MOST_FAILURES]
    ]
    first = f", the first {len(rows)} shown" * (len(rows) < result.failed_runs)
    return Grid(
        counted(result.failed_runs, "failed run") + first, ["Run", "Reason", "Factors"], rows
    )


def write_page(result: Findings, path: str | PathLike[str]) -> None:
    problem, risks = result.problem, result.spec_risks
    worst = sorted(risks, key=lambda name: -risks[name].mean())[:_MOST_SPECS]
    unjudged = [name for name in problem.responses if name not in risks]
    environment = Environment(
        loader=PackageLoader("riskfield", "report"), autoescape=True, undefined=StrictUndefined
    )
    page = environment.get_template("page.html").render(
        result=result,
        title=problem.title or "Failure risk",
        verdict=content.verdict(result),
        answer=content.answer(result),
        blind_spot=content.blind_spot(result),
        mood=result.verdict or ("pass" if result.enough_runs and result.trusted else "undecided"),
        headlines=content.headlines(result),
        specs=content.specs(result),
        conditions=content.conditions(result, 100),
        overview=_overview(result),
        asides=content.asides(result),
        causes=_causes(result),
        influences=content.influences(result, None, 12, intervals=True),
        corners=content.corners(result, 12, 10),
        responses=[
            (
                _responses(result, name),
                content.influences(result, name, 5)
                if name in risks and len(risks) > 1
                else Grid("", [], []),
            )
            for name in [*worst, *unjudged[:_MOST_SPECS]]
        ],
        inputs=[*content.question(problem), _failures(result)],
        version=__version__,
    )
    write_file(path, page)
