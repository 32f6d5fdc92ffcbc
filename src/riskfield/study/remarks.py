"""The notes and warnings that come from a study's stored runs, and not from its estimate."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice, Trait
from riskfield.core.trial import Trial
from riskfield.core.wording import number
from riskfield.fitting.runs import Runs
from riskfield.problem.problem import Problem
from riskfield.simulators.outcome import lookup
from riskfield.study.storage.judging import is_bad_part
from riskfield.study.storage.ledger import MOST_STORED

_SAME = 2e-5  # relative: one value, printed twice with six or seven digits
_MOST_REASONS = 3

_USUAL_CONFIRMING = 200  # runs
_NOT_LONG = 600  # seconds


def notes(problem: Problem, trials: Sequence[Trial], runs: Runs) -> Iterator[Notice]:
    statuses = Counter(trial.status for trial in trials)
    if count := statuses["pending"]:
        yield Notice("pending_runs", f"Left out {counted(count, 'pending run')}.")
    if count := statuses["cancelled"]:
        yield Notice("cancelled_runs", f"Left out {counted(count, 'cancelled run')}.")
    failed = (t for t in trials if t.status == "failed" and not is_bad_part(problem, t))
    for why, count in Counter(trial.reason for trial in failed).most_common(_MOST_REASONS):
        yield Notice("failure_reason", f"{counted(count, 'run')} failed: {why}.")
    bad = (t for t in trials if t.status == "failed" and t.arrays and is_bad_part(problem, t))
    kinds = {re.sub(r"[-\d.e]*\d", "", str(trial.reason)): trial for trial in bad}
    for trial in list(kinds.values())[:_MOST_REASONS]:
        yield Notice("failure_reason", f"Run {trial.id} is a failing part: {trial.reason}.")
    ended_well = np.array([trial.status == "done" for trial in trials if trial.finished], bool)
    for name, given in runs.reported.items():
        if count := int(np.sum(np.isnan(given.low) & ~given.lacking & ended_well)):
            message = f"{name} is missing from {counted(count, 'run')} made before its spec."
            yield Notice("response_missing", message)
    dropped = (n for trial in trials for n, facts in trial.arrays.items() if not facts["kept"])
    if names := dict.fromkeys(dropped):
        yield Notice(
            "arrays_not_kept",
            f"With {listed(names)}, a run's arrays are past the limit of {MOST_STORED:,} bytes. "
            "Only the formulas' values are kept for the arrays named, so a new formula needs new "
            "runs. To keep such an array, read only one set or one step of it.",
        )
    yield from (notice for notice in _of_runs(trials) if not notice.has(Trait.WARNING))


def _of_runs(trials: Sequence[Trial]) -> Iterator[Notice]:
    """The notices that were stored with the runs: the first message of each code."""
    said = [(code, text) for t in trials if t.finished for code, text in t.notices.items()]
    for code, count in Counter(code for code, _ in said).items():
        first = next(text for kind, text in said if kind == code)
        yield Notice(code, f"{first} That holds for {count:,} runs." if count > 1 else first)


def warnings(problem: Problem, trials: Sequence[Trial], changed: Sequence[str]) -> Iterator[Notice]:
    """The warnings about a study's stored runs.

    `changed` names the simulator's files or settings that have changed since the runs were made.
    """
    if changed:
        yield Notice(
            "model_changed",
            f"These runs are of the simulator as it was before a change to {listed(changed)}. Use "
            "`riskfield run` with --reuse or --start-over, or with --keep-runs if no result can "
            "differ.",
        )
    yield from _several_values(problem, trials)
    yield from (notice for notice in _of_runs(trials) if notice.has(Trait.WARNING))


def _several_values(problem: Problem, trials: Sequence[Trial]) -> Iterator[Notice]:
    for name, spec in problem.outputs.items():
        prints = (lookup(trial.prints, name) for trial in trials if trial.finished)
        summary = next((summary for summary in prints if summary and _are_several(summary)), None)
        if (
            summary
            and spec.take is None
            and name in problem.responses.keys() - problem.measures.keys()
        ):
            shown = " and ".join(v if isinstance(v, str) else number(v) for v in summary[1:3])
            how = f"with values such as {shown}" if shown else "not always with a value"
            yield Notice(
                "several_values",
                f"{name} comes {summary[0]} times in a run, {how}, and only "
                "the last was read. Say which counts, under [simulator.responses]: "
                f'{name} = {{ take = "all" }} if each must pass, or "first", "last", "max" or '
                '"min". No run is lost.',
            )


def _are_several(summary: Sequence[Any]) -> bool:
    """Whether a response that a run printed several times had more than one value.

    `summary` is the number of times that it was printed, and then its extreme values, if known.
    """
    count, *values = summary
    if not values:
        return count > 1
    if len(values) == 2 and not any(isinstance(value, str) for value in values):
        return not math.isclose(float(values[0]), float(values[1]), rel_tol=_SAME)
    return len(values) > 1


def cost_of_confirming(trials: Sequence[Trial]) -> Iterator[Notice]:
    """A note on how long it would take to confirm the risk by counting, if that is not long."""
    timed = [trial.seconds for trial in trials if trial.seconds]
    if timed and (seconds := _USUAL_CONFIRMING * statistics.median(timed)) < _NOT_LONG:
        yield Notice(
            "confirm_cost",
            f"`--confirm {_USUAL_CONFIRMING}` would check this risk by counting, in about "
            f"{5 * math.ceil(seconds / 5)} s of simulation.",
        )
