"""A netlist's output, command by command: which results a pass failed to give.

ngspice goes on after a command fails, and a vector then keeps the value of the pass before. The
marks in the output show each failure, and the legend shows what rests on it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from riskfield.simulators.job import STDOUT, WORK, Reading
from riskfield.simulators.readers.lines import assignment
from riskfield.spice import legend as marks
from riskfield.spice.legend import FAILED, MARK, Legend, Step
from riskfield.spice.steps import vectors_in

_MARKED = "riskfield-marked-output.txt"


class Transcript:
    """The values that an ngspice run printed, with the cause of each that is missing.

    The netlist was made to echo marker lines round its commands, and `legend` describes those
    commands. Making a transcript rewrites the run's standard output without the markers, and with
    `failed` for each value that a failed command left out of date.
    """

    def __init__(self, folder: Path, legend: Legend) -> None:
        self.printed: list[tuple[str, str]] = []  # each name, with the text of its value
        self.faults: dict[str, str] = {}  # by name: why the first of its missing values is missing
        self._legend = legend
        self._stale: dict[str, str] = {}  # by name: why the vector does not hold what it should
        self._lapses: dict[str, str] = {}  # by name: why it did not, in some pass of a sweep
        self._failures: dict[int, tuple[Step, str]] = {}  # of commands with output, with the cause
        self._turns = Counter[int]()
        self._measured: dict[str, int] = {}  # where in `printed` a vector's present value is
        self._no_plot = ("", "")  # the plot that an analysis with no plot left current, and why
        marked = folder / WORK / _MARKED
        if not marked.exists():
            (folder / STDOUT).replace(marked)
        with marked.open("rb") as source, (folder / STDOUT).open("wb") as output:
            lines = (line.decode(errors="surrogateescape") for line in source)
            output.writelines(line.encode(errors="surrogateescape") for line in self._read(lines))

    def spoilt(self, vector: str) -> str:
        """Why a saved ngspice vector is out of date, or missed a pass of a loop; or else "".

        A vector keeps its old value when the command that should set it fails.
        """
        return self._lapses.get(vector) or self._stale.get(vector, "")

    def lost(self, name: str, reading: Reading) -> str:
        """Why an ngspice command failed to write the response `name`, or "" if none did.

        This is for a response that `reading` takes from a file or by a regular expression.
        """
        for step, cause in self._failures.values():
            if Path(step.file) != Path(reading.file or ""):
                continue
            if reading.pattern:
                pattern = re.compile(reading.pattern, re.MULTILINE)
                numbers = ("1", "1.0", "1.0e+00", "1.0E-01")
                if any(pattern.search(step.failure.replace(FAILED, x)) for x in numbers):
                    return cause
            elif step.file and (name.lower() in step.gives or not step.gives):
                return cause
        return ""

    def _read(self, source: Iterator[str]) -> Iterator[str]:
        start: list[str] = []  # the mark of the command that is under way
        lines: list[str] = []  # its output
        is_valid = False
        unfinished = ""  # `echo -n` leaves its line open
        for line in source:
            before, is_mark, after = line.partition(MARK)
            if not is_mark or before.endswith("echo "):  # a deck may list its own commands
                lines.append(unfinished + line)
                unfinished = ""
                continue
            unfinished += before
            word, *told = after.split() or [""]
            if word == marks.VALID:
                is_valid = True
            elif word == marks.START:
                yield from self._kept(lines)
                start = told
                lines = []
                is_valid = False
            elif word == marks.DONE and told:
                step = self._legend.steps[int(start[0])]
                self._turns[id(step)] += 1
                if step.kinds:
                    yield from self._analysis(step, lines, start[1], told[0])
                else:
                    yield from self._command(step, lines, start[1], is_valid=is_valid)
                lines = []
        yield from self._kept([*lines, unfinished])

    def _kept(self, lines: list[str]) -> list[str]:
        self.printed += filter(None, map(assignment, lines))
        return lines

    def _failed(self, name: str, cause: str) -> str:
        self.faults.setdefault(name, cause)
        self.printed.append((name, FAILED))
        return f"{name} = {FAILED}\n"

    def _when(self, step: Step) -> str:
        turn = self._turns[id(step)]
        return f" in pass {turn}" if step.is_swept or turn > 1 else ""

    def _analysis(self, step: Step, lines: list[str], before: str, after: str) -> Iterator[str]:
        """An analysis's output `lines`, plus `name = failed` for each `.meas` with no value.

        `step` is the command that ran it. `before` and `after` name ngspice's current plot on
        either side of that command, and are equal if it made none. ngspice works out only the
        `.meas` cards of its last analysis.
        """
        yield from self._kept(lines)
        kinds = [after.rstrip("0123456789")]
        self._no_plot = ("", "")
        if before == after:
            kinds = step.kinds
            self._no_plot = (after, f"{step} gave no result{self._when(step)}")
        given = {pair[0].lower() for pair in map(assignment, lines) if pair}
        for name in (name for kind in kinds for name in self._legend.measures.get(kind, [])):
            if name not in given:
                yield self._failed(name, f"its .meas failed after {step}{self._when(step)}")

    def _command(self, step: Step, lines: list[str], plot: str, *, is_valid: bool) -> Iterator[str]:
        """The output `lines` of `step`, an ngspice command that is no analysis, corrected.

        A value becomes `failed` if the command failed, or rests on one that did. `plot` names
        ngspice's current plot. `is_valid` tells, for a `let`, whether its right side had a value.
        """
        pairs = [assignment(line) for line in lines]
        inherited = next((self._stale[name] for name in step.reads if name in self._stale), "")
        if step.reads_plot and plot == self._no_plot[0]:
            inherited = self._no_plot[1]
        cause = inherited
        if not cause and _has_failed(step, lines, is_valid=is_valid):
            cause = f"{step} failed{self._when(step)}"
        for name in step.sets:
            self._measured.pop(name, None)
            if cause and not step.has_default:
                # `const.worst` and `worst` may be one vector.
                self._stale |= dict.fromkeys([name, name.rpartition(".")[2]], cause)
                if step.is_swept:
                    self._lapses.setdefault(name, cause)
            elif not step.sets_part:
                self._stale.pop(name, None)
        # Outside a sweep a deck may print a name too early, or have a default for a failure.
        is_excused = step.has_default or (step.word != "meas" and not inherited)
        if cause and is_excused and not step.is_swept and self._turns[id(step)] == 1:
            yield from lines
            return
        if cause:
            self._failures.setdefault(id(step), (step, cause))
        if not cause or step.file:
            self._count_once(step, [pair for pair in pairs if pair])
            yield from lines
        elif step.word == "echo":
            self.faults |= {name: cause for name in step.gives if name not in self.faults}
            yield from self._kept([f"{step.failure}\n"])
        else:
            yield from self._replaced(step, lines, cause)

    def _replaced(self, step: Step, lines: list[str], cause: str) -> Iterator[str]:
        """The output `lines` of the failed ngspice command `step`, with `failed` for its values.

        `cause` is recorded as the reason for each. In a `print` of several names, those that do not
        rest on the failure keep their values.
        """
        sound = []
        for line in lines:
            if not (pair := assignment(line)):
                yield line
            elif step.word == "print" and self._is_sound(pair[0], cause):
                sound.append(pair)
                yield line
        self._count_once(step, sound)
        is_table = step.word == "print" and lines and not any(map(assignment, lines))
        for name in step.gives:
            is_sound = name in dict(sound) or (is_table and self._is_sound(name, cause))
            if not is_sound:
                self._count_once(step, [(name, FAILED)])
                self.faults.setdefault(name, cause)
                yield f"{name} = {FAILED}\n"

    def _is_sound(self, expression: str, cause: str) -> bool:
        return cause != self._no_plot[1] and not self._stale.keys() & vectors_in(expression)

    def _count_once(self, step: Step, pairs: list[tuple[str, str]]) -> None:
        """Record the `pairs` of name and value text that the ngspice command `step` printed.

        A `print` of what a `meas` has just given replaces that value, and is not counted again.
        """
        for name, text in pairs:
            if step.word == "print" and name in self._measured:
                if self.printed[self._measured[name]][1] != FAILED:
                    self.printed[self._measured[name]] = (name, text)
                del self._measured[name]
                continue
            if step.word == "meas":
                self._measured[name] = len(self.printed)
            self.printed.append((name, text))


def _has_failed(step: Step, lines: list[str], *, is_valid: bool) -> bool:
    """Whether the ngspice command `step` failed, judged by its output `lines`.

    A `let` prints nothing, so `is_valid` tells whether its right side had a value. A command whose
    output goes to a file cannot be judged, and counts as not failed.
    """
    if step.word == "let":
        return not is_valid
    if step.file or not step.gives:
        return False
    if step.word == "print":
        return not lines
    if step.word == "echo" and not lines:  # its line is still open
        return False
    return not any(pair and pair[1] != FAILED for pair in map(assignment, lines))
