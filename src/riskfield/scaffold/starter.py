"""A first study file: a bundled example, or a draft from a table or a netlist."""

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
from riskfield.scaffold.calculix import Marked, key, proposed, toml
from riskfield.scaffold.kit_switches import switched_on
from riskfield.simulators.job import WORK
from riskfield.simulators.outcome import Outcome
from riskfield.study.nominal_run import try_nominal
from riskfield.surrogates.base import FEWEST_RUNS
from riskfield.tables.reader import survey
from riskfield.tables.rows import Cell
from riskfield.tables.table import COUNTERS
from riskfield.tables.writer import write_file

EXAMPLES = ("filter", "amplifier", "sram", "timer", "beam", "bracket", "plate", "girder", "spring")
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
    """Write the bundled example of this name into a folder. Returns the names of its files."""
    require_choice("example", name, EXAMPLES)
    examples = files("riskfield") / "examples"
    entries = [*(examples / name).iterdir(), examples / "reference.py"]
    return _write(folder, {e.name: e.read_text("utf-8") for e in entries if e.is_file()})


def write_for_netlist(deck: Path, folder: Path, others: Sequence[Path] = ()) -> StudyFile:
    """Write a study file for an ngspice deck and any `others` into `folder`, and return it loaded.

    They are run at nominal. All that they measure, print or plot gets a spec with no limit, and its
    nominal value in a comment.
    """
    netlist, switches = switched_on(decks := [deck, *others])
    places = [Path(os.path.relpath(path, folder)).as_posix() for path in decks]
    quoted = ", ".join(map(toml, places))
    lines = [f"title = {toml(deck.stem)}", "", "[netlist]"]
    lines += [f"file = {f'[{quoted}]' if others else quoted}", *switches]
    if netlist.mismatch[1] or netlist.multiplied:
        lines.append('multipliers = "units"  # m=4 is four units, each with its own mismatch')
    lines += [*testbench.copies(netlist), *testbench.tolerances(netlist), _CONDITIONS]
    names = testbench.candidates(netlist)
    file, outcome, run = _tried(folder, lines, [*names, *testbench.input_voltages(netlist)])
    formulas, specs = testbench.proposals(netlist, names, outcome)
    if all(line.startswith("#") for line in specs):
        why = str(outcome.reason).partition("; ")[0]
        if words := testbench.complaint(run):
            why += f'; ngspice says "{words}"'
        mend = "Add a `meas`, `print` or `plot` in .control for each response"
        if words or not outcome.lacks:
            mend = "Mend it until plain `ngspice -b` runs it, and prints a response"
        place = listed(map(str, decks))
        raise InputError(f"{place}: it gives no response ({why}). Its output is in {run}. {mend}.")
    lines += ["[formulas]", *formulas, ""] if formulas else []
    _write(folder, {STUDY: "\n".join([*lines, _SPECS, *specs, ""])})
    return file


def _tried(folder: Path, lines: list[str], names: list[str]) -> tuple[StudyFile, Outcome, Path]:
    """Run a draft study once at nominal. Returns its file, the outcome and the run's folder.

    A study needs specs to be run, so each of `names` gets a limit that means nothing.
    """
    specs = (f"{key(name)} = {{ max = 0 }}" for name in dict.fromkeys(names))
    _write(folder, {STUDY: "\n".join([*lines, "[specs]", *specs])})
    try:
        file = StudyFile.load(folder / STUDY)
        return file, *try_nominal(file)
    finally:
        (folder / STUDY).unlink()


def write_for_structure(deck: Path, folder: Path) -> list[str]:
    """Write a study file, and a copy of a CalculiX deck with its includes and its placeholders."""
    marked = Marked.of(deck)
    job = re.sub(r"\W", "_", deck.stem) + "_marked"
    head = marked.head(deck.stem, job)
    results = [("mises", f"{job}.frd", "for example")]
    written = _write(
        folder, {STUDY: head + "[specs]\nnone = { max = 0 }\n", f"{job}.inp": marked.deck.text}
    )
    try:
        if not any(entry.startswith("{ }") for entry in marked.factors.values()):
            outcome, run = try_nominal(StudyFile.load(folder / STUDY))
            if not outcome.lacks or not (results := [*proposed(run / WORK, job)]):
                why = "the deck asks for no stress, displacement or mode. Add *EL FILE with S"
                why = why if outcome.lacks else str(outcome.reason)
                raise InputError(f"{deck}: {why}. The run's files are in {run}.")
    except InputError:
        (folder / f"{job}.inp").unlink()
        raise
    finally:
        (folder / STUDY).unlink()
    lines = [
        head,
        "# `riskfield check` lists the other results. Each may have a set and a step.",
        "[simulator.responses]",
        *(f'{name} = {{ file = "{file}" }}' for name, file, _ in results),
        "",
        "# Limits hold at every node and time. Write min or max, or delete it here and above.",
        "[specs]",
        *(f"{name} = {{ }}  # {value}" for name, _, value in results),
    ]
    _write(folder, {STUDY: "\n".join(lines) + "\n"})
    return written


