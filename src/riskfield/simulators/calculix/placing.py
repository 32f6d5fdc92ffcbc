"""The step and the increment, frequency or mode of each table in a `.dat` file.

Version 2.23 heads each step with its number. Version 2.20 does not, and does not mark where the
last mode's tables end. So the file is followed through the deck's steps: a state ends when it has
the tables that the step asks for, and a step ends when its time is up.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from math import inf

from riskfield.simulators.calculix.blocks import LINEAR, Block, amplitude
from riskfield.simulators.calculix.dat import Heading, Table
from riskfield.simulators.calculix.steps import SAME_TIME, Analysis, Job, Step

_PRINTED_TIME = 6e-7  # relative: a title has seven digits
_SUMMED = ("RF", "RFL", "ELSE", "ELKE", "EVOL", "EMAS", "EBHE", "CELS")  # by TOTALS


@dataclass
class _State:
    """The tables that a CalculiX `.dat` file prints for one increment, frequency or mode."""

    step: int | None
    when: dict[str, float]
    time: float | None = None  # in its titles
    is_complex: bool = False
    tables: dict[tuple[str, str], list[Block]] = field(default_factory=dict)
    fault: str = ""

    def blocks(self, job: Job) -> Iterator[Block]:
        """This increment's, frequency's or mode's tables, one for each quantity and set.

        Real and imaginary parts are joined. In the file, all the imaginary parts follow all the
        real ones.
        """
        for (quantity, _), tables in self.tables.items():
            block = tables[0]
            if self.is_complex:
                is_linear = quantity in LINEAR or (quantity == "temperature" and job.is_thermal)
                is_whole = is_linear and len(tables) % 2 == 0
                block = amplitude(block, tables[len(tables) // 2] if is_whole else None)
            yield replace(block, step=self.step, when=self.when, fault=self.fault or block.fault)


def placed(items: Iterable[Heading | Table], job: Job) -> list[Block]:
    """The tables of a `.dat` file, each with its analysis step and its time, frequency or mode.

    `items` are the file's headings and tables in order, and `job` holds the input deck's steps. A
    table whose step cannot be worked out carries a message that says why.
    """
    items = list(items)
    walk = _Walk(job, is_numbered=any(isinstance(i, Heading) and i.kind == "step" for i in items))
    for item in items:
        if isinstance(item, Heading):
            walk.heading(item)
        elif item.time is None:
            walk.modes(item.block)
        else:
            walk.table(item.block, item.time)
    walk.check()
    return [
        replace(block, state=index)
        for index, state in enumerate([*walk.states, *walk.lists])
        for block in state.blocks(job)
        if block.components
    ]


@dataclass
class _Walk:
    """Goes through a CalculiX `.dat` file in order, to find the deck's step for each table.

    `is_numbered` tells whether the file heads each step with its number.
    """

    job: Job
    is_numbered: bool
    states: list[_State] = field(default_factory=list)
    lists: list[_State] = field(default_factory=list)  # of frequencies or buckling factors
    number: int = 0  # of the present step
    diameters: dict[int, int] = field(default_factory=dict)  # by mode, in the last list of modes
    lost: str = ""  # why the steps cannot be followed from here on

    @property
    def _step(self) -> Step | None:
        return self.job.step(self.number)

    @property
    def _last(self) -> _State | None:
        """The latest increment, frequency or mode read so far, if it is of the present step."""
        return next((s for s in self.states[-1:] if s.step in (self.number, None)), None)

    def _begin(self, when: dict[str, float], time: float | None = None) -> _State:
        step = self._step
        state = _State(None if self.lost else self.number or None, when, time)
        state.fault = self.lost or (step.fault if step else "")
        return state

    def _advance(self, *analyses: Analysis) -> None:
        """Move on to the deck's next step that prints to the `.dat` file.

        If its kind is not among `analyses`, or its end cannot be found, `lost` records why the
        steps can no longer be followed. A file that numbers its steps needs none of this.
        """
        if self.is_numbered or self.lost or self.job.deck is None:
            return
        remaining = filter(_prints, self.job.steps[self.number :])
        step = next(remaining, None)
        later = next(remaining, None)
        if step and (step.fault or (step.analysis is Analysis.PERIODIC and later)):
            self.lost = (
                f"this version of CalculiX does not mark where {step} ends, and that cannot be "
                "worked out for such an analysis. Give an earlier step, or read the .frd file"
                if later
                else step.fault
            )
        elif step and step.analysis in analyses:
            self.number = step.number
        else:
            self.lost = self.job.mismatch(step.number if step else None)

    def heading(self, heading: Heading) -> None:
        if heading.kind == "step":
            self.number = int(heading.value)
        elif heading.kind == "complex":
            self.states[-1].is_complex = True
        elif heading.kind == "mode":
            if not (self._step and self._step.analysis.listed):
                self._advance()
            mode = int(heading.value)
            when = Analysis.MODES.when(0, mode, self.diameters.get(mode, -1))
            self.states.append(self._begin(when))
        else:
            if not self._sweeps_to(heading.value):
                self._advance(Analysis.HARMONIC)
            self.states.append(self._begin({"frequency": heading.value}))
            self.states[-1].is_complex = True

    def _sweeps_to(self, frequency: float) -> bool:
        step = self._step
        if step is None or step.analysis is not Analysis.HARMONIC or self._last is None:
            return False
        top = step.procedure.numbers()[1]
        reached = self._last.when["frequency"]
        return reached < top * (1 - 1e-10) and reached <= frequency <= top * (1 + 1e-10)

    def modes(self, block: Block) -> None:
        """Record a table of eigenfrequencies or buckling factors under the step that printed it.

        A step has one such table, or with cyclic symmetry one for each nodal diameter.
        """
        step = self._step
        is_awaited = step is not None and step.analysis.listed == block.quantity
        if step and is_awaited and self.lists and self.lists[-1].step == self.number:
            is_awaited = max(self.diameters.values(), default=inf) < step.top_diameter
        if not is_awaited:
            self._advance(*(kind for kind in Analysis if kind.listed == block.quantity))
        places = block.load()[0]
        pairs = zip(places["mode"], places.get("nodal diameter", ()), strict=False)
        self.diameters = {int(mode): int(diameter) for mode, diameter in pairs}
        self.lists.append(self._begin({}))
        self.lists[-1].tables[block.quantity, ""] = [block]

    def table(self, block: Block, time: float) -> None:
        state = self._last
        if state is None or not self._has_room(state, block, time):
            if not self._goes_on(time):
                self._advance(Analysis.HISTORY, Analysis.PERIODIC, Analysis.BUCKLING)
            step = self._step
            is_reference = step and step.analysis is Analysis.BUCKLING
            state = self._begin({"mode": 0} if is_reference else {"time": time})
            self.states.append(state)
        state.time = time
        state.tables.setdefault((block.quantity, block.set), []).append(block)

    def _has_room(self, state: _State, block: Block, time: float) -> bool:
        step = self._step
        asked = _asked(step, block) if step and not state.fault else 1
        held = len(state.tables.get((block.quantity, block.set), ()))
        return state.time in (None, time) and held < asked * (2 if state.is_complex else 1)

    def _goes_on(self, time: float) -> bool:
        """Whether a table printed at `time` can be a further increment of the step being read."""
        step = self._step
        if step is None or self._last is None or self._last.time is None:
            return False
        if step.analysis is Analysis.PERIODIC:
            return True
        is_final = not any(map(_prints, self.job.steps[self.number :]))
        is_open = self._last.time < step.end * (1 - _PRINTED_TIME)
        is_within = self._last.time <= time <= step.end * (1 + SAME_TIME)
        return step.analysis is Analysis.HISTORY and (is_final or (is_open and is_within))

    def check(self) -> None:
        """Mark as unreadable the tables that the deck does not account for."""
        if self.job.deck is None:
            if self.lists or any("time" not in state.when for state in self.states):
                for state in self.states:
                    state.fault = self.job.needed("modes and loads cannot be told apart")
            return
        layouts: dict[int | None, Counter[tuple[str, str]]] = {}
        unfit = set()
        for state in (state for state in self.states if not state.fault):
            layout = Counter({key: len(tables) for key, tables in state.tables.items()})
            if layouts.setdefault(state.step, layout) != layout or not self._fits(state):
                unfit.add(state.step)
        for state in self.states:
            if state.step in unfit:
                state.fault = self.job.mismatch(state.step)

    def _fits(self, state: _State) -> bool:
        step = self.job.step(state.step)
        if (
            step is None
            or state.when.keys() - {"nodal diameter"} != step.analysis.when(0, 0, -1).keys()
        ):
            return False
        if self.is_numbered or step.analysis is not Analysis.HISTORY or len(self.job.steps) == 1:
            return True
        slack = SAME_TIME * max(abs(step.start), abs(step.end))
        return step.start - slack <= state.when["time"] <= step.end + slack


def _prints(step: Step) -> bool:
    is_listed = step.analysis.listed or step.analysis is Analysis.HARMONIC
    return bool(is_listed) or any(request.is_printed for request in step.requests)


def _asked(step: Step, block: Block) -> int:
    """How often a step prints the table `block` in each increment, frequency or mode."""
    if not block.label:
        return 1
    is_total = block.quantity.startswith(("total_", "center_of"))
    totals = ("YES", "ONLY") if is_total else ("YES", "NO", "")
    requests = [
        request
        for request in step.requests
        if request.is_printed
        and {"TS": "NT"}.get(request.label, request.label) == block.label
        and request.set in (block.set, "")
        and (request.card.word("TOTALS") in totals or block.label not in _SUMMED)
    ]
    return min(len(requests), 1) if block.label == "SOF" else len(requests)
