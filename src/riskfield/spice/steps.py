"""The legend of a deck: what each of its commands reads, sets and prints."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from riskfield.spice import control, rules
from riskfield.spice.legend import FAILED, Legend, Step
from riskfield.spice.lines import Line
from riskfield.spice.loops import names_in, nested
from riskfield.spice.variant import Variant

_ASSIGNMENT = re.compile(r"([^\s=\[]+)\s*(\[[^=]*\])?\s*=(.*)")
_PROBE = re.compile(r"\b(?:v|i|vdb|vm|vp|vr|vi)\s*\([^()]*\)")
_NO_VECTOR = re.compile(r"\w+\s*\(|\b(?:rise|fall|cross|td|val|at|from|to)\s*=")
_VARIABLE = re.compile(r"\{\$&?([^{}\s]+)\}|\$&?([\w.]+(?:\([^()\s]*\)|\[[^\[\]\s]*\])?)")
_REDIRECTION = re.compile(r"""("[^"]*")|>>?&?\s*["']?([^\s"']+)["']?""")
_OF_A_PLOT = re.compile(r"(?:\}|\$\w+|(?<![\w@.])(?:op|ac|dc|tran|noise|sp|spect|unknown)\d*)\.")


def legend_of(variant: Variant) -> Legend:
    lines = variant.commands.lines
    swept = set(variant.commands.swept)
    blocks = dict(nested(lines))
    steps = {
        line: replace(
            _step(line, variant.card_analyses),
            text=variant.with_placeholders(line.text),
            is_swept=line in swept,
        )
        for line in lines
    }
    steps |= dict(_with_defaults(steps, blocks)) | dict(_with_tests(steps, blocks))
    measures = defaultdict(list)
    for card in variant.cards:
        for name in control.outputs([card]):
            measures[card.name].append(name)
    lists = [line.name for line in lines if line.word == "compose"]
    borrowed: list[str] = []
    for line, step in steps.items():
        if parts := assignment(line):
            name, index, value = parts
            if index:
                lists.append(name)
            if _OF_A_PLOT.search(_PROBE.sub("v", value)) or set(step.reads) & set(borrowed):
                borrowed.append(name)
    return Legend(list(steps.values()), dict(measures), lists, borrowed)


def assignment(line: Line) -> tuple[str, str, str] | None:
    """The name, the index (or "") and the right side of a `let`, or None for any other line."""
    parts = _ASSIGNMENT.fullmatch(line.rest.lower()) if line.word == "let" else None
    return (parts[1], parts[2] or "", parts[3].strip()) if parts else None


def vectors_in(text: str) -> list[str]:
    """The names in an expression, but for those of nodes, functions and a measure's keys."""
    return sorted(names_in(_NO_VECTOR.sub(" ", _PROBE.sub(" ", text.lower()))))


def _step(line: Line, cards: list[str]) -> Step:
    """A description of what one control command reads, sets and prints.

    `cards` names the analyses on the deck's cards, such as `tran`, which a `run` command would
    make.
    """
    step = Step(line.word, line.text, line.place)
    rest = line.rest.lower()
    if line.word in rules.ANALYSES:
        return replace(step, kinds=cards if line.word == "run" else [line.word])
    if line.word == "meas" and (names := control.outputs([line])):
        reads = vectors_in(" ".join(line.arguments[3:]))
        step = replace(step, reads=reads, reads_plot=True, sets=names)
        return _printing(step, line, names)
    step = replace(step, reads_plot=bool(_PROBE.search(rest)))
    if parts := assignment(line):
        name, index, value = parts
        return replace(step, reads=vectors_in(value), sets=[name], sets_part=bool(index))
    variables = vectors_in(" ".join(map("".join, _VARIABLE.findall(rest))))
    if line.word in ("set", "setcs") and (variable := _ASSIGNMENT.fullmatch(rest)) and variables:
        return replace(step, reads=variables, sets=[variable[1]])
    if line.word == "echo" and variables:
        text, file = _redirected(line)
        failure = _VARIABLE.sub(FAILED, text).replace('"', "")
        name, _, value = map(str.strip, failure.lower().partition("="))
        gives = [name] if value.startswith(FAILED) and FAILED not in name else []
        return replace(step, reads=variables, gives=gives, failure=failure, file=file)
    if line.word == "print":
        names = [name for name in control.expressions(line) if name not in ("col", "line")]
        return _printing(replace(step, reads=vectors_in(" ".join(names))), line, names)
    if line.word in ("write", "wrdata") and line.arguments:
        file, *names = line.arguments
        return replace(step, reads=vectors_in(" ".join(names)), file=file.strip("\"'"))
    return step


def _printing(step: Step, line: Line, names: list[str]) -> Step:
    failure = "\n".join(f"{name} = {FAILED}" for name in names)
    return replace(step, gives=names, failure=failure, file=_redirected(line)[1])


def _redirected(line: Line) -> tuple[str, str]:
    """A command's arguments, and the file that its output goes to, if any."""
    files = [file for _, file in _REDIRECTION.findall(line.rest) if file]
    return _REDIRECTION.sub(r"\1", line.rest).strip(), "".join(files[-1:])


def _with_defaults(
    steps: dict[Line, Step], blocks: dict[Line, tuple[Line, ...]]
) -> Iterator[tuple[Line, Step]]:
    """Each `meas` command whose result the deck first sets to a constant, in case it fails.

    It comes with its description from `steps`, marked as having a default. `blocks` has the heads
    of the loops and `if` blocks round each command: the constant must be set in the same loops.
    """
    constants: dict[str, Sequence[Line] | None] = {}  # by name: the loops round that `let`
    for line, step in steps.items():
        loops = [head for head in blocks[line] if head.word != "if"]
        for name in step.sets:
            if step.word == "meas" and constants.get(name) == loops:
                yield line, replace(step, has_default=True)
            is_constant = step.word == "let" and not step.reads_plot
            is_constant &= not re.search(r"(?<![\w.])[a-z_$]", line.rest.partition("=")[2].lower())
            constants[name] = loops if is_constant else None


def _with_tests(
    steps: dict[Line, Step], blocks: dict[Line, tuple[Line, ...]]
) -> Iterator[tuple[Line, Step]]:
    """Each `if` in a sweep loop, as in `if t > worst`, and the `let` commands under it.

    Each comes with its description from `steps`, changed so that a failure in one pass still counts
    against those names after later passes. `blocks` has the heads of the loops and `if` blocks
    round each command.

    A test of a name's length asks whether it exists, and a block with `break` ends a search. Both
    expect a failure, and are left out.
    """
    for head, test in steps.items():
        if head.word == "if" and test.is_swept and "length" not in names_in(head.rest):
            block = [line for line in steps if head in blocks[line]]
            lets = [line for line in block if line.word == "let"]
            if lets and not any(line.word == "break" for line in block):
                names = [name for line in lets for name in steps[line].sets]
                yield head, replace(test, reads=vectors_in(head.rest), sets=names, sets_part=True)
                yield from ((line, replace(steps[line], sets_part=True)) for line in lets)
