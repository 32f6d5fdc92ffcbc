"""The report: one web page that works offline, on a phone and in print."""

import base64
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from os import PathLike
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from riskfield.core.grid import Grid
from riskfield.core.wording import percent
from riskfield.problem.marking import Marked
from riskfield.problem.problem import Problem
from riskfield.report import (
    comparisons,
    content,
    data_sheet,
    figures,
    grids,
    runs,
    sliders,
    structure_figures,
    structures,
    waveforms,
)
from riskfield.report.style import Picture
from riskfield.results.checks.models import surrogate_names
from riskfield.results.findings import Findings
from riskfield.tables.writer import write_file
from riskfield.version import __version__

_MOST_SPECS = 8  # that get figures: those with the highest risks
_MOST_CONDITIONS = 100
_MOST_COLUMNS = 6  # of specs or variables, on a printed page
_CODE = re.compile(r"`([^`]+)`")
_VALUE = re.compile(  # with its unit, and its name if that is short
    r"(?<![\w.])((?:\w{1,10} = )?[-+]?\d[\d.,]{0,20}(?:e-?\d+)?(?:[%σ*]|\xa0[^\s,]{1,12})?)(?!\w)"
)


@dataclass(frozen=True)
class _Panel:
    """A figure on the page, with its title and caption."""

    title: str
    picture: Picture
    caption: str

    @property
    def source(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.picture.saved("svg")).decode()


def _overview(result: Findings) -> list[_Panel]:
    """The figures of the risk's distribution, and of its interval as the runs came in."""
    replayed = (
        " It replays the runs in order with the final model's settings, so the early intervals "
        "are too narrow if anything."
    )
    return [
        _Panel(
            "The risk",
            figures.risk(result),
            "The higher the curve, the more probable that value of the risk. The shading is the "
            "90% interval.",
        ),
        _Panel(
            "The interval against the runs",
            figures.history(result),
            "A band that narrows and stays level shows an answer that has settled."
            + (replayed if len(result.history) < 2 else ""),
        ),
    ]


def _causes(result: Findings) -> list[_Panel]:
    """The figures of the factors' influences, and of where parts fail."""
    part = "first worst-case part below" if result.corners else "median part"
    others = f", with the other factors as in the {part}; the runs differ in those factors too"
    others = others if result.problem.space.size > 2 else ""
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


def _optimisation(result: Findings) -> list[_Panel]:
    if not result.optimised or result.objective is None:
        return []
    return [
        _Panel(
            "The search",
            figures.path(result),
            "Each mark is one run. The last are made at the chosen design, to judge it.",
        ),
        _Panel(
            "What a lower risk would cost",
            figures.trade_off(result),
            "The best objective at each allowed risk, by the models alone.",
        ),
    ]


def _revisions(result: Findings) -> list[_Panel]:
    if not (result.has_risk and any(result.earlier_risks)):
        return []
    caption = (
        "Each earlier mark is the last answer for that revision, under the limits that it had then."
    )
    return [_Panel("The risk by revision", figures.revisions(result), caption)]


