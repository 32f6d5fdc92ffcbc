"""The `[simulator.cheap]` section: the study's simulator with some keys or constants replaced."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from pydantic import ValidationError

from riskfield.core.errors import InputError, suggestion
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.problem.renaming import renamed
from riskfield.problem.studyfile.building import build
from riskfield.problem.studyfile.run_schema import CheapEntry, NetlistEntry, SimulatorEntry
from riskfield.problem.studyfile.schema import FactorEntry, StudyEntry
from riskfield.problem.studyfile.source import first_cause
from riskfield.simulators.job import Job
from riskfield.simulators.program import Program

_PLACE = "simulator", "cheap"


@dataclass(frozen=True)
class CheapProgram:
    """The cheap, low-fidelity simulator, which is run at the true model's points.

    A factor that only the cheap model has stays at its median.
    """

    program: Program
    usual: dict[str, Any]  # the median or the value of each of its factors and constants
    names: dict[str, str]  # the true model's name for each factor that it calls otherwise

    @classmethod
    def of(cls, study: StudyFile) -> "CheapProgram":
        cheap = cheap_study(study)
        problem = cheap.problem.among(study.problem.factors)
        with study.source.at(*_PLACE):
            program = Program.of(replace(cheap, problem=problem), needs_all=False)
        marginals = {name: problem.marginal(name) for name in problem.factors}
        usual = {name: marginal.shown(marginal.median()) for name, marginal in marginals.items()}
        names = renamed([*study.problem.factors], [*marginals], lambda *_: True)
        made = cls(program, usual | dict(problem.conditions.constants), names)
        is_same = program.fingerprint() == Program.of(study).fingerprint()
        if is_same and problem.conditions.constants == study.problem.conditions.constants:
            mend = "Give it another command, deck or function, or constants to `set`"
            raise study.source.error(_PLACE, f"this is the true model again. {mend}")
        return made

    def fingerprint(self) -> list[Any]:
        return [self.program.fingerprint(), self.names]

    def job(self, point: Mapping[str, Any], token: str, *, padded: bool = False) -> Job:
        translated = {name: point[theirs] for name, theirs in self.names.items() if theirs in point}
        return self.program.job({**self.usual, **point, **translated}, token, padded=padded)


@lru_cache(maxsize=1)  # a netlist takes seconds to read
def cheap_study(study: StudyFile) -> StudyFile:
    """A copy of the study file in which the cheap model takes the place of the simulator."""
    cheap = study.cheap
    assert cheap
    with study.source.at(*_PLACE):
        if study.problem.variables:
            raise InputError("a study with [variables] cannot use a cheap model. Take one out.")
        entry = _with_constants(_with_keys(study.entry, cheap), cheap.set)
        return StudyFile(study.source, entry, build(Problem, study.source, entry))


def _with_keys(entry: StudyEntry, cheap: CheapEntry) -> StudyEntry:
    """The parsed study file `entry`, with its simulator changed to the cheap model.

    Each key that `cheap`, the `[simulator.cheap]` section, gives replaces the same key under
    `[simulator]` or `[netlist]`.
    """
    assert entry.simulator
    given = {key: getattr(cheap, key) for key in cheap.model_fields_set}
    of_netlist = {key: given[key] for key in NetlistEntry.model_fields.keys() & given}
    if of_netlist and entry.netlist is None:
        raise InputError(f"{min(of_netlist)} is a key of [netlist], and the study has none.")
    keys = {key: given[key] for key in SimulatorEntry.model_fields.keys() & given}
    if cheap.python:  # a function has no use for what a command needs
        keys = {"command": None, "templates": [], "responses": {}, "finished": None} | keys
    elif cheap.command:
        keys = {"python": None, "interpreter": None} | keys
    simulator = entry.simulator.model_copy(update=keys | {"cheap": None, "retries": 0})
    netlist = entry.netlist and entry.netlist.model_copy(
        update=of_netlist | {"params": entry.netlist.params | cheap.params}
    )
    if netlist and cheap.python:
        raise InputError("the cheap model of a netlist is another deck. Give `file` or `params`.")
    return entry.model_copy(update={"simulator": simulator, "netlist": netlist})


def _with_constants(entry: StudyEntry, values: Mapping[str, Any]) -> StudyEntry:
    """The parsed study file `entry`, with `values` for its constants or netlist parameters."""
    factors = dict(entry.factors)
    params = dict[str, float]()
    constants = [name for name, factor in factors.items() if factor.value is not None]
    for name, value in values.items():
        try:
            if name in constants:
                factors[name] = FactorEntry.model_validate(
                    {"value": value, "unit": factors[name].unit}
                )
            elif entry.netlist and name not in factors:
                params |= NetlistEntry.model_validate({"file": ".", "params": {name: value}}).params
            else:
                hint = suggestion(name, constants) if constants else "Add it under [factors]."
                raise InputError(f"set: {name!r} is no constant of the study. {hint}")
        except ValidationError as error:
            raise InputError(f"set: {name}: {first_cause(error)}") from None
    netlist = entry.netlist and entry.netlist.model_copy(
        update={"params": entry.netlist.params | params}
    )
    return entry.model_copy(update={"factors": factors, "netlist": netlist})
