"""Earlier revisions of a model: runs at other constants, and the stores that `reuse` set aside."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace

from riskfield.core.trial import Trial
from riskfield.problem.problem import Problem
from riskfield.results.record import Step
from riskfield.study.storage.identity import dropped_constants
from riskfield.study.storage.ledger import Ledger
from riskfield.study.storage.provenance import Constants
from riskfield.study.storage.store import Store

_HELPS, _RISKS = "helps", "risks"
_STILL_TRUE = ("tried", "compared")  # facts that hold a digest of all that they rest on


@dataclass(frozen=True)
class Revision:
    """The runs of one model at one set of constants, and the last risk that they gave."""

    store: Store
    trials: Sequence[Trial]
    risk: Step | None

    @property
    def runs(self) -> int:
        return sum(trial.finished for trial in self.trials)

    def judged(self, problem: Problem) -> list[Trial]:
        """This revision's runs, with today's formulas worked out on their stored arrays."""
        ledger = Ledger(self.store, problem)
        return [ledger.viewed(trial) for trial in self.trials]


def _in(store: Store, constants: Constants, trials: Sequence[Trial]) -> list[Revision]:
    """A revision for each set of constants among these runs of the store, the oldest first."""
    risks = store.fact(_RISKS) or {}
    groups = constants.grouped(trials)
    varying = {*constants.problem.factors, *constants.problem.conditions.names}
    points = (group[-1].point for group in groups)
    steps = (risks.get(_key((n, x) for n, x in p.items() if n not in varying)) for p in points)
    return [
        Revision(store, group, step and Step(*step))
        for group, step in zip(groups, steps, strict=True)
    ]


def _reused(store: Store, constants: Constants) -> list[Revision]:
    """The earlier revisions whose runs `Study.reuse` moved to stores of their own, oldest first."""
    revisions = []
    for aside in (old for old in store.earlier() if old.fact(_HELPS)):
        true = [trial for trial in aside.trials() if not trial.is_cheap]
        theirs = replace(constants, dropped=dropped_constants(aside, constants.problem))
        if groups := _in(aside, theirs, true):
            revisions += [
                *groups[:-1],
                Revision(aside, groups[-1].trials, groups[-1].risk or aside.last_step()),
            ]
    return revisions


def of_ledger(ledger: Ledger) -> list[Revision]:
    """Every earlier revision that has finished runs, the oldest first."""
    here = _in(ledger.store, ledger.constants, ledger.by_model().earlier)
    return [
        revision for revision in _reused(ledger.store, ledger.constants) + here if revision.runs
    ]


def remember(store: Store, problem: Problem, step: Step) -> None:
    """Store today's risk, so that it can be shown once this model is an earlier revision."""
    key = _key(problem.conditions.constants.items())
    store.set_fact(_RISKS, (store.fact(_RISKS) or {}) | {key: list(astuple(step))})


def _key(constants: Iterable[tuple[str, object]]) -> str:
    return json.dumps(sorted(constants))


def set_aside(store: Store, *, as_revision: bool) -> Store | None:
    """Move the store's runs to a separate store, and give that store; or None if it has no runs.

    With `as_revision` the runs remain a prior for later surrogates. Without it they do not, and nor
    do the runs that were moved before. A store is marked as a prior before it is moved, so a kill
    at any moment leaves its runs in use.
    """
    aside, facts = None, {name: store.fact(name) for name in _STILL_TRUE}
    if store.trials():
        store.set_fact(_HELPS, as_revision)
        aside = store.set_aside()
        for name, fact in facts.items():
            store.set_fact(name, fact)
    earlier = [old for old in store.earlier() if old.trials()]
    for old in earlier[-1:] if as_revision else [old for old in earlier if old.fact(_HELPS)]:
        old.set_fact(_HELPS, as_revision)
    return aside