def write_draft(table: str, responses: Sequence[str], folder: Path) -> dict[str, list[str]]:
    """Write a study file for a table, and give its columns by the role that each was given."""
    surveyed, units = survey(table)
    columns = {name: values[np.isfinite(values)] for name, values in surveyed.columns.items()}
    columns = {name: x for name, x in columns.items() if name in responses or _is_quantity(name, x)}
    for name in responses:
        require_choice("column", name, columns)
    conditions = _likely_conditions(
        {**surveyed.others, **{n: x.tolist() for n, x in surveyed.columns.items()}}, responses
    )
    columns = {name: x for name, x in columns.items() if name not in conditions}
    whole = {name: surveyed.columns[name] for name in columns}
    responses = responses or _likely_responses(whole, math.prod(map(len, conditions.values())))
    if len(columns) <= len(set(responses)):
        raise InputError(
            f"{surveyed.title}: it needs a factor and a response that vary. Add columns."
        )
    lines = [
        f"title = {toml(Path(table).stem)}",
        "",
        "# How each factor varies in production. These figures only describe the table's columns:",
        "# put yours in their place. Move a result's column down to [specs], or delete it.",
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
        lines += [f"{key(n)} = {toml(v)}" for n, v in conditions.items()]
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
            n for n in {**surveyed.others, **surveyed.columns} if n not in {*columns, *conditions}
        ],
    }


def _likely_conditions(
    columns: Mapping[str, Sequence[Cell]], responses: Sequence[str]
) -> dict[str, list[Cell]]:
    """The columns of a table of runs that look like conditions, each with its distinct values.

    Such a column has few values, and nearly every part has a row at each. There are none unless
    parts have several rows each.
    """
    count = min(map(len, columns.values()))
    cells = {
        name: list(column[:count]) for name, column in columns.items() if name not in responses
    }
    levels = {name: list(dict.fromkeys(column)) for name, column in cells.items()}
    # Parts are told apart by the column with most values that still repeats every one of them.
    repeating = [name for name in cells if FEWEST_RUNS <= len(levels[name]) <= count / 2]
    if not repeating:
        return {}
    parts = cells[max(repeating, key=lambda name: len(levels[name]))]
    part_count = len(set(parts))
    pairs = {name: len(set(zip(parts, column, strict=True))) for name, column in cells.items()}
    conditions = {
        name: [_tidy(level) for level in values]
        for name, values in levels.items()
        if 1 < len(values) < part_count and pairs[name] >= _CROSSED * part_count * len(values)
    }
    # In a full grid every column is crossed with every other, and all are factors.
    following = [
        name
        for name in cells
        if name not in conditions and pairs[name] == part_count < count and len(levels[name]) > 1
    ]
    return conditions if len(following) > 1 or part_count > _MOST_GRID else {}


def _tidy(level: Cell) -> Cell:
    return level.strip() if isinstance(level, str) else int(level) if level % 1 == 0 else level


def _likely_responses(columns: Mapping[str, Array], cases: int) -> list[str]:
    """The names of the columns of a table of runs that are likely to be responses.

    `cases` is the number of rows for each part, one for each combination of conditions. With
    several, responses are the columns with more distinct values than there are parts. Otherwise
    they start at the first column that those before it nearly determine, or else at the last.
    """
    changing = [n for n, x in columns.items() if len(np.unique(x)) > 1.2 * len(x) / cases]
    if 0 < len(changing) < len(columns):
        return changing
    names = list(columns)
    table = np.array([*columns.values()], ndmin=2)
    table = table[:, np.isfinite(table).all(axis=0)]
    for index in range(1, min(len(names), table.shape[1] // 2)):
        *before, column = (table[: index + 1].T - table[: index + 1].mean(axis=1)).T
        terms = np.transpose(before) / (np.std(before, axis=1) + 1e-300)
        if np.var(column - terms @ np.linalg.lstsq(terms, column)[0]) < _UNEXPLAINED * column.var():
            return names[index:]
    return names[-1:]


def _is_quantity(name: str, x: Array) -> bool:
    counts_rows = len(x) > 2 and x[0] in (0, 1) and (np.diff(x) == 1).all()
    return len(x) > 1 and bool(np.ptp(x)) and not counts_rows and name.casefold() not in _COUNTERS


def _unit(unit: str, lead: str) -> str:
    return f"{lead}unit = {toml(unit)}" if unit else ""


def _write(folder: Path, texts: Mapping[str, str]) -> list[str]:
    """Write these texts as new files in the folder, and overwrite none. Returns their names."""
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
