"""Runs that were stored in format 3 or earlier, whose readers could misread some results.

A measure is worked out again from a run's stored arrays. Where the arrays themselves may have been
misread, the runs prove nothing until two of them have been made again and have come out the same.
"""

import re
from collections.abc import Callable, Iterator, Sequence

from riskfield.core.notices import Notice
from riskfield.core.trial import Trial
from riskfield.problem.problem import Problem
from riskfield.simulators.outcome import lookup
from riskfield.simulators.pools import Pool
from riskfield.study.storage.ledger import Ledger
from riskfield.study.storage.repeating import ResultsDiffer, check_repeats
from riskfield.study.storage.store import LAST_OLD_RUN, Store

_MADE_AGAIN = "misread runs"
_OF_CALCULIX = {"node", "element", "mode"}  # the places of its arrays
_MAKING_PLOTS = {"linearize", "fft", "spec", "psd", "cutout", "setplot", "destroy", "load", "noise"}
_BY_INDEX = re.compile(r"\[|\b(first|last)\(")
_BY_AXIS = re.compile(
    r"\b(mean|rms|at|cross|between|gain|bandwidth|phase_margin|delay|slew|overshoot|settling)\("
)


def possibly_misread(ledger: Ledger, trials: Sequence[Trial]) -> list[Trial]:
    """The runs that an older riskfield stored, if it may have misread a result that is used."""
    last = ledger.store.fact(LAST_OLD_RUN) or 0
    old = [trial for trial in trials if trial.id <= last and trial.finished]
    if not old or not any(_may_be_misread(ledger, old, name) for name in ledger.problem.outputs):
        return []
    return old


def _may_be_misread(ledger: Ledger, trials: Sequence[Trial], name: str) -> bool:
    problem = ledger.problem
    variants = problem.netlist.variants if problem.netlist else []
    if any(variant.commands.swept for variant in variants):
        return True
    having = (t for t in trials if not (lookup(t.arrays, name) or {}).get("repeated", True))
    if (trial := next(having, None)) is None:
        return False
    if variants:
        return any(line.word in _MAKING_PLOTS for v in variants for line in v.commands.lines)
    array = lookup(ledger.arrays(trial), name)
    if array is None or not _OF_CALCULIX.isdisjoint(array.places):
        return True
    if array.axis.casefold() in ("time", "frequency", "freq") or array.axis == "t":
        return False
    texts = " ".join(_measures_of(problem, name))
    return bool(_BY_AXIS.search(texts) or (_BY_INDEX.search(texts) and not array.places))


def _measures_of(problem: Problem, name: str) -> Iterator[str]:
    for measures in problem.measures.values():
        yield from (measure.formula.text for measure in measures if name in measure.inputs)


def confirm(
    ledger: Ledger, open_pool: Callable[[], Pool], set_aside: Callable[[], Store | None]
) -> bool:
    """Repeat two runs that an older riskfield may have misread, and give whether there were any.

    If their results now differ, it calls `set_aside`, which moves all the stored runs away.
    """
    store, trials = ledger.store, possibly_misread(ledger, ledger.by_model().true)
    if not trials or store.folder is None:
        return False
    why = "An earlier version of riskfield read their results"
    folder = store.folder / "repeats"
    try:
        check_repeats(ledger, trials, open_pool, folder, store.token(trials[0]), why)
    except ResultsDiffer:
        store.set_fact(_MADE_AGAIN, str(set_aside()))
    store.set_fact(LAST_OLD_RUN, None)
    return True


def warnings(ledger: Ledger, trials: Sequence[Trial]) -> Iterator[Notice]:
    if possibly_misread(ledger, trials):
        yield Notice(
            "old_reading",
            "An earlier version of riskfield read these runs' results, and it misread some of "
            "this kind. Use `riskfield run`, which repeats two of them, and makes them all again "
            "if those differ.",
        )


def notes(store: Store) -> Iterator[Notice]:
    if folder := store.fact(_MADE_AGAIN):
        yield Notice(
            "runs_made_again",
            f"An earlier version of riskfield misread the stored runs' results. They are now in "
            f"{folder}, and count for nothing.",
        )
