"""Reading and saving a store's runs, with the measures that one problem works out from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

from riskfield.core.trial import Trial
from riskfield.core.vector import Vector, packed, unpacked
from riskfield.problem.problem import Problem
from riskfield.study.storage.identity import dropped_constants
from riskfield.study.storage.measuring import measured, viewed, with_elements, without_short_runs
from riskfield.study.storage.provenance import ByModel, Constants
from riskfield.study.storage.store import Store

MOST_STORED = 10_000_000  # bytes of arrays, for each run


@dataclass(frozen=True, eq=False)
class Ledger:
    """Reads and saves a store's runs, and works out one problem's measures for them.

    A measure is a formula that turns a run's arrays, such as waveforms, into one number.
    """

    store: Store
    problem: Problem
    ends_are_marked: bool = False  # whether the simulator says itself when it has reached its end
    unread_constants: Collection[str] = ()  # known not to reach the simulator
    cheap_constants: Mapping[str, Any] = field(default_factory=dict)  # the cheap model's values
    # By id: a run as it is stored, and with its measures.
    _measured: dict[int, tuple[Trial, Trial]] = field(default_factory=dict, init=False)

    @cached_property
    def constants(self) -> Constants:
        dropped = dropped_constants(self.store, self.problem)
        return Constants(self.problem, dropped, self.unread_constants, self.cheap_constants)

    @property
    def _needs_view(self) -> bool:
        """Whether the stored responses need more work before a run can be held against the specs.

        They do if formulas use the run's arrays, if a crash counts as a failing part, or if each of
        a response's several values must pass.
        """
        problem = self.problem
        takes_all = any(spec.take == "all" for spec in problem.outputs.values())
        return bool(problem.measures) or problem.crashes == "fail" or takes_all

    def arrays(self, trial: Trial) -> dict[str, Vector]:
        is_kept = any(facts["kept"] for facts in trial.arrays.values())
        return unpacked(data) if is_kept and (data := self.store.arrays(trial.id)) else {}

    def trials(self) -> list[Trial]:
        """All the stored runs, with the values of the formulas on their arrays as responses."""
        if not self._needs_view:
            return self.store.trials()
        trials = {trial.id: self._with_measures(trial) for trial in self.store.trials()}
        if not self.ends_are_marked:
            true = [trial for trial in trials.values() if not trial.is_cheap]
            trials |= {trial.id: trial for trial in without_short_runs(self.problem, true)}
        return [viewed(self.problem, trial) for trial in trials.values()]

    def by_model(self) -> ByModel:
        return ByModel.of(self.trials(), self.constants)

    def viewed(self, trial: Trial) -> Trial:
        """A stored run, with the values of this problem's formulas on its arrays as responses."""
        return viewed(self.problem, self._with_measures(trial)) if self._needs_view else trial

    def _with_measures(self, trial: Trial) -> Trial:
        if trial.id not in self._measured or trial not in self._measured[trial.id]:
            arrays = cache(partial(self.arrays, trial))
            whole = with_elements(self.problem, measured(self.problem, trial, arrays), arrays)
            self._measured[trial.id] = trial, whole
        return self._measured[trial.id][1]

    def judged(self, trial: Trial, arrays: Mapping[str, Vector]) -> Trial:
        """A run that is not stored, with this problem's formulas on its `arrays` as responses."""
        trial = _described(trial, arrays, arrays)
        return viewed(self.problem, measured(self.problem, trial, lambda: arrays))

    def save(self, trial: Trial, arrays: Mapping[str, Vector]) -> None:
        """Store a finished run, with its arrays and the values of the problem's formulas on them.

        The longest arrays are dropped until the rest fit in `MOST_STORED` bytes.
        """
        arrays = {**self.arrays(trial), **arrays}
        kept = {name: arrays[name] for name in sorted(arrays, key=lambda name: len(arrays[name]))}
        while len(data := packed(kept)) > MOST_STORED:
            kept.popitem()
        trial = measured(self.problem, _described(trial, arrays, kept), lambda: arrays, told=True)
        self._measured.pop(trial.id, None)
        self.store.save([trial], {trial.id: data} if kept else {})

    def save_told(self, trials: Sequence[Trial]) -> None:
        """Store runs from a table, which gives the values of formulas in place of arrays."""
        self.store.save([measured(self.problem, trial, dict, told=True) for trial in trials])

    def save_measures(self) -> None:
        """Store the values of formulas added since the runs, so that each is worked out once."""
        stored = self.store.trials() if self.problem.measures else []
        if new := [whole for trial in stored if (whole := self._with_measures(trial)) != trial]:
            self.store.save(new)


def with_stored_arrays(problem: Problem, store: Store) -> Problem:
    """A copy of the problem that knows which responses the stored runs gave as arrays."""
    true = (trial for trial in store.trials() if not trial.is_cheap)
    facts = (pair for trial in true for pair in trial.arrays.items())
    return problem.with_arrays({name for name, fact in facts if not fact["repeated"]})


def with_given_arrays(problem: Problem, arrays: Mapping[str, Vector]) -> Problem:
    """A copy of the problem that knows which responses one run gave as arrays."""
    return problem.with_arrays(name for name, array in arrays.items() if not array.repeated)


def _described(trial: Trial, arrays: Mapping[str, Vector], kept: Mapping[str, Vector]) -> Trial:
    def facts(name: str, array: Vector) -> dict[str, Any]:
        span = array.places[array.axis][[0, -1]].tolist() if array.axis else None
        return {
            "repeated": array.repeated,
            "kept": name in kept,
            "span": span,
            "size": len(array),
            "axis_unit": array.axis_unit,
        }

    return replace(trial, arrays=trial.arrays | {n: facts(n, array) for n, array in arrays.items()})
