"""A deck's loops: those that only draw the part again, and those that sweep something.

With its draws held, each pass of a Monte Carlo loop simulates the same part in the same way, so one
pass is enough. That is so if nothing that changes from pass to pass reaches a command that sets up
or measures the circuit. Any other loop is run whole, which is always right. These rules only choose
between the two ways: the equivalence check then has ngspice show that one pass was enough.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from riskfield.spice import rules
from riskfield.spice.lines import Line

_LOOPS = ("while", "dowhile", "repeat", "foreach")
_STEERING = (*_LOOPS, "if", *rules.ANALYSES)
_REDRAWING = {"reset", "mc_source", "setseed"}
_OUTPUT = {"echo", "print", "plot", "setplot", "destroy", "unlet", "unset", *rules.WRITING}
_ASSIGNMENT = re.compile(r"(?i)(?:let|set|setcs)\s+([\w.]+)(\S*?)\s*=(.*)")
_AFTER_FIRST = re.compile(r"(?i)if\s+(\w+)\s*(?:>|<>|gt|ne)\s*0")
_SETTING = re.compile(r"(?i)(alter\w*|opt\w*|set(?=\s+(?:temp|tnom)\b))\s+([^=]*)")


def names_in(text: str) -> set[str]:
    return set(re.findall(r"[a-z_]\w*", text.lower()))


@dataclass(frozen=True)
class Loop:
    """One loop of a deck's `.control` block."""

    head: Line
    body: Sequence[Line]
    after: Sequence[Line]  # the commands that follow it
    redraws: bool  # whether a command in it draws, beside those that load the circuit again

    @cached_property
    def changing(self) -> set[str]:
        """The names, such as a counter, that change between passes even if the draws are fixed."""
        names = {self.head.name} if self.head.word == "foreach" else set()
        read = set[str]()
        fresh = set[str]()
        for line in self.body:
            match = _ASSIGNMENT.match(line.text)
            read |= names_in(match[2] + match[3] if match else line.text) - fresh
            if match and (name := match[1].lower()) not in fresh:
                (names if match[2] or name in read else fresh).add(name)
        return _followed(self.body, names)

    @cached_property
    def is_monte_carlo(self) -> bool:
        """Whether the loop's passes differ only in their random draws, so one pass is enough."""
        redraws = self.redraws or any(line.word in _REDRAWING for line in self.body)
        feeds = any(
            _SETTING.match(line.text) or line.word in rules.ANALYSES for line in self._readers
        )
        return redraws and not (feeds or self._is_steered() or self._carries_over())

    @cached_property
    def _readers(self) -> list[Line]:
        """The commands after the loop that use what its passes have gathered."""
        stale = set(self.changing)
        lines = []
        for line in self.after:
            match = _ASSIGNMENT.match(line.text)
            if names_in(match[2] + match[3] if match else line.rest) & stale:
                stale |= {match[1].lower()} if match else set()
                lines.append(line)
            elif match:
                stale.discard(match[1].lower())
        return lines

    @property
    def summaries(self) -> list[Line]:
        """The commands after the loop that compute or show results gathered over all its passes.

        They would mislead if the loop were cut to one pass.
        """
        return [line for line in self._readers if line.word in ("let", "meas", *_OUTPUT)]

    def _is_steered(self) -> bool:
        """Whether a value that changes between the loop's passes can affect the simulation.

        It can if a command that may change the circuit or its analysis uses it, or is under a test
        of it.
        """
        changing = self.changing
        # A loop that draws cannot be run whole, and may keep its nominal values under `if k = 0`.
        while not self.redraws and (more := _assigned(self._reached(changing)) - changing):
            changing = changing | more
        return any(map(self._matters, self._reached(changing)))

    def _reached(self, names: set[str]) -> Iterator[Line]:
        """The loop's commands that use one of these names, or are under a test of one."""
        for line, heads in nested(self.body):
            is_command = line.word not in (*_LOOPS, "if", "end")
            if is_command and any(names_in(part.rest) & names for part in (line, *heads)):
                yield line

    def _matters(self, line: Line) -> bool:
        """Whether a command may change the circuit or its analysis, and not only record."""
        if line.word in ("let", "set", "setcs", "print") and not _SETTING.match(line.text):
            return self.head.word == "foreach" and f"${self.head.name}" in line.text.lower()
        return line.word not in (*_OUTPUT, *_REDRAWING, "else", "break", "continue")

    def _carries_over(self) -> bool:
        """Whether a pass of the loop may start from a circuit that the pass before has changed."""
        resets = any(line.word in ("reset", "mc_source") for line in self.body)
        if not resets and self._feeds_back():
            return True
        early = set[str]()
        has_run = False
        for line in self.body:
            has_run |= line.word in rules.ANALYSES
            if (setting := _SETTING.match(line.text)) and not (resets and line.word == "alter"):
                target = "".join(setting[2].lower().split())
                if has_run and target not in early:
                    return True
                early.add(target)
        return False

    def _feeds_back(self) -> bool:
        """Whether the loop uses a value read from a device, as `@r1[r]`, to control the simulation.

        Such a use is in an `alter`, an option, an analysis command, a test or a loop's head.
        """
        reading = [line for line in self.body if "@" in _read_by(line)]
        names = _followed(self.body, _assigned(reading))
        acting = (line for line in self.body if _SETTING.match(line.text) or line.word in _STEERING)
        return any(line in reading or names_in(_read_by(line)) & names for line in acting)

    @property
    def one_pass(self) -> str:
        """The text of a loop head that makes only this loop's first pass."""
        if self.head.word == "foreach":
            return " ".join(["foreach", *self.head.arguments[:2]])
        return "repeat 1"