def _responses(result: Findings, name: str) -> list[_Panel]:
    """The report's figures for the spec or response `name`: waveforms, distribution, validation."""
    panels = []
    if curve := result.curves.get(name):
        caption = (
            f"Run {curve.worst_run} is the worst that was simulated. The nominal curve and the "
            "band come from a straight-line fit to the runs, and are only a picture."
        )
        panels.append(
            _Panel(f"{curve.name} along {curve.axis}", figures.curve(result, name), caption)
        )
    for run, marked in result.origin.waveforms.get(name, ()):
        panels.append(_waveform(result.problem, marked, f"{marked.name} in run {run}, the worst"))
    is_modelled = name in result.problem.specs and name not in result.estimate.far
    if result.has_risk and is_modelled and result.production(name):
        where = f"At {at}. " if (at := result.worst_conditions.get(name)) else ""
        limit = "Parts beyond a limit line miss this spec."
        if result.problem.specs[name].has_formula:
            limit = "A limit that is a formula is not drawn."
        panels += [
            _Panel(f"{name} in production", figures.response(result, name), where + limit),
            _Panel(
                f"The tails of {name}",
                figures.quantiles(result, name),
                "Where the curve leaves the dashed line, a mean and a standard deviation "
                "mislead. The band is the model's 90% interval.",
            ),
        ]
    if (model := result.estimate.values_of(name)) and (check := model.diagnostics.validation):
        caption = (
            "Each run is predicted from the others, and should lie on the diagonal. Of the bars, "
            f"which are 90% intervals, {check.coverage:.0%} reach it; far under 90% is bad."
        )
        if kinds := surrogate_names(result.estimate, name):
            caption += f" Model used: {kinds}."
        panels.append(
            _Panel(f"Check of the model of {name}", figures.validation(result, name), caption)
        )
    return panels


def _banner(result: Findings) -> tuple[str, str]:
    """The CSS class and the heading of the box at the top of the report, which has the verdict."""
    if result.verdict:
        return result.verdict, result.verdict.upper()
    if not result.trusted:
        return "undecided", "IN DOUBT"
    return "plain", f"No verdict: no {'allowed risk' if result.has_risk else 'limit'} was given"


def _record(result: Findings, date: str) -> Grid:
    """The facts needed to repeat the study: version, settings, simulator and counts of runs."""
    source = result.problem.source
    origin = result.origin
    facts = {
        "Date": date,
        "Version": f"riskfield {__version__}",
        "Settings": f"method {result.method}, seed {result.seed}, "
        f"precision {100 * result.goal.precision:.3g}%",
        "Allowed risk": percent(result.max_risk) if result.max_risk else "",
        "Study file": source.path.name if source else "",
        "Simulator": origin.command,
        "Runs": f"{result.n_runs:,}, of which {result.failed_runs:,} failed",
        "Runs of earlier revisions": f"{result.earlier_runs:,}" if result.earlier_runs else "",
        "Runs of the cheap model": f"{result.cheap_runs:,}" if result.cheap_runs else "",
    }
    note = "This is a what-if: the factors and specs on this page differ from the study file's."
    rows = [[name, fact] for name, fact in facts.items() if fact]
    return Grid("Record", ["Item", "Value"], rows, note if origin.supposed else "")


def _files(result: Findings) -> Grid:
    note = "A simulator's files are hashed with LF for their line ends."
    rows = [[name, mark] for name, mark in result.origin.hashes.items()]
    return Grid("Files", ["File", "SHA-256"], rows, note if result.origin.command else "")


def _whole_numbers(text: str) -> Markup:
    """The text as HTML in which no number breaks from its unit at the end of a line."""
    return _marked(text, _VALUE, Markup('<span class="whole">{}</span>'))


def _prose(text: str) -> Markup:
    """A message as HTML, with its `commands` set as code."""
    return _marked(text, _CODE, Markup("<code>{}</code>"), _whole_numbers)


def _marked(
    text: str, pattern: re.Pattern[str], tag: Markup, rest: Callable[[str], str] = str
) -> Markup:
    """The text as HTML, with each match of `pattern` wrapped in `tag`.

    The function `rest` converts the text between the matches.
    """
    parts = enumerate(pattern.split(text))
    return Markup().join(tag.format(part) if index % 2 else rest(part) for index, part in parts)


def _by_condition(result: Findings) -> list[Grid]:
    """The tables of the specs and the conditions. With years, those take the conditions' place."""
    if result.problem.years:
        return [structures.years(result), grids.capabilities(result)]
    conditions = grids.conditions(result, _MOST_CONDITIONS, _MOST_COLUMNS)
    return [*data_sheet.by_condition(result), grids.capabilities(result), conditions]


