"""What varied in a study and what did not, since a verdict says nothing of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskfield.problem.conditions import Setting
from riskfield.problem.fields import field_of_input
from riskfield.problem.problem import Problem


@dataclass(frozen=True)
class Varied:
    """What varied in a study, and what was held fixed.

    `factors` are those that the study states, and `draws` counts a netlist's random parameters.
    `process` tells whether the kit's process variation was on, and is None if there is no kit with
    any. `mismatch` is the number of `devices` in which mismatch varied.
    """

    factors: list[str]
    draws: int
    conditions: dict[str, list[Setting]]
    constants: dict[str, Setting]
    no_effect: list[str]
    process: bool | None
    mismatch: int
    devices: int

    @classmethod
    def of(cls, problem: Problem, idle: Sequence[str]) -> "Varied":
        """What a problem varies, less the `idle` inputs, which were seen to change nothing."""
        netlist = problem.netlist
        conditions = problem.conditions
        drawn = netlist.draws if netlist else {}
        values = {
            n: [*dict.fromkeys(case[n] for case in conditions.cases)] for n in conditions.names
        }
        inner = {name: field.name for name, field in field_of_input(problem.fields).items()}
        factors = dict.fromkeys(inner.get(name, name) for name in problem.factors)
        return cls(
            [name for name in factors if name not in drawn and name not in idle],
            len(drawn),
            {name: value for name, value in values.items() if name not in idle},
            {
                name: value
                for name, value in conditions.constants.items()
                if name not in problem.design and name not in inner
            },
            list(idle),
            netlist.process if netlist else None,
            *(netlist.mismatch if netlist else (0, 0)),
        )
