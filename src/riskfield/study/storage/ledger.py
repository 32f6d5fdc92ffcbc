"""A store's runs as one problem sees them, and the way of a finished run into the store."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from riskfield.core.trial import Trial
from riskfield.core.vector import Vector, packed, unpacked
from riskfield.problem.problem import Problem
from riskfield.study.storage.identity import dropped_constants
from riskfield.study.storage.measuring import measured, viewed, with_elements, without_short_runs
from riskfield.study.storage.provenance import ByModel, Constants
from riskfield.study.storage.store import Store

MOST_STORED = 10_000_000  # bytes of arrays, for each run


class Ledger:
    """Saves runs with their arrays, and gives them back with the problem's measures.

    Only a run shows which responses are arrays, so `on_arrays` then gets an updated problem.
    With `ends_are_marked`, the simulator says itself when it has reached its end.
    """

    def __init__(
        self, store: Store, problem: Problem, on_arrays: Callable[[Problem], object] = id
    ) -> None:
        self.store, self.problem, self._on_arrays = store, problem, on_arrays
        self.ends_are_marked = False
        self.cheap_constants: Mapping[str, Any] = {}  # those that the cheap model replaces
        self.unread_constants: Collection[str] = ()  # those known not to reach the simulator
        self._dropped: tuple[Problem | None, list[str]] = None, []
        self._measured: dict[int, tuple[Trial, Problem, Trial]] = {}  # a stored run's, by its id

    @property
    def constants(self) -> Constants:
        if self._dropped[0] is not self.problem:  # new runs bring none
            self._dropped = self.problem, dropped_constants(self.store, self.problem)
        return Constants(
            self.problem, self._dropped[1], self.unread_constants, self.cheap_constants
        )

    @property
    def _needs_view(self) -> bool:
        """Whether a run is judged by anything but its responses as they are stored."""
        problem = self.problem
        takes_all = any(spec.take == "all" for spec in problem.outputs.values())
        return bool(problem.measures) or problem.crashes == "fail" or takes_all

    def _learn(self, trials: Sequence[Trial]) -> None:
        arrays = (pair for trial in trials if not trial.is_cheap for pair in trial.arrays.items())
        names = {name for name, own in arrays if not own["repeated"]}
        if (known := self.problem.with_arrays(names)) is not self.problem:
            self.problem = known
            self._on_arrays(known)

    def arrays(self, trial: Trial) -> dict[str, Vector]:
        is_kept = any(own["kept"] for own in trial.arrays.values())
        return unpacked(data) if is_kept and (data := self.store.arrays(trial.id)) else {}

    def trials(self) -> list[Trial]:
        """All the runs, with their measures as responses. The driver also stores new measures."""
        self._learn(stored := self.store.trials())
        if not self._needs_view:
            return stored
        trials = [*map(self._with_measures, stored)]
        new = [whole for whole, old in zip(trials, stored, strict=True) if whole != old]
        if new and self.store.is_locked:
            self.store.save(new)
        if not self.ends_are_marked:
            true = without_short_runs(self.problem, [own for own in trials if not own.is_cheap])
            trials = list(
                ({own.id: own for own in trials} | {own.id: own for own in true}).values()
            )
        return [viewed(self.problem, trial) for trial in trials]

    def by_model(self) -> ByModel:
        trials = self.trials()  # first, since they may update the problem
        return ByModel.of(trials, self.constants)

    def viewed(self, trial: Trial) -> Trial:
        """A stored run as this problem judges it, with nothing learned from it or saved."""
        if not self._needs_view:
            return trial
        return viewed(self.problem, self._with_measures(trial))

    def _with_measures(self, trial: Trial) -> Trial:
        if self._measured.get(trial.id, ())[:2] != (trial, self.problem):
            arrays = cache(partial(self.arrays, trial))
            whole = with_elements(self.problem, measured(self.problem, trial, arrays), arrays)
            self._measured[trial.id] = trial, self.problem, whole
        return self._measured[trial.id][2]

    def judged(self, trial: Trial, arrays: Mapping[str, Vector]) -> Trial:
        """A run that is not stored, as the study would see it."""
        self._learn([trial := _described(trial, arrays, arrays)])
        return viewed(self.problem, measured(self.problem, trial, lambda: arrays))

    def save(self, trial: Trial, arrays: Mapping[str, Vector]) -> None:
        """A finished run, with its measures, and as many of its arrays as the limit allows."""
        arrays = {**self.arrays(trial), **arrays}
        kept = dict(sorted(arrays.items(), key=lambda own: len(own[1])))
        while len(data := packed(kept)) > MOST_STORED:
            kept.popitem()
        self._learn([trial := _described(trial, arrays, kept)])
        trial = measured(self.problem, trial, lambda: arrays, told=True)
        self.store.save([trial], {trial.id: data} if kept else {})

    def save_told(self, trials: Sequence[Trial]) -> None:
        """Runs from a table, which gives the measures themselves."""
        self.store.save([measured(self.problem, trial, dict, told=True) for trial in trials])


def _described(trial: Trial, arrays: Mapping[str, Vector], kept: Mapping[str, Vector]) -> Trial:
    def facts(name: str, array: Vector) -> dict[str, Any]:
        span = array.places[array.axis][[0, -1]].tolist() if array.axis else None
        return {"repeated": array.repeated, "kept": name in kept, "span": span, "size": len(array)}

    return replace(trial, arrays=trial.arrays | {n: facts(n, own) for n, own in arrays.items()})
