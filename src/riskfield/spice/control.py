"""A deck's commands, rewritten for one part: what they draw, and what they give."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from riskfield.spice import rules
from riskfield.spice.calls import Macro, pasted
from riskfield.spice.confining import Confinement
from riskfield.spice.lines import Line
from riskfield.spice.loops import loops_of, nominal_guards

_MEASURE = re.compile(r"(?i)\.?meas(?:ure)?\s+\w+\s+([^\s=]+)")
_TEMPERATURE = re.compile(r"(?i)\b(set|options?)\b.*\btemp\s*=")
_DEFINE = re.compile(r"(?i)define\s+(\w+)\s*\(([^()]*)\)\s*(.+)")
_DRAW = re.compile(rf"(?i)\b(sgauss|sunif)\s*\(\s*{rules.NUMBER}\s*\)")
_LET = re.compile(r"(?i)let\s+(\w+)\s*=")
_PRINTED = re.compile(r"(?:[^\s(]|\((?:[^()]|\([^()]*\))*\))+")
_DISTRIBUTIONS = {"sgauss": "normal", "sunif": "uniform"}
_KEYWORDS = (
    "all",
    "vs",
    "col",
    "line",
    "xlog",
    "ylog",
    "xlimit",
    "ylimit",
    "time",
    "frequency",
    "pi",
)
_NOTHING = "echo"


class Commands:
    """A deck's `.control` commands, rewritten to simulate one part.

    `lines` make one pass of each Monte Carlo loop, and have a placeholder for each of `draws`,
    which gives each draw's distribution and what it sets. `swept` are the lines in loops that are
    run whole. `heads` has the original head of each loop that is cut short, by the line in its
    place. `settings` are the commands of the `.spiceinit`, which may define functions.
    """

    def __init__(
        self,
        control: Sequence[Line],
        confinement: Confinement,
        settings: Sequence[Line],
        *,
        sets_temperature: bool,
    ) -> None:
        self.draws: dict[str, tuple[str, str]] = {}
        self._counts = Counter[str]()
        first = [line for line in settings if line.word == "define"]
        texts = dict(_with_functions_pasted([*first, *control]))
        drawing = [line for line, text in texts.items() if _DRAW.search(text)]
        guards = set(nominal_guards(control, drawing))
        control = [confinement.edited(line, "if 1") if line in guards else line for line in control]
        self.loops = loops_of(control, drawing)
        self.swept = [line for loop in self.loops if not loop.is_monte_carlo for line in loop.body]
        for line in drawing:
            texts[line] = self._taken_over(line, texts[line])
        cut_short = {loop.head: loop for loop in self.loops if loop.is_monte_carlo}
        for loop in cut_short.values():
            texts |= {loop.head: loop.one_pass} | dict.fromkeys(loop.summaries, _NOTHING)
        self.lines = [confinement.edited(line, texts.get(line, line.text)) for line in control]
        edits = dict(zip(control, self.lines, strict=True))
        self.heads = {edits[head]: head for head in cut_short}
        self.swept = [edits[line] for line in self.swept]
        for line in self.lines:
            _check(line, sets_temperature=sets_temperature)

    def _taken_over(self, line: Line, text: str) -> str:
        """The command's text with a placeholder for each `sgauss` or `sunif` call.

        Each placeholder's name is recorded in `self.draws`, with its distribution and what it sets.
        """
        if line in self.swept or line.word not in ("alter", "altermod", "let"):
            raise line.error(
                "this draws in a loop that also sweeps, or in a test, so its draws are not those "
                "of one part. Draw before the loop, or put the spread in a .param with agauss."
            )
        target = "_".join(re.findall(r"\w+", text.partition("=")[0].lower())[1:])

        def placeholder(call: re.Match[str]) -> str:
            self._counts[target] += 1
            count = self._counts[target]
            name = f"{target}.drawn_{count}" if count > 1 else f"{target}.drawn"
            self.draws[name] = _DISTRIBUTIONS[call[1].lower()], target
            return f"({{{{{name}}}}})"

        return _DRAW.sub(placeholder, text)


def _with_functions_pasted(control: Sequence[Line]) -> Iterator[tuple[Line, str]]:
    """Each control command that draws random numbers, with its text after functions are expanded.

    Only the `define` functions that draw are expanded. The line that defines one becomes a command
    that does nothing.
    """
    functions: dict[str, Macro] = {}
    for line in control:
        defined = _DEFINE.match(line.text)
        try:
            text = pasted(defined[3] if defined else line.text, functions.get)
        except ValueError as error:
            raise line.error(str(error)) from None
        if defined and rules.DRAWING.search(text):
            names = tuple(re.findall(r"\w+", defined[2].lower()))
            functions[defined[1].lower()] = Macro(names, text)
            yield line, _NOTHING
        elif rules.DRAWING.search(text) and line.word != "echo":
            yield line, text


def _check(line: Line, *, sets_temperature: bool) -> None:
    """Refuse a command whose effect the study cannot control."""
    if line.word != "echo" and (call := rules.DRAWING.search(line.text)):
        raise line.error(
            f"{call[call.lastindex or 0]} in a command draws numbers that riskfield cannot set. "
            "Draw one at a time with sgauss(0) or sunif(0), or put the spread in a .param with "
            "agauss, or under [factors]."
        )
    if line.word == "source":
        raise line.error("source reads a deck that riskfield cannot rewrite. Use .include.")
    if sets_temperature and _TEMPERATURE.match(line.text):
        raise line.error("this would override the study's temp. Remove it.")


def expressions(line: Line) -> list[str]:
    """The arguments of a command such as `print`, in lower case. Brackets may hold spaces."""
    return _PRINTED.findall(line.rest.partition(">")[0].lower())


def outputs(lines: Sequence[Line]) -> list[str]:
    """The names that the deck measures, or prints where they can be read."""
    names = []
    for line in lines:
        if line.word.lstrip(".").startswith("meas") and (measure := _MEASURE.match(line.text)):
            names.append(measure[1].lower())
        elif line.word == "print" and ">" not in line.text:
            names += [word for word in expressions(line) if word not in ("col", "line")]
    return list(dict.fromkeys(names))


def shown(lines: Sequence[Line]) -> list[str]:
    """The names of the vectors that these lines echo, plot or write."""
    names = []
    for line in lines:
        word = line.word.lstrip(".")
        if word == "echo":
            names += re.findall(r"\$&(\w+)", line.text.lower())
        elif word in ("print", "plot", "write", "wrdata", "save"):
            text = " ".join(expressions(line)[word.startswith("wr") :])
            names += re.findall(
                r"(?<![\w.$#])(?:[vi]\([^()\s$]+\)|[a-z_]\w*(?:#branch)?(?![\w(.#]))", text
            )
    return [name for name in dict.fromkeys(names) if name not in _KEYWORDS]


def computed(line: Line) -> str:
    """The name that a `let` command sets, or "" for any other line."""
    return let[1].lower() if (let := _LET.match(line.text)) else ""


def altered(control: Sequence[Line]) -> dict[str, Line]:
    """The parameters that `alterparam` commands change, each with the last command that does."""
    lines = (line for line in control if line.word == "alterparam")
    return {name: line for line in lines for name in re.findall(r"(\w+)\s*=", line.text.lower())}


def overriding(control: Sequence[Line], element: str) -> Line | None:
    """The first `alter` or `altermod` command that changes this element, if there is one."""
    naming = re.compile(rf"(?i)alter(mod)?\s+@?{re.escape(element)}\b")
    return next((line for line in control if naming.match(line.text)), None)