def _read_by(line: Line) -> str:
    """The part of a command's text that is input: after `=` if it assigns, else its arguments."""
    is_setting = _SETTING.match(line.text) or _ASSIGNMENT.match(line.text)
    return line.text.partition("=")[2] if is_setting and "=" in line.text else line.rest


def nested(lines: Sequence[Line]) -> Iterator[tuple[Line, tuple[Line, ...]]]:
    """Each command, with the heads of the loops and the `if` blocks round it."""
    heads: tuple[Line, ...] = ()
    for line in lines:
        yield line, heads
        if line.word in (*_LOOPS, "if"):
            heads = (*heads, line)
        elif line.word == "end":
            heads = heads[:-1]


def _assigned(lines: Iterable[Line]) -> set[str]:
    return {match[1].lower() for line in lines if (match := _ASSIGNMENT.match(line.text))}


def _followed(lines: Sequence[Line], names: set[str]) -> set[str]:
    """The given names, and every name that `let` or `set` lines work out from them, in turn."""
    while more := {*_assigned_from(lines, names)} - names:
        names = names | more
    return names


def _assigned_from(lines: Sequence[Line], names: set[str]) -> Iterator[str]:
    for line in lines:
        if (match := _ASSIGNMENT.match(line.text)) and names_in(match[2] + match[3]) & names:
            yield match[1].lower()


def loops_of(control: Sequence[Line], drawing: Sequence[Line]) -> list[Loop]:
    """The loops among the commands, inner ones first. `drawing` are the commands that draw."""
    starts: list[int] = []
    loops = []
    for index, line in enumerate(control):
        if line.word in (*_LOOPS, "if"):
            starts.append(index)
        elif line.word == "end" and starts and control[start := starts.pop()].word in _LOOPS:
            body = control[start + 1 : index]
            after = control[index + 1 :]
            loops.append(Loop(control[start], body, after, any(inner in drawing for inner in body)))
    return loops


def nominal_guards(control: Sequence[Line], drawing: Sequence[Line]) -> Iterator[Line]:
    """Each test such as `if run > 0` by which a Monte Carlo loop keeps its first pass nominal.

    Its name must be a counter, and its block must hold only output and commands among `drawing`,
    those that draw random numbers.
    """
    for index, line in enumerate(control):
        if guard := _AFTER_FIRST.fullmatch(line.text):
            body = [*takewhile(lambda inner: inner.word != "end", control[index + 1 :])]
            counts = re.compile(rf"(?i)let\s+{guard[1]}\s*=\s*{guard[1]}\s*\+")
            only_draws = {inner in drawing for inner in body if inner.word not in _OUTPUT} == {True}
            if only_draws and any(counts.match(inner.text) for inner in control):
                yield line
