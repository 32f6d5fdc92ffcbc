"""A first study file: a bundled example, or a draft from a table or a netlist."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, listed, require_choice
from riskfield.problem.loading import StudyFile
from riskfield.scaffold import testbench
from riskfield.scaffold.calculix import Marked, key, proposed
from riskfield.scaffold.kit_switches import switched_on
from riskfield.simulators.job import WORK
from riskfield.simulators.outcome import Outcome
from riskfield.study.nominal_run import try_nominal
from riskfield.surrogates.base import FEWEST_RUNS
from riskfield.tables.reader import survey
from riskfield.tables.rows import Cell
from riskfield.tables.table import COUNTERS
from riskfield.tables.writer import write_file

EXAMPLES = ("filter", "amplifier", "sram", "timer", "beam", "bracket", "plate", "spring")
STUDY = "study.toml"

_CROSSED = 0.9  # share of the pairs of a part and a value that the table must have
_MOST_GRID = 12  # values of a factor in a grid of runs
_UNEXPLAINED = 0.1  # share of a column's variance; factors are seldom so closely tied
_COUNTERS = COUNTERS - {"step", "part"} | {"seconds", "alter#"}
_CONDITIONS = """
# What every part must stand: temp, a top-level .param, or a corner, with
# sections = { tt = "{{corner}}" } above.
# [conditions]
# temp = [-40, 27, 125]
"""
_SPECS = """\
# The passing range of each response. Write min, max or both: { min = "-5m", max = "5m" }.
# One with no limit gets its mean, its spread and its values at 3σ.
[specs]"""


def write_example(name: str, folder: Path) -> list[str]:
    require_choice("example", name, EXAMPLES)
    examples = files("riskfield") / "examples"
    entries = [*(examples / name).iterdir(), examples / "reference.py"]
    return _write(folder, {e.name: e.read_text("utf-8") for e in entries if e.is_file()})


def write_for_netlist(deck: Path, folder: Path) -> StudyFile:
    """Write a study file with all that the deck measures or shows, and the nominal values."""
    netlist, switches = switched_on(deck)
    place = json.dumps(Path(os.path.relpath(deck, folder)).as_posix(), ensure_ascii=False)
    lines = [f"title = {json.dumps(deck.stem, ensure_ascii=False)}", "", "[netlist]"]
    lines += [f"file = {place}", *switches, *testbench.copies(netlist)]
    lines += [*testbench.tolerances(netlist), _CONDITIONS]
    file, outcome, run = _tried(folder, lines, names := testbench.candidates(netlist))
    if len(outcome.lacks) == len(names) and (nodes := testbench.likely_outputs(run)):
        file, outcome, run = _tried(folder, lines, names := testbench.candidates(netlist, nodes))
    formulas, specs = testbench.proposals(netlist, names, outcome)
    if all(line.startswith("#") for line in specs):
        why = str(outcome.reason).partition("; ")[0]
        if words := testbench.complaint(run):
            why += f'; ngspice says "{words}"'
        mend = "Add a `meas`, `print` or `plot` in .control for each response"
        if words or not outcome.lacks:
            mend = "Mend it until plain `ngspice -b` runs it, and prints a response"
        raise InputError(f"{deck}: it gives no response ({why}). Its output is in {run}. {mend}.")
    lines += ["[formulas]", *formulas, ""] if formulas else []
    _write(folder, {STUDY: "\n".join([*lines, _SPECS, *specs, ""])})
    return file


def _tried(folder: Path, lines: list[str], names: list[str]) -> tuple[StudyFile, Outcome, Path]:
    """To be run once it must be a whole study, so its specs get a limit that means nothing."""
    specs = (f"{key(name)} = {{ max = 0 }}" for name in names)
    _write(folder, {STUDY: "\n".join([*lines, "[specs]", *specs])})
    try:
        file = StudyFile.load(folder / STUDY)
        return file, *try_nominal(file)
    finally:
        (folder / STUDY).unlink()


def write_for_structure(deck: Path, folder: Path) -> list[str]:
    """Write a study file, and a copy of a CalculiX deck with its includes and its placeholders."""
    marked, job = Marked.of(deck), re.sub(r"\W", "_", deck.stem) + "_marked"
    head, found = marked.head(deck.stem, job), [("mises", f"{job}.frd", "for example")]
    written = _write(
        folder, {STUDY: head + "[specs]\nnone = { max = 0 }\n", f"{job}.inp": marked.deck.text}
    )
    try:
        if not any(entry.startswith("{ }") for entry in marked.factors.values()):
            outcome, run = try_nominal(StudyFile.load(folder / STUDY))
            if not outcome.lacks or not (found := [*proposed(run / WORK, job)]):
                why = "it asks for no stress, displacement or mode. Add *EL FILE with S"
                why = why if outcome.lacks else str(outcome.reason)
                raise InputError(f"{deck}: {why}. The run's files are in {run}.")
    except InputError:
        (folder / f"{job}.inp").unlink()
        raise
    finally:
        (folder / STUDY).unlink()
    lines = [head, "# `riskfield check` lists the other results. Each may have a set and a step."]
    lines += [
        "[simulator.responses]",
        *(f'{name} = {{ file = "{file}" }}' for name, file, _ in found),
    ]
    lines += [
        "",
        "# Limits hold at every node and time. Write min or max, or delete it here and above.",
    ]
    lines += ["[specs]", *(f"{name} = {{ }}  # {value}" for name, _, value in found)]
    _write(folder, {STUDY: "\n".join(lines) + "\n"})
    return written


def write_draft(table: str, responses: Sequence[str], folder: Path) -> dict[str, list[str]]:
    """Write a study file for a table, and give its columns by the role that each was given."""
    found, units = survey(table)
    columns = {name: values[np.isfinite(values)] for name, values in found.columns.items()}
    columns = {name: x for name, x in columns.items() if name in responses or _is_quantity(name, x)}
    for name in responses:
        require_choice("column", name, columns)
    conditions = _likely_conditions(
        {**found.others, **{n: x.tolist() for n, x in found.columns.items()}}, responses
    )
    columns = {name: x for name, x in columns.items() if name not in conditions}
    whole = {name: found.columns[name] for name in columns}
    responses = responses or _likely_responses(whole, math.prod(map(len, conditions.values())))
    if len(columns) <= len(set(responses)):
        raise InputError(f"{found.title}: it needs a factor and a response that vary. Add columns.")
    lines = [
        f"title = {json.dumps(Path(table).stem, ensure_ascii=False)}",
        "",
        "# How each factor varies in production. These figures only describe the table's columns:",
        "# put your own in their place. Move a result's column down to [specs], or delete it.",
        '# Others: lognormal (mean, std), uniform (low, high), { nominal = 1, tolerance = "5%" }',
        "[factors]",
    ]
    for name, x in columns.items():
        if name not in responses:
            digits = len(str(int(100 * abs(x.mean()) / x.std()))) + 1
            entry = (
                f'distribution = "normal", mean = {x.mean():.{digits}g}, std = {x.std(ddof=1):.3g}'
            )
            lines.append(f"{key(name)} = {{ {entry}{_unit(units[name], ', ')} }}")
    if conditions:
        lines += [
            "",
            "# Each part has a row at each of these, and must pass at all.",
            "[conditions]",
        ]
        lines += [f"{key(n)} = {json.dumps(v, ensure_ascii=False)}" for n, v in conditions.items()]
    lines += [
        "",
        "# The passing range of each response. Write min, max or both: { min = 1, max = 2 }.",
        "[specs]",
    ]
    for name in dict.fromkeys(responses):
        seen = f"the runs go from {columns[name].min():.6g} to {columns[name].max():.6g}"
        lines.append(f"{key(name)} = {{ {_unit(units[name], '')} }}  # {seen}")
    _write(folder, {STUDY: "\n".join(lines) + "\n"})
    return {
        "Factors": [name for name in columns if name not in responses],
        "Responses (if wrong, name each with --response)": [*dict.fromkeys(responses)],
        **({"Conditions": list(conditions)} if conditions else {}),
        "Left out as text, constants or counters": [
            n for n in {**found.others, **found.columns} if n not in {*columns, *conditions}
        ],
    }


def _likely_conditions(
    columns: Mapping[str, Sequence[Cell]], responses: Sequence[str]
) -> dict[str, list[Cell]]:
    """The columns of few values that every part goes through, if parts have several rows each."""
    count = min(map(len, columns.values()))
    cells = {name: list(own[:count]) for name, own in columns.items() if name not in responses}
    levels = {name: list(dict.fromkeys(own)) for name, own in cells.items()}
    # Parts are told apart by the column with most values that still repeats every one of them.
    repeating = [name for name in cells if FEWEST_RUNS <= len(levels[name]) <= count / 2]
    if not repeating:
        return {}
    parts = cells[max(repeating, key=lambda name: len(levels[name]))]
    found = {}
    for name, own in cells.items():
        pairs, is_few = (
            len(set(zip(parts, own, strict=True))),
            1 < len(levels[name]) < len(set(parts)),
        )
        if is_few and pairs >= _CROSSED * len(set(parts)) * len(levels[name]):
            found[name] = [_tidy(level) for level in levels[name]]
    # In a full grid every column is crossed with every other, and all are factors.
    following = [
        n
        for n, own in cells.items()
        if n not in found
        and len(set(zip(parts, own, strict=True))) == len(set(parts)) < count
        and len(levels[n]) > 1
    ]
    return found if len(following) > 1 or len(set(parts)) > _MOST_GRID else {}


def _tidy(level: Cell) -> Cell:
    return level.strip() if isinstance(level, str) else int(level) if level % 1 == 0 else level


def _likely_responses(columns: Mapping[str, Array], cases: int) -> list[str]:
    """The last column, and all from the first that the columns before it nearly determine.

    With several cases, they are those with more values than there are parts.
    """
    changing = [n for n, x in columns.items() if len(np.unique(x)) > 1.2 * len(x) / cases]
    if 0 < len(changing) < len(columns):
        return changing
    names, table = list(columns), np.array([*columns.values()], ndmin=2)
    table = table[:, np.isfinite(table).all(axis=0)]
    for index in range(1, min(len(names), table.shape[1] // 2)):
        *before, own = (table[: index + 1].T - table[: index + 1].mean(axis=1)).T
        terms = np.transpose(before) / (np.std(before, axis=1) + 1e-300)
        if np.var(own - terms @ np.linalg.lstsq(terms, own)[0]) < _UNEXPLAINED * own.var():
            return names[index:]
    return names[-1:]


def _is_quantity(name: str, x: Array) -> bool:
    counts_rows = len(x) > 2 and x[0] in (0, 1) and (np.diff(x) == 1).all()
    return len(x) > 1 and bool(np.ptp(x)) and not counts_rows and name.casefold() not in _COUNTERS


def _unit(unit: str, lead: str) -> str:
    return f"{lead}unit = {json.dumps(unit, ensure_ascii=False)}" if unit else ""


def _write(folder: Path, texts: Mapping[str, str]) -> list[str]:
    if taken := [name for name in texts if (folder / name).exists()]:
        raise InputError(f"{folder}: it already has {listed(taken)}. Give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: it cannot be made ({error.strerror}). Give another folder."
        ) from None
    for name, text in texts.items():
        write_file(folder / name, text)
    return sorted(texts)
