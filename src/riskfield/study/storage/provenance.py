"""Which model made each stored run: today's true one, a cheap one, or one with other constants."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from riskfield.core.errors import listed
from riskfield.core.trial import Trial
from riskfield.core.wording import shown
from riskfield.problem.conditions import Setting, is_same
from riskfield.problem.problem import Problem
from riskfield.simulators.program import Program


@dataclass(frozen=True)
class Constants:
    """Compares the constants of a stored run, the inputs that a study holds fixed, with today's.

    A constant that a run or the study does not set was left to the simulator. Its value is then the
    netlist's default, or else unknown. `dropped` names the constants that only stored runs have,
    and `unread` those that are known not to reach the simulator.
    """

    problem: Problem
    dropped: Collection[str] = ()
    unread: Collection[str] = ()
    of_cheap_model: Mapping[str, Setting] = field(default_factory=dict)

    def changes(self, trial: Trial) -> dict[str, tuple[Setting | None, Setting | None]]:
        """By name, each constant that has changed since this run: its value then, and today's.

        None stands for a value that is unknown.
        """
        problem = self.problem
        today = {**problem.conditions.constants, **(self.of_cheap_model if trial.is_cheap else {})}
        changes = {}
        for name in [*today, *(name for name in self.dropped if name in trial.point)]:
            if name not in trial.point and (name in self.unread or name in problem.design):
                continue
            default = problem.netlist.default(name) if problem.netlist else None
            old, new = trial.point.get(name, default), today.get(name, default)
            if not is_same(old, new):
                changes[name] = old, new
        return changes

    def are_named(self, trial: Trial) -> bool:
        """Whether the run and the study both state each constant in which they differ."""
        today = self.problem.conditions.constants
        return all(name in trial.point and name in today for name in self.changes(trial))

    def restated(self, trials: Sequence[Trial]) -> dict[int, dict[str, Any]]:
        """By id, the points of the runs at the latest constants, rewritten with today's constants.

        A constant that the study has gained is added, and one that it has lost is removed. The
        result is empty if a constant has gone from one known value to another.
        """
        latest = self.grouped(trials)[-1] if trials else []
        changes = self.changes(latest[0]) if latest else {}
        if any(None not in values for values in changes.values()):
            return {}
        added = {name: new for name, (old, new) in changes.items() if old is None}
        return {
            t.id: {n: x for n, x in t.point.items() if n not in changes} | added for t in latest
        }

    def grouped(self, trials: Sequence[Trial]) -> list[list[Trial]]:
        """The runs in groups with the same constants, in the order of their last runs."""
        groups: dict[tuple[Any, ...], list[Trial]] = {}
        key: tuple[Any, ...] = ()
        for trial in trials:
            if trial.purpose != "check":  # which varies an input of the run before it
                key = tuple(self.changes(trial).items())
            groups.setdefault(key, []).append(trial)
        return sorted(groups.values(), key=lambda group: group[-1].id)


@dataclass(frozen=True)
class ByModel:
    """A store's runs, by the model that made them.

    `true` ones are of today's simulator, `cheap` ones of the cheap model, and `earlier` ones were
    made with other constants. Only `true` ones count in an audit or a budget.
    """

    true: list[Trial]
    cheap: list[Trial]
    earlier: list[Trial]

    @classmethod
    def of(cls, trials: Sequence[Trial], constants: Constants) -> "ByModel":
        """Sort the trials by what made them: today's simulator, the cheap model or old constants.

        A run that the user brought counts as today's even at other values of the constants, if both
        the run and the study state them. So do all the runs of a study with variables. A run that
        checks an input's effect goes with the run before it. A cheap run at old constants is left
        out.
        """
        runs, is_earlier = cls([], [], []), False
        for trial in trials:
            if trial.is_cheap:
                if not constants.changes(trial):
                    runs.cheap.append(trial)
                continue
            if trial.purpose == "check":
                pass
            elif trial.purpose == "told" or constants.problem.variables:
                is_earlier = not constants.are_named(trial)
            else:
                is_earlier = bool(constants.changes(trial))
            (runs.earlier if is_earlier else runs.true).append(trial)
        return runs


def in_words(changes: Mapping[str, tuple[Setting | None, Setting | None]]) -> str:
    """Changes of constants in words, such as `thickness was not set and is 1.5`."""

    def words(value: Setting | None) -> str:
        return "not set" if value is None else shown(value)

    return listed(f"{n} was {words(old)} and is {words(new)}" for n, (old, new) in changes.items())


def unread_constants(problem: Problem, program: Program | None) -> set[str]:
    """The constants that are known not to reach the simulator.

    A command gets only its placeholders. Python code, or a simulator that is run elsewhere, may
    read any constant.
    """
    if program and program.command:
        return problem.conditions.constants.keys() - program.uses
    return set()
