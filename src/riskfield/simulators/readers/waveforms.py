"""Responses among the plots that a run saved. ngspice has told which command made each."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.core.vector import Vector
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.readers.base import Readout
from riskfield.simulators.readers.raw import Plot, contents, joined, numbered, split_analysis
from riskfield.spice import legend as marks
from riskfield.spice.legend import PLOTS, Legend, Step


@dataclass(eq=False)
class _Origin:
    """One analysis that ngspice ran, with the plots that it made.

    `step` is the netlist's command that ran it. It is None for a plot that no analysis made, such
    as one from `linearize`.
    """

    kind: str  # such as `tran`
    step: Step | None = None
    turn: int = 1  # which of that command's passes it is
    plots: dict[str, Plot] = field(default_factory=dict)  # by name, each as it was last saved

    def vector(self, name: str) -> Vector | None:
        vectors = (plot.vector(name) for plot in self.plots.values())
        return next((vector for vector in vectors if vector is not None), None)

    def __str__(self) -> str:
        return str(self.step) if self.step else f"ngspice's plot {listed(self.plots)}"


class _Saved:
    """The plots in an ngspice run's raw file, grouped by the analysis that made them, in order.

    `steps` are the netlist's commands, to which marker lines in the file refer by number.
    """

    def __init__(self, path: Path, steps: list[Step]) -> None:
        self.origins: list[_Origin] = []
        # By a `let` in a sweep: its last value after each analysis.
        self.passes: dict[str, dict[int, tuple[Step, Plot]]] = {}
        self._living: dict[str, _Origin] = {}  # ngspice gives a destroyed plot's name to another
        self._turns = Counter[int]()
        mark = [""]
        for item in contents(path):
            if not isinstance(item, Plot):
                mark = item
                if mark[0] == marks.MADE:
                    self._made(steps[int(mark[1])], mark[2:])
                elif mark[0] == marks.EXIST:
                    self._exist(mark[1:])
            elif mark[0] == marks.VALUE:
                step = steps[int(mark[1])]
                self.passes.setdefault(step.sets[0], {})[self._turns.total()] = step, item
            elif (item.title == "constants") == (mark[1] == "const"):  # an empty plot gives those
                self._living[mark[1]].plots[mark[1]] = item

    def _made(self, step: Step, names: list[str]) -> None:
        """Record the plots that the analysis command `step` made, given the `names` of all now.

        ngspice's `run` makes a plot for each analysis card, and `noise` two. An analysis that
        failed has none.
        """
        self._turns[id(step)] += 1
        new = [name for name in names if name not in self._living]
        for kind in dict.fromkeys(step.kinds):
            self.origins.append(origin := _Origin(kind, step, self._turns[id(step)]))
            self._living |= {name: origin for name in new if _kind_of(name) == kind}

    def _exist(self, names: list[str]) -> None:
        for name in (name for name in names if name not in self._living):
            self._living[name] = _Origin(_kind_of(name))
            self.origins.append(self._living[name])
        self._living = {name: self._living[name] for name in names}


def _kind_of(plot: str) -> str:
    return plot.rstrip("0123456789")


class WaveformReader:
    """Reads responses from the plots that an ngspice run saved.

    As a truth value, the reader is false if the run saved no plots.
    """

    def __init__(self, folder: Path) -> None:
        self._work = folder / WORK

    def __bool__(self) -> bool:
        return self._legend.saves_plots and (self._work / PLOTS).is_file()

    @cached_property
    def _legend(self) -> Legend:
        return Legend.load(self._work)

    @cached_property
    def _saved(self) -> _Saved:
        return _Saved(self._work / PLOTS, self._legend.steps)

    @cached_property
    def _plots(self) -> list[Plot]:
        origins = self._saved.origins if self else []
        return [plot for o in origins if o.kind != "const" for plot in o.plots.values()]

    @property
    def names(self) -> list[str]:
        return list({name: None for plot in self._plots for name in plot.vectors})

    def read(self, folder: Path, name: str, reading: Reading) -> Readout:
        try:
            vector, fault = self._vector(name)
        except InputError as error:
            return Readout(fault=str(error), is_unclear=True)
        if vector is None:
            mend = suggestion(name, self.names) if self.names else ""
            return Readout(fault=fault or f"the simulator gives no {name}. {mend}".rstrip(". "))
        waveform = Readout.of(vector, name, reading)
        return replace(waveform, fault=fault or waveform.fault)

    def _vector(self, asked: str) -> tuple[Vector | None, str]:
        """The vector `asked`, such as `tran.v(out)`, joined over all the analyses that it means.

        It is None if none has it. The second value is "", or says which analysis failed to give it;
        a NaN stands in for that one.
        """
        kind, ordinal, name = split_analysis(asked)
        if kind:
            origins = self._named(kind, int(ordinal or 0))
        else:
            origins = self._having(name)
            if overwritten := self._overwritten(name, origins):
                return overwritten, ""
        vectors = {origin: self._of(origin, name) for origin in origins}
        having = [origin.step for origin, vector in vectors.items() if vector is not None]
        # A `let` need not be in every pass. The run's output shows if one has failed.
        is_computed = any(name in step.sets for step in self._legend.steps)
        lacking = [
            origin
            for origin, vector in vectors.items()
            if vector is None and not is_computed and (origin.step in having or not origin.plots)
        ]
        fault = f"{lacking[0]} gave no {name} in pass {lacking[0].turn}" if lacking else ""
        if not having:
            return None, fault
        vectors |= dict.fromkeys(lacking, Vector(np.array([np.nan])))
        parts = {origin: vector for origin, vector in vectors.items() if vector is not None}
        return self._whole(name, parts), fault

    def _whole(self, name: str, parts: dict[_Origin, Vector]) -> Vector:
        commands = list(dict.fromkeys(map(str, parts)))
        source = f"{name} of {listed(commands)}"
        if len(parts) == 1:
            origin, vector = parts.popitem()
            is_pass = origin.step and (origin.step.is_swept or origin.turn > 1)
            return replace(vector, source=f"{source}, pass {origin.turn}" if is_pass else source)
        label = "pass" if len(commands) == 1 else "analysis"
        source += f", {len(parts)} times" if len(parts) > len(commands) else ""
        return replace(joined(list(parts.values()), label), source=source)

    def _of(self, origin: _Origin, name: str) -> Vector | None:
        """The vector `name` from the one analysis `origin`, or None.

        It is given no axis if the netlist filled it element by element, or computed it from another
        plot that may have had a different sweep.
        """
        vector = origin.vector(name)
        if vector is not None and name in self._legend.lists:
            return Vector(vector.values)
        if vector is not None and vector.axis and name in self._legend.borrowed:
            axis = vector.places[vector.axis]
            scales = (plot.vectors[plot.scale].real for plot in self._plots if plot.scale)
            if any(len(scale) == len(axis) and (scale != axis).any() for scale in scales):
                return numbered(vector)
        return vector

    def _overwritten(self, name: str, origins: list[_Origin]) -> Vector | None:
        """The vector `name` from every pass of a netlist's loop, if later passes overwrote some.

        The values are the copies saved after each `let`, joined end to end. The result is None if
        `origins`, the analyses whose plots have the vector, still hold every pass.
        """
        passes = list(self._saved.passes.get(name, {}).values())
        last = next((step for step in self._legend.steps[::-1] if name in step.sets), None)
        kept = sum(origin.vector(name) is not None for origin in origins)
        if len(passes) <= max(kept, 1) or not (last and last.is_swept):
            return None
        parts = [vector for _, plot in passes if (vector := plot.vector(name)) is not None]
        return replace(joined(parts, "pass"), source=f"{passes[0][0]}, {len(parts)} times")

    def _having(self, name: str) -> list[_Origin]:
        """The analyses to read the vector `name` from, when it has no prefix such as `tran.`

        A copy of a simulated vector in another plot does not count. It is an error if analyses of
        several kinds have the vector.
        """
        origins = self._saved.origins
        having = [origin for origin in origins if origin.vector(name) is not None]
        having = [origin for origin in having if origin.kind != "const"] or having
        if len(kinds := dict.fromkeys(origin.kind for origin in having)) > 1:
            choices = listed(f"{kind}.{name}" for kind in kinds)
            raise InputError(f"several analyses give {name}. Say which: {choices}")
        is_computed = any(name in step.sets for step in self._legend.steps)
        if is_computed or not any(origin.step for origin in having):
            return having
        return [origin for origin in origins if origin.step and origin.kind in kinds]

    def _named(self, kind: str, number: int) -> list[_Origin]:
        """The analyses that a vector's prefix means: for `tran2.`, `kind` is tran and `number` 2.

        The number 0 stands for a prefix with no number, such as `tran.`
        """
        alike = [origin for origin in self._saved.origins if origin.kind == kind]
        analyses = [origin for origin in alike if origin.step] or alike  # `fft` makes an `sp`
        steps = list({id(origin.step): origin.step for origin in analyses}.values())
        if crowded := next((s for s in steps if s and s.kinds.count(kind) > 1), None):
            raise InputError(
                f"{crowded} runs several .{kind} cards, and ngspice does not say which made which "
                f"plot. Write them as {kind} commands in .control"
            )
        has_sweep = any(step.is_swept for step in self._legend.steps)
        if not number:
            return analyses if has_sweep or len(steps) < len(analyses) else analyses[:1]
        if number > len(analyses):  # ngspice counts each of the two plots of a `noise`
            plots = [replace(o, plots={n: p}) for o in analyses for n, p in o.plots.items()]
            return plots[number - 1 : number]
        counted = analyses[number - 1]
        if len(steps) == 1 or number > len(steps):
            return [counted]
        if counted.step is not steps[number - 1]:
            raise InputError(
                f"the prefix {kind}{number} is ambiguous, since a loop repeats an analysis. It may "
                f"be pass {counted.turn} of {counted}, or the command {steps[number - 1]}. "
                "Give the vector that you mean a new name with `let`"
            )
        return [origin for origin in analyses if origin.step is counted.step]