def _structure(result: Findings) -> list[_Panel]:
    """The figures of a fragility curve, of β against time, and of how each random field fails."""
    panels = []
    if result.goal.each_condition:
        caption = "The risk at each condition alone, with its 90% interval."
        panels.append(_Panel("The risk by condition", figures.fragility(result), caption))
    if result.problem.years:
        caption = "The verdict is on the lower curve at its end. The band is its 90% interval."
        panels.append(_Panel("β over the years", structure_figures.beta_by_year(result), caption))
    for name in result.problem.fields if result.corners else ():
        caption = "The field in the most likely failing part."
        if result.problem.fields[name].points.shape[1] == 3:
            caption += " It is seen along its thinnest direction."
        panels.append(
            _Panel(f"How {name} fails", structure_figures.field_shape(result, name), caption)
        )
    return panels


def _of_risk(result: Findings) -> dict[str, Any]:
    """The values for the report's HTML template that exist only if some spec has a limit."""
    return {
        "headlines": content.headlines(result),
        "summary": [structures.code_check(result), *_by_condition(result)],
        "structure": _structure(result),
        "optimisation": _optimisation(result),
        "design": [grids.design(result), grids.trade_off(result, _MOST_COLUMNS)],
        "overview": _overview(result),
        "asides": content.asides(result),
        "causes": _causes(result),
        "sliders": sliders.sliders(result),
        "groups": grids.groups(result),
        "matched": grids.matched(result),
        "influences": grids.influences(result, None, 12, intervals=True),
        "corners": grids.corners(result, 12, 8),
    }


def _template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("riskfield", "report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters |= {"whole": _whole_numbers, "prose": _prose}
    return environment.get_template(name)


def _now() -> str:
    return datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")


def _waveform(problem: Problem, marked: Marked, title: str) -> _Panel:
    picture = waveforms.waveform(marked, bool(problem.netlist))
    return _Panel(title, picture, waveforms.caption(marked, problem.units.get(marked.name, "")))


def write_run_page(
    problem: Problem, tables: Sequence[Grid], measures: Sequence[Marked], path: PathLike[str]
) -> None:
    """Write the HTML page of `riskfield check`, which shows one run of the nominal part.

    It has the `tables`, and a figure for each of `measures`: a number taken from a waveform, marked
    on that waveform.
    """
    page = _template("run.html").render(
        title=f"{problem.title or 'Failure risk'}: the nominal run",
        subject=[_now(), f"riskfield {__version__}"],
        grids=tables,
        panels=[_waveform(problem, marked, marked.name) for marked in measures],
    )
    write_file(path, page)


def write_page(result: Findings, path: str | PathLike[str]) -> None:
    """Write a result's report, as one HTML file that needs no other."""
    problem = result.problem
    worst = grids.riskiest(result, _MOST_SPECS) if result.has_risk else []
    worst = [name for name in worst if name not in result.estimate.far]
    unjudged = [n for n in problem.responses if not (result.has_risk and n in problem.specs)]
    date = _now()
    script = files("riskfield.report").joinpath("page.js").read_text("utf-8")
    page = _template("page.html").render(
        result=result,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        title=problem.title or "Failure risk",
        subject=[*list(result.origin.hashes)[:1], date, f"riskfield {__version__}"],
        banner=_banner(result),
        standing=content.standing(result),
        beside=[grid for grid in comparisons.grids(result) if grid.rows],
        revisions=_revisions(result),
        at_sigma=grids.at_sigma(result),
        **(_of_risk(result) if result.has_risk else {}),
        responses=[
            (
                _responses(result, name),
                grids.influences(result, name, 5) if name in worst and len(worst) > 1 else None,
            )
            for name in [*worst, *unjudged[:_MOST_SPECS]]
        ],
        inputs=[
            _record(result, date),
            _files(result),
            *problem.grids()[:-1],
            runs.failures(result),
        ],
        study_file="\n".join(problem.source.lines) if problem.source else "",
        runs=runs.every_run(result),
    )
    write_file(path, page)
