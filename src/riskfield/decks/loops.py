"""A deck's loops: those that only draw the part again, and those that sweep something.

With its draws held, each pass of a Monte Carlo loop simulates the same part in the same way, so one
pass is enough. That is so if nothing that changes from pass to pass reaches a command that sets up
or measures the circuit. Any other loop is run whole, which is always right.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from riskfield.decks import rules
from riskfield.decks.lines import Line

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
    head: Line
    body: Sequence[Line]
    after: Sequence[Line]  # the commands that follow it
    redraws: bool  # whether a command in it draws, beside those that load the circuit again

    @cached_property
    def changing(self) -> set[str]:
        """The names whose values differ from pass to pass, though the draws are held."""
        names = {self.head.name} if self.head.word == "foreach" else set()
        read, fresh = set[str](), set[str]()
        for line in self.body:
            found = _ASSIGNMENT.match(line.text)
            read |= names_in(found[2] + found[3] if found else line.text) - fresh
            if found and (name := found[1].lower()) not in fresh:
                (names if found[2] or name in read else fresh).add(name)
        return _followed(self.body, names)

    @cached_property
    def is_monte_carlo(self) -> bool:
        redraws = self.redraws or any(line.word in _REDRAWING for line in self.body)
        feeds = any(_SETTING.match(own.text) or own.word in rules.ANALYSES for own in self._readers)
        return redraws and not (feeds or self._is_steered() or self._carries_over())

    @cached_property
    def _readers(self) -> list[Line]:
        """The commands after it that use what its passes have gathered."""
        stale, lines = set(self.changing), []
        for line in self.after:
            found = _ASSIGNMENT.match(line.text)
            if names_in(found[2] + found[3] if found else line.text.partition(" ")[2]) & stale:
                stale |= {found[1].lower()} if found else set()
                lines.append(line)
            elif found:
                stale.discard(found[1].lower())
        return lines

    @property
    def summaries(self) -> list[Line]:
        """Those that sum the passes up. After a single pass they would mislead."""
        return [line for line in self._readers if line.word in ("let", "meas", *_OUTPUT)]

    def _is_steered(self) -> bool:
        """Whether a changing value reaches a command that matters, or decides if one is run."""
        tests: list[bool] = []  # of the open blocks: whether each rests on a changing value
        for line in self.body:
            changes = bool(names_in(line.text.partition(" ")[2]) & self.changing)
            if line.word in (*_LOOPS, "if"):
                tests.append(changes)
            elif line.word == "end":
                tests = tests[:-1]
            elif self._matters(line) and (changes or any(tests)):
                return True
        return False

    def _matters(self, line: Line) -> bool:
        if line.word in ("let", "set", "setcs", "print") and not _SETTING.match(line.text):
            return self.head.word == "foreach" and f"${self.head.name}" in line.text.lower()
        return line.word not in (*_OUTPUT, *_REDRAWING, "else", "break", "continue")

    def _carries_over(self) -> bool:
        """Whether a pass may start from a circuit that the one before it has changed."""
        resets = any(line.word in ("reset", "mc_source") for line in self.body)
        if not resets and self._feeds_back():
            return True
        early, has_run = set[str](), False
        for line in self.body:
            has_run |= line.word in rules.ANALYSES
            if (found := _SETTING.match(line.text)) and not (resets and line.word == "alter"):
                target = "".join(found[2].lower().split())
                if has_run and target not in early:
                    return True
                early.add(target)
        return False

    def _feeds_back(self) -> bool:
        """Whether a value that is read from a device, as `@r1[r]`, sets or decides anything."""
        reading = [line for line in self.body if "@" in _read_by(line)]
        names = {found[1].lower() for own in reading if (found := _ASSIGNMENT.match(own.text))}
        names = _followed(self.body, names)
        acting = (own for own in self.body if _SETTING.match(own.text) or own.word in _STEERING)
        return any(own in reading or names_in(_read_by(own)) & names for own in acting)

    @property
    def one_pass(self) -> str:
        """The head that makes only the first pass."""
        return " ".join(self.head.text.split()[:3]) if self.head.word == "foreach" else "repeat 1"


def _read_by(line: Line) -> str:
    """Its text, without what it sets."""
    is_setting = _SETTING.match(line.text) or _ASSIGNMENT.match(line.text)
    return line.text.partition("=" if is_setting and "=" in line.text else " ")[2]


def _followed(lines: Sequence[Line], names: set[str]) -> set[str]:
    """These names, and all that the lines work out from them."""
    while more := {*_assigned_from(lines, names)} - names:
        names = names | more
    return names


def _assigned_from(lines: Sequence[Line], names: set[str]) -> Iterator[str]:
    for line in lines:
        if (found := _ASSIGNMENT.match(line.text)) and names_in(found[2] + found[3]) & names:
            yield found[1].lower()


def loops_of(control: Sequence[Line], drawing: Sequence[Line]) -> list[Loop]:
    """Inner loops come before those round them. `drawing` are the commands that draw."""
    starts, found = list[int](), []
    for index, line in enumerate(control):
        if line.word in (*_LOOPS, "if"):
            starts.append(index)
        elif line.word == "end" and starts and control[start := starts.pop()].word in _LOOPS:
            body, after = control[start + 1 : index], control[index + 1 :]
            found.append(Loop(control[start], body, after, any(own in drawing for own in body)))
    return found


def nominal_guards(control: Sequence[Line], drawing: Sequence[Line]) -> Iterator[Line]:
    """Each `if run > 0` that holds only draws. It keeps a loop's first pass nominal."""
    for index, line in enumerate(control):
        if found := _AFTER_FIRST.fullmatch(line.text):
            body = [*takewhile(lambda own: own.word != "end", control[index + 1 :])]
            counts = re.compile(rf"(?i)let\s+{found[1]}\s*=\s*{found[1]}\s*\+")
            only_draws = {own in drawing for own in body if own.word not in _OUTPUT} == {True}
            if only_draws and any(counts.match(own.text) for own in control):
                yield line
