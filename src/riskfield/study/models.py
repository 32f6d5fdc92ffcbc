"""Which model made each stored run: today's true one, a cheap one, or one with other constants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskfield.findings.record import Trial
from riskfield.problem.conditions import is_same
from riskfield.problem.problem import Problem


@dataclass(frozen=True)
class ByModel:
    """Only the `true` runs count towards a risk, an audit or a budget."""

    true: list[Trial]
    cheap: list[Trial]
    earlier: list[Trial]

    @classmethod
    def of(
        cls, problem: Problem, trials: Sequence[Trial], cheap_constants: Mapping[str, Any]
    ) -> "ByModel":
        """A run that the user brought stays true at the constants that it names, as at a setting.

        So do all the runs of a study with variables. A `check` run goes with the run before it.
        """
        today, found = problem.conditions.constants, cls([], [], [])
        is_earlier, replaced = False, today.keys() & _replaced(problem)
        for trial in trials:
            if trial.is_cheap:
                found.cheap.extend([trial] * _is_at(problem, trial, {**today, **cheap_constants}))
                continue
            if trial.purpose != "check":
                informs = trial.purpose == "told" or problem.variables
                is_named = replaced <= trial.point.keys()
                is_earlier = not ((informs and is_named) or _is_at(problem, trial, today))
            (found.earlier if is_earlier else found.true).append(trial)
        return found


def _replaced(problem: Problem) -> dict[str, float | str]:
    return problem.netlist.replaced if problem.netlist else {}


def _is_at(problem: Problem, trial: Trial, constants: Mapping[str, Any]) -> bool:
    own = constants_of(problem, trial)
    return all(is_same(own.get(name, value), value) for name, value in constants.items())


def constants_of(problem: Problem, trial: Trial) -> dict[str, Any]:
    """The run's values of today's constants. Before the study set one, a deck had its own."""
    given = _replaced(problem) | trial.point
    return {name: given.get(name, own) for name, own in problem.conditions.constants.items()}


def by_constants(problem: Problem, trials: Sequence[Trial]) -> list[list[Trial]]:
    """The runs in groups with the same constants, in the order of their last runs."""
    groups: dict[tuple[Any, ...], list[Trial]] = {}
    key: tuple[Any, ...] = ()
    for trial in trials:
        key = key if trial.purpose == "check" else tuple(constants_of(problem, trial).values())
        groups.setdefault(key, []).append(trial)
    return sorted(groups.values(), key=lambda own: own[-1].id)
