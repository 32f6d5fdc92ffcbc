"""Making two stored runs again, to see whether today's simulator would have given them."""

import hashlib
import json
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.errors import InputError
from riskfield.core.trial import Trial
from riskfield.core.vector import Vector
from riskfield.core.wording import shown
from riskfield.problem.problem import Problem
from riskfield.results.checks.rounding import resolution
from riskfield.simulators.outcome import Outcome, lookup
from riskfield.simulators.pools import Pool
from riskfield.study.storage.judging import ended, nearest_to_failing, responses_of
from riskfield.study.storage.ledger import Ledger

_DEVIATIONS = 4  # of the difference of two runs that scatter
_MOST_AGAIN = 3  # further rounds, to measure the scatter
_TRIFLING = 1e-3  # of the runs' spread: a change this small moves no risk
_MIDDLING = 0.02  # of an array's size: its median moves with the steps
_POLL = 0.5


class ResultsDiffer(InputError):
    """A stored run was made again, and gave other results."""


def check_repeats(
    ledger: Ledger,
    trials: Sequence[Trial],
    open_pool: Callable[[], Pool],
    folder: Path,
    model: object,
    why: str,
) -> None:
    """Make two of the stored `trials` again, and raise an error if their results have changed.

    If they differ by more than rounding, they are made up to three times more, to tell a change
    from scatter. The repeats stay in `folder` until they agree, so none is paid for twice. `model`
    is any JSON data that identifies the simulator, and goes into their names. `why` says, for the
    error message, what has changed.
    """
    problem = ledger.problem
    constants = {n: v for n, v in problem.conditions.constants.items() if n not in problem.design}
    done = [t for t in trials if t.responses and {*problem.inputs} <= {*constants, *t.point}]
    if not (chosen := _telling(problem, done)):
        return
    points = [constants | trial.point for trial in chosen]
    mark = hashlib.sha256(json.dumps([model, points]).encode()).hexdigest()[:16]
    everything, stored = responses_of(problem, done), responses_of(problem, chosen)
    with closing(open_pool()) as pool:
        outcomes = _made(pool, points, folder, f"{mark}-1")
        first, arrays = _judged(ledger, points, outcomes), [outcome.arrays for outcome in outcomes]
        again = responses_of(problem, first)
        allowed = np.array([_rounding(column) for column in everything.T])
        rounding, gaps = allowed, list[Array]()
        while (
            _apart(stored, again, allowed).any()
            and len(gaps) < _MOST_AGAIN
            and all(map(np.any, gaps))
        ):
            later = _judged(ledger, points, _made(pool, points, folder, f"{mark}-{len(gaps) + 2}"))
            gaps.append(np.nan_to_num(responses_of(problem, later) - again))
            allowed = rounding + _DEVIATIONS * np.sqrt((np.vstack(gaps) ** 2).mean(axis=0))
    for row, column in np.argwhere(_apart(stored, again, allowed))[:1]:
        name, trial, outcome = list(problem.responses)[column], chosen[row], first[row]
        now = lookup(outcome.responses, name)
        raise (InputError if now is None and _has_crashed(outcome) else ResultsDiffer)(
            f"The stored runs cannot be kept. {why}, and run {trial.id} gave {name} = "
            f"{shown(lookup(trial.responses, name) or 0, 8)}, but now gives "
            f"{f'nothing ({outcome.reason})' if now is None else shown(now, 8)}. "
            "`riskfield run --start-over` sets them aside and starts afresh."
        )
    for trial, new in zip(chosen, arrays, strict=True) if not np.any(gaps) else ():
        old = ledger.arrays(trial)  # a later formula may use any part of these
        for name in (n for n in sorted(old.keys() & new.keys()) if _differ(old[n], new[n])):
            raise ResultsDiffer(
                f"The stored runs cannot be kept. {why}, and run {trial.id} now gives another "
                f"array for {name}. `riskfield run --start-over` sets them aside and starts afresh."
            )
    shutil.rmtree(folder, ignore_errors=True)


def _has_crashed(trial: Trial) -> bool:
    return not (trial.arrays or trial.responses or trial.lacks)


def _differ(old: Vector, new: Vector) -> bool:
    """Whether two runs' arrays differ in shape, axis, or lowest, middle or highest value.

    They are not compared point by point, since a solver's steps may have moved.
    """
    if old.repeated:  # such as a solver's progress
        return False
    if (old.axis, old.dimensions) != (new.axis, new.dimensions):
        return True
    if not old.axis and len(old) != len(new):
        return True
    before, after = (np.quantile(np.nan_to_num(array.reals), [0, 0.5, 1]) for array in (old, new))
    allowed = np.array([_TRIFLING, _MIDDLING, _TRIFLING]) * np.abs(before).max()
    return bool((np.abs(after - before) > allowed).any())


def _telling(problem: Problem, trials: Sequence[Trial]) -> list[Trial]:
    """The two stored runs that are best to repeat, to see whether the simulator has changed.

    One is the nearest to a spec's limit. The other differs from it in the most conditions, and
    among such runs is the furthest from a limit.
    """
    if not (ranked := nearest_to_failing(problem, trials)):
        return []
    first, names = ranked[0], problem.conditions.settings(0)

    def unlike(trial: Trial) -> tuple[int, int]:
        settings = sum(trial.point.get(name) != first.point.get(name) for name in names)
        return settings, ranked.index(trial)

    return [first, *sorted(ranked[1:], key=unlike)[-1:]]


def _made(pool: Pool, points: Sequence[dict[str, Any]], folder: Path, mark: str) -> list[Outcome]:
    while not pool.capacity():
        time.sleep(_POLL)
    tokens = (f"{mark}-{index}" for index in range(len(points)))
    futures = [
        pool.submit(p, token, folder / token) for p, token in zip(points, tokens, strict=True)
    ]
    while not all(future.done() for future in futures):
        pool.capacity()  # a queue's jobs are tended meanwhile
        time.sleep(_POLL / 10)
    return [future.result() or Outcome(reason="it was cancelled") for future in futures]


def _judged(
    ledger: Ledger, points: Sequence[dict[str, Any]], outcomes: Sequence[Outcome]
) -> list[Trial]:
    return [
        ledger.judged(ended(Trial(0, point, "check"), outcome), outcome.arrays)
        for point, outcome in zip(points, outcomes, strict=True)
    ]


def _rounding(values: Array) -> float:
    """How much a response may differ by rounding: its last digit, or a trace of its spread."""
    if not len(values := values[np.isfinite(values)]):
        return 0.0
    size = float(np.abs(values).max())
    digit = resolution(values, size) if len(np.unique(values)) > 2 else 0.0
    return max(0.6 * digit, 1e-6 * size, _TRIFLING * float(values.std()))


def _apart(stored: Array, again: Array, allowed: Array) -> Mask:
    """The responses that differ by more than `allowed` between a stored run and its repeat."""
    return np.isfinite(stored) & ~(np.abs(again - stored) <= allowed)
