"""Another model's runs in today's factors and responses: some may be new, gone or renamed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.errors import InputError
from riskfield.core.trial import Trial
from riskfield.fitting.runs import Runs
from riskfield.problem.problem import Problem
from riskfield.problem.renaming import renamed
from riskfield.simulators.outcome import lookup
from riskfield.study.storage.judging import points_of, runs_of

_MOST_HELD = 8  # factors that are gone; the effect of more is left as noise
_CENTRAL, _WIDTHS = 1.5, (0.3, 6)  # in σ: where the runs of one factor lie, and how widely
_ALIKE = 3.0  # times: the sizes of one response under two names


@dataclass(frozen=True)
class Translation:
    """The runs of an earlier revision or a cheap model, under today's factor and response names.

    `responses` maps each renamed response's new name to its old one.
    """

    problem: Problem
    trials: Sequence[Trial]
    responses: Mapping[str, str]

    @cached_property
    def _old(self) -> dict[str, Array]:
        """By name, the old runs' values of each numeric input that took more than two values."""
        columns = {}
        for name in self.trials[0].point if self.trials else ():
            values = [trial.point.get(name) for trial in self.trials]
            if all(isinstance(value, int | float) for value in values) and len({*values}) > 2:
                columns[name] = np.array(values, float)
        return columns

    @cached_property
    def _absent(self) -> list[str]:
        names = self.problem.simulated.names
        absent = {n for n in names if any(n not in trial.point for trial in self.trials)}
        return [name for name in self.problem.factors if name in absent]

    @cached_property
    def factors(self) -> dict[str, str]:
        """By today's name, the old name of each factor that seems to have been renamed."""
        problem = self.problem

        @cache
        def outline(name: str) -> Array:
            return np.quantile(self._old[name], [0.16, 0.5, 0.84])

        def may_be(old: str, new: str) -> bool:
            distribution, (low, middle, high) = problem.marginal(new), outline(old)
            is_as_wide = _WIDTHS[0] < (high - low) / 2 / distribution.width() < _WIDTHS[1]
            return bool(
                is_as_wide and abs(middle - distribution.median()) < _CENTRAL * distribution.width()
            )

        return renamed(
            [name for name in self._old if name not in problem.units], self._absent, may_be
        )

    @property
    def added(self) -> list[str]:
        return [name for name in self._absent if name not in self.factors]

    @property
    def removed(self) -> list[str]:
        kept = {*self.problem.units, *self.factors.values()}
        return [name for name in self._old if name not in kept]

    @property
    def new(self) -> Mask:
        return np.isin(self.problem.simulated.names, self._absent)

    def _translated(self, trial: Trial) -> Trial | None:
        """An old run under today's names, or None if it does not fit today's conditions or factors.

        A factor that the run lacked gets a random value, since the run did not depend on it.
        """
        problem, rng = self.problem, np.random.default_rng(trial.id)
        point: dict[str, Any] = {**trial.point, **problem.conditions.constants}
        point |= {new: trial.point[old] for new, old in self.factors.items()}
        for name in self.added:
            distribution = problem.marginal(name)
            point.setdefault(
                name,
                distribution.shown(float(distribution.at_score(np.array(rng.standard_normal())))),
            )
        names = self.responses.items()
        responses = {
            new: y for new, old in names if (y := lookup(trial.responses, old)) is not None
        }
        translated = replace(trial, point=point, responses=trial.responses | responses)
        try:
            return translated if points_of(problem, [translated]).cases[0] >= 0 else None
        except InputError:  # a word that the factor no longer has
            return None

    def runs(self) -> Runs:
        """The old runs that are at today's conditions, as arrays to fit a surrogate to.

        If a few factors have since been removed, each stays an input of the surrogate, and is held
        at its median for predictions.
        """
        trials = [translated for trial in self.trials if (translated := self._translated(trial))]
        runs = runs_of(self.problem, trials)
        if not (trials and 0 < len(self.removed) <= _MOST_HELD):
            return runs
        gone = np.array([[trial.point[name] for name in self.removed] for trial in trials])
        held = np.median(gone, axis=0)
        columns = np.pad(
            (gone - held) / (gone.std(axis=0) + 1e-300), ((len(runs.cases), 0), (0, 0))
        )
        return replace(runs, settings=np.hstack([runs.settings, columns]))


def renamed_responses(
    problem: Problem, old: Sequence[Trial], today: Sequence[Trial]
) -> dict[str, str]:
    """By today's name, the old name of each response that seems to have been renamed.

    The `old` runs must lack the new name, today's first run must lack the old one, and the values
    under both must be of about the same size.
    """
    before, after = _sizes(old), _sizes(today[:1])

    def may_be(gone: str, come: str) -> bool:
        (middle, spread), value = before[gone], after[come][0]
        return abs(value - middle) < _ALIKE * spread + abs(middle) / _ALIKE

    missing = [n for n in problem.responses if n.casefold() in after.keys() - before.keys()]
    old_names = renamed(
        [n for n in before if n not in after], [n.casefold() for n in missing], may_be
    )
    return {name: old_names[name.casefold()] for name in missing if name.casefold() in old_names}


def _sizes(trials: Sequence[Trial]) -> dict[str, tuple[float, float]]:
    """The median and the deviation of each response that is a number."""
    values: dict[str, list[float]] = {}
    for name, value in (pair for trial in trials for pair in trial.responses.items()):
        if isinstance(value, float):
            values.setdefault(name.casefold(), []).append(value)
    return {
        name: (float(np.median(column)), float(np.std(column))) for name, column in values.items()
    }
