"""A run's commands: the deck's, and among them ours, which mark progress and save vectors."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from riskfield.spice import control, rules
from riskfield.spice import legend as marks
from riskfield.spice.legend import MARK, PLOTS, Legend, Step
from riskfield.spice.lines import Line
from riskfield.spice.steps import assignment, legend_of, vectors_in
from riskfield.spice.variant import Variant

_UNREAD = ("plot", "asciiplot", "hardcopy", "gnuplot", "write", "wrdata")
_SETTING = ("alter", "alterparam", "altermod", "set", "option")
_ENDING = ("quit", "exit")
_SWITCHES = ("appendwrite", "plainwrite")  # without the second, one empty vector stops a `write`


@dataclass(frozen=True)
class Script:
    """The control commands that make an ngspice run give the `wanted` responses, and show failures.

    They are the deck's own, with others added that mark progress and save vectors. If `passes` is
    set, each analysis is saved as soon as it ends, so that a Monte Carlo loop's passes can be
    compared. That loop then makes "one" pass, or "all" that the user wrote.
    """

    variant: Variant
    wanted: Collection[str]
    keeps_output: bool  # whether anything may read the files that the deck writes
    passes: Literal["one", "all"] | None = None

    @cached_property
    def _unprinted(self) -> set[str]:
        """The wanted responses that ngspice will not print as `name = value`, and must be saved.

        A waveform is one, since it prints as a table.
        """
        variant = self.variant
        has_waves = any(word != "op" for word in variant.analyses)
        printed = {name for name in variant.outputs if name in variant.measured or not has_waves}
        return {name.lower() for name in self.wanted} - printed

    @cached_property
    def legend(self) -> Legend:
        legend = legend_of(self.variant)
        steps = [
            replace(step, gives=step.sets) if self._is_shown_at_once(line) else step
            for line, step in zip(self.variant.commands.lines, legend.steps, strict=True)
        ]
        if self._adds_run:
            kinds = self.variant.card_analyses
            steps.append(Step("run", "run", "the deck's cards", kinds=kinds))
        return replace(legend, steps=steps, saves_plots=bool(self._saving_all))

    @property
    def _adds_run(self) -> bool:
        """Whether a `run` command must be added, so that vectors can be saved after the analyses.

        That is so if a response is not printed and the analyses are all on cards such as `.tran`,
        which ngspice would run only after the last control command.
        """
        lines = self.variant.commands.lines
        return bool(self._unprinted) and not any(line.word in rules.ANALYSES for line in lines)

    def _is_shown_at_once(self, line: Line) -> bool:
        """Whether this `let` computes a response to output now, before a loop overwrites it."""
        is_repeated = self.passes or line in self.variant.commands.swept
        name = control.computed(line)
        return bool(is_repeated) and name in self._unprinted and name not in self.variant.outputs

    @cached_property
    def texts(self) -> list[str]:
        """The text to run in place of each of the deck's control commands, in order.

        It is mostly the command itself, among added ones that mark progress and save vectors.
        """
        texts = []
        for number, line in enumerate(self.variant.commands.lines):
            commands = self._around(number, line)
            texts.append(
                "\n".join(c.raw if isinstance(c, Line) else line.saying(c).raw for c in commands)
            )
        return texts

    @property
    def last_block(self) -> str:
        """The `.control` block to add after the deck, to save results or mark the end, if any."""
        commands = self._at_end
        if self._adds_run:
            commands = [*self._analysis(len(self.legend.steps) - 1, "run"), *commands, "quit"]
        return "\n".join([".control", *map(str, commands), ".endc\n"]) if commands else ""

    @property
    def _at_end(self) -> list[Line | str]:
        return [_noted(marks.END)] if self.passes else [*self._saving_all]

    @property
    def _saving_all(self) -> list[str]:
        """The commands that write every ngspice plot to the raw file, or [] if none is needed."""
        if self.passes or not self._unprinted:
            return []
        each = ["setplot $rfplot", _noted(marks.PLOT, "$rfplot"), f"write {PLOTS} all"]
        loop = ["set rfnow = $curplot", "foreach rfplot $plots", *each, "end", "setplot $rfnow"]
        return [_noted(marks.EXIST, "$plots"), *_writing(loop)]

    def _around(self, number: int, line: Line) -> list[Line | str]:
        """The commands to run in place of `line`, the deck's control command at index `number`.

        They are mostly `line` itself, among added ones that mark progress and save vectors.
        """
        step = self.legend.steps[number]
        commands = self.variant.commands
        if line.word in _UNREAD and not self._may_be_read:
            return ["echo"]
        if line.word in _ENDING:
            return [*self._at_end, line]
        if line.word == "destroy" and self._saving_all:
            return [*self._saving_all, line, _noted(marks.EXIST, "$plots")]
        if line in commands.heads and self.passes:
            head = commands.heads[line] if self.passes == "all" else line
            return [head, _noted(marks.PASS, number)]
        if step.kinds:
            return self._analysis(number, line)
        if line.word == "if":
            return [*_marked(number, []), line] if step.sets else [line]
        if parts := assignment(line):
            test = [f"if length({parts[2]}) > 0", f"echo {MARK} {marks.VALID}", "end"]
            shown = self._showing(number, step)
            if self._steps_an_input(number):
                return _marked(number, [*test, *shown, line])
            return _marked(number, [*test, line, *shown])
        if line.word == "print" and step.is_swept and not (step.file or self._may_be_read):
            # Together, vectors of different plots would be printed with their plots' names.
            return _marked(number, [f"print {name}" for name in step.gives] or [line])
        if step.reads or step.sets or step.gives or step.file:
            return _marked(number, [line])
        return [line]

    def _steps_an_input(self, number: int) -> bool:
        """Whether the `let` at index `number` moves a swept input on, after its pass's analysis.

        The pass's own value of that input is then the one before this command.
        """
        step = self.legend.steps[number]
        earlier = [s for s in self.legend.steps[:number] if s.is_swept]
        analyses = [place for place, s in enumerate(earlier) if s.kinds]
        setting = earlier[: max(analyses, default=-1) + 1]
        used = {
            name for s in setting if s.word in _SETTING or s.kinds for name in vectors_in(s.text)
        }
        used |= {name for s in setting if {*s.sets} & used for name in s.reads}
        return bool({*step.sets} & {*step.reads} & used)

    @cached_property
    def _may_be_read(self) -> bool:
        lines = self.variant.commands.lines
        return self.keeps_output or any(line.word in ("shell", *rules.READING) for line in lines)

    def _analysis(self, number: int, command: Line | str) -> list[Line | str]:
        """The analysis command at index `number`, with commands that report its progress added.

        Where needed, others record the names of the plots that it makes, or save their vectors.
        """
        commands = _marked(number, [command])
        if self.passes:  # `tran.all` is all of the newest such plot
            kinds = dict.fromkeys(self.legend.steps[number].kinds)
            names = [f"{kind}.all" for kind in kinds] if len(kinds) > 1 else ["all"]
            return [*commands, *_saving(number, names)]
        if self._unprinted:
            return [_noted(marks.EXIST, "$plots"), *commands, _noted(marks.MADE, number, "$plots")]
        return commands

    def _showing(self, number: int, step: Step) -> Iterator[str]:
        for name in step.gives:
            yield from (f"if length({name}) = 1", f"print {name}", "end")
            yield from (f"if length({name}) > 1", *_saving(number, [name]), "end")


def _marked(number: int, commands: list[Line | str]) -> list[Line | str]:
    start = f"echo {MARK} {marks.START} {number} $curplot"
    return [start, *commands, f"echo {MARK} {marks.DONE} $curplot"]


def _noted(*words: object) -> str:
    """An ngspice command that appends a line of these words to the raw file, as a progress mark."""
    return f"echo {MARK} {' '.join(map(str, words))} >> {PLOTS}"


def _saving(number: int, names: list[str]) -> list[str]:
    return [_noted(marks.VALUE, number), *_writing([f"write {PLOTS} {name}" for name in names])]


def _writing(commands: list[str]) -> list[str]:
    """The commands, wrapped so that `write` appends in binary and the deck's settings come back."""
    before = ["set rftype = binary", "if $?filetype", "set rftype = $filetype", "end"]
    before.append("set filetype = binary")
    after = ["set filetype = $rftype"]
    for name in _SWITCHES:
        before += [f"set rf{name} = $?{name}", f"set {name}"]
        after += [f"if $rf{name} = 0", f"unset {name}", "end"]
    return [*before, *commands, *after]
