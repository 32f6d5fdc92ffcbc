"""Filling `{{name}}` placeholders, and leaving every other byte as it is."""

import io
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, listed, placed, suggestion
from riskfield.core.vector import Vector
from riskfield.problem.formulas.array_functions import number as one_number
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.formulas.named import Formulas
from riskfield.tables.decoding import detect_encoding

# The innermost double braces, so that SPICE's own may stand directly round them: {{{R1}}}.
_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\r\n]{1,300}?)[ \t]*(?::([^{}\r\n]{0,20}))?\}\}")
_NAME = re.compile(r"[^\W\d][\w.\-]*")
_BRACED = re.compile(r"\{\{(?!\{)([^{}]*)\}\}")
_NUMBERS = re.compile(r"(\s*[-+.\deE]+\s*,)+\s*[-+.\deE]*\s*")  # such as a C array's {{1, 2}}
_FORMAT = re.compile(r"[<>^]?[+ ]?#?0?\d{0,2}(\.\d\d?)?[eEfFgG]")
_UTF16 = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
_POWER = re.compile(r"[a-zA-Z]{0,3}(?=[ \t]*(\*\*|\^))")  # after a placeholder, and its suffix
_UNARY_MINUS = re.compile(r"(?<![\w.)\]}-])-\Z|[*/^] *- +\Z")
_WIDEST = 20  # CalculiX reads this many characters of a number, and drops the rest
_NARROWEST = 6  # columns that still hold a sign, a digit and an exponent
_WHOLE = ("round(", "floor(", "ceil(")


class NoValue(ArithmeticError):
    """Raised when the formula in a `{{…}}` placeholder has no finite value for a run's inputs."""


@dataclass(frozen=True)
class Template:
    """A simulator's input file or command argument, with `{{name}}` placeholders to fill.

    It is held as text that encodes back to exactly the original bytes.
    """

    text: str
    encoding: str
    forms: frozenset[tuple[str, str]]  # each name or formula that it uses, with a format
    formulas: Formulas
    worked: Mapping[str, Formula]  # the formulas among those, by their text

    @classmethod
    def of(
        cls,
        data: bytes,
        title: str,
        names: Iterable[str],
        formulas: Formulas | None = None,
        *,
        strict: bool = True,
    ) -> "Template":
        """The template in `data`, whose `{{…}}` placeholders may use `names` and `formulas`.

        `title` names the file in errors. Unless `strict`, double braces that are no placeholder are
        left as they are.
        """
        encoding = _encoding(data)
        known = dict.fromkeys(names)
        try:
            text = data.decode(encoding, _errors(encoding))
        except UnicodeError:
            raise InputError(f"{title}: it is damaged UTF-16 text. Save it again.") from None
        used = set()
        worked = {}
        line = 1
        done = 0
        formulas = formulas or Formulas({}, known)
        for braced in _BRACED.finditer(text):
            match = _PLACEHOLDER.fullmatch(braced[0])
            name, form = (_name(match), match[2]) if match else (" ".join(braced[1].split()), None)
            line = line + text.count("\n", done, braced.start())
            done = braced.start()
            place = f"{title}, line {line}: {{{{{name[:60]}}}}}"
            if not match or name not in known:
                if not strict or _NUMBERS.fullmatch(braced[1]):
                    continue
                if not match or not re.search(r"[^\W\d]", name):
                    raise InputError(
                        f"{place} is no factor, constant or condition. It would reach the "
                        "simulator as text. A placeholder holds a name or a formula, on one line; "
                        "if the braces belong to the file, put a space between them."
                    )
                if _NAME.fullmatch(name) and "-" not in name and name not in formulas.named:
                    mend = suggestion(name, [*known, *formulas.named])
                    raise InputError(f"{place} is no factor, constant or condition. {mend}")
                with placed(place):
                    worked[name] = _formula(name, formulas, known)
            width = form and form.isdecimal() and _NARROWEST <= int(form) < 100
            if form and not (width or _FORMAT.fullmatch(form)):
                raise InputError(
                    f"{place} has the format {form!r}. Give a width of {_NARROWEST} or more, as "
                    f"in {{{{{name}:20}}}}, or a format such as {{{{{name}:12.5e}}}}."
                )
            used.add((name, form or ""))
        return cls(text, encoding, frozenset(used), formulas, worked)

    def line_of(self, name: str) -> int:
        """The number of the line with the first placeholder that uses this name."""
        having = {name, *(text for text in self.worked if name in self._inputs(text))}
        first = next(match for match in _PLACEHOLDER.finditer(self.text) if _name(match) in having)
        return self.text.count("\n", 0, first.start()) + 1

    @cached_property
    def factors(self) -> set[str]:
        """The names of the factors, constants and conditions that the placeholders use."""
        return {name for text, _ in self.forms for name in self._inputs(text)}

    def _inputs(self, text: str) -> list[str]:
        return self.formulas.inputs(self.worked[text]) if text in self.worked else [text]

    def named_formulas(self) -> dict[str, str]:
        """The text of each of the study's formulas that the placeholders use, by its name."""
        reached = (
            name for formula in self.worked.values() for name in self.formulas.reached(formula)
        )
        return {n: self.formulas.named[n].text for n in reached if n in self.formulas.named}

    def _value(self, text: str, point: Mapping[str, Any]) -> Any:
        """The value of `text`, the formula in a placeholder, for the input values in `point`.

        A whole number from whole numbers stays an int, since a count must have no decimal point.
        """
        inputs = {name: point[name] for name in self._inputs(text)}
        inputs |= {n: Vector(1.0 * x) for n, x in inputs.items() if isinstance(x, np.ndarray)}
        with placed(f"{{{{{text}}}}}"):
            value = self.formulas.work_out(self.worked[text], inputs)
            if isinstance(value, str):
                return value
            if isinstance(value, Vector) and len(value) > 1 and np.isfinite(value.values).all():
                return value.values
            if not math.isfinite(value := one_number(value)):
                raise NoValue(f"{{{{{text}}}}} has no value for this part")
        is_count = text.startswith(_WHOLE) or all(isinstance(x, int) for x in inputs.values())
        return int(value) if is_count and value.is_integer() else value

    def rounded(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The input values in `point`, rounded to the digits that their placeholders write."""
        read = dict(point)
        for name, form in sorted(self.forms):
            if isinstance(value := read.get(name), float):
                read[name] = float(_written(value, form))
        return read

    def filled(self, point: Mapping[str, Any], *, padded: bool = False) -> bytes:
        """The template's bytes, with each placeholder filled from the input values in `point`.

        With `padded`, a float that has no format is filled with zeros to 20 characters. Adjoining
        lines that hold a whole random field are repeated together, once for each of its points.
        """
        point = {**point, **{text: self._value(text, point) for text in self.worked}}
        known = {text: point[text] for text, _ in self.forms}
        arrays = {name: x.tolist() for name, x in known.items() if isinstance(x, np.ndarray)}

        def arrays_in(text: str) -> set[str]:
            return arrays.keys() & map(_name, _PLACEHOLDER.finditer(text))

        lines = re.findall(r".*\n|.+", self.text) if arrays else [self.text]
        pieces = []
        for is_repeated, group in groupby(lines, lambda line: bool(arrays and arrays_in(line))):
            block = "".join(group)
            names = sorted(arrays_in(block)) if is_repeated else []
            if len({len(arrays[name]) for name in names}) > 1:
                raise InputError(f"{listed(names)} have different points. Put a line between them.")
            block += "\n" if is_repeated and not block.endswith("\n") else ""
            for row in zip(*(arrays[name] for name in names), strict=True) if names else [()]:
                pieces.append(_filled(block, known | dict(zip(names, row, strict=True)), padded))
        return "".join(pieces).encode(self.encoding, _errors(self.encoding))


def _filled(text: str, point: Mapping[str, Any], padded: bool) -> str:
    """The text, with each placeholder that `point` has a value for filled."""
    pieces: list[str] = []
    done = 0
    for match in _PLACEHOLDER.finditer(text):
        if (name := _name(match)) not in point:
            continue
        before = text[done : match.start()]
        done = match.end()
        if isinstance(point[name], str):
            pieces += [before, point[name]]
            continue
        number = _written(point[name], match[2])
        if padded and not match[2] and isinstance(point[name], float):
            number = _padded(number)
        if point[name] < 0 and (power := _POWER.match(text, done)):
            number, done = f"({number}{power[0]})", power.end()  # −2**2 would be −4
        elif point[name] < 0 and _UNARY_MINUS.search(before[-20:]):
            before = _without_minus(before.rstrip(), first=not pieces)
            number = number.strip().removeprefix("-")
        pieces += [before, number]
    return "".join([*pieces, text[done:]])


def placeholders(data: bytes) -> list[str]:
    """The names used in a file's `{{…}}` placeholders, whether or not the study defines them."""
    text = data.decode(_encoding(data), "replace")
    names: list[str] = []
    for match in _PLACEHOLDER.finditer(text):
        try:
            is_name = not re.search(r"[*/+^(]| - ", match[1])
            names += [match[1]] if is_name else Formula.parse(match[1]).names.values()
        except InputError:
            names.append(match[1])
    return names


def _formula(text: str, formulas: Formulas, known: Collection[str]) -> Formula:
    """The parsed formula of a `{{…}}` placeholder, refused if it needs an input not in `known`.

    It may use the study's named `formulas`, if those too need only `known` inputs.
    """
    formula = Formula.parse(text)
    for name in formulas.inputs(formula):
        if name not in known:
            choices = suggestion(name, [*known, *formulas.named])
            raise InputError(
                f"{name} is no factor, constant, condition or formula of those. {choices}"
            )
    return formula


def _without_minus(before: str, *, first: bool) -> str:
    """The text `before`, with its closing minus sign cancelled against a negative number's.

    The caller then writes the number with no sign: `a-` and −3 make `a+3`, and `2*-` and −3 make
    `2*3`. ngspice refuses `--3`, and takes `2*--3` for −6. `first` tells that the text starts the
    file.
    """
    rest = before[:-1]
    starts = rest.rstrip().endswith(tuple("*/^+-(,={<>?:")) or (first and not rest)
    return rest if starts else rest + "+"


def _encoding(data: bytes) -> str:
    """The encoding that keeps a file's bytes: UTF-16, with or without a BOM, or else UTF-8."""
    unmarked = detect_encoding(io.BytesIO(data[:4096]))
    return _UTF16.get(data[:2]) or (unmarked if unmarked in _UTF16.values() else "utf-8")


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def _name(placeholder: re.Match[str]) -> str:
    """The name or formula in a matched `{{…}}`. Bytes that are not UTF-8 are read as cp1252."""
    if re.search("[\udc80-\udcff]", placeholder[1]):
        return placeholder[1].encode(errors="surrogateescape").decode("cp1252", "replace")
    return placeholder[1]


def _written(value: float, form: str | None) -> str:
    """A number as text for a simulator's input.

    `form` is a width such as `12`, or a format such as `12.5e`. With none, the number has as many
    digits as fit in 20 characters, which is all that CalculiX reads.
    """
    if not form:
        return repr(value) if len(repr(value)) <= _WIDEST else _fitted(value, _WIDEST)
    return _fitted(value, int(form)).rjust(int(form)) if form.isdecimal() else format(value, form)


def _fitted(value: float, width: int) -> str:
    """A number with as many digits as fit in this width."""
    # The point is always written: without one, Fortran and Nastran read another number.
    texts = (re.sub(r"e\+?(-?)0?", r"e\1", f"{value:#.{digits}g}") for digits in range(17, 0, -1))
    return next((text for text in texts if len(text) <= width), f"{value:#.0e}")


def _padded(number: str) -> str:
    """A number's text, with zeros added after its decimals to make it 20 characters long."""
    digits, mark, exponent = number.partition("e")
    digits += "" if "." in digits or len(number) == _WIDEST else "."
    return digits.ljust(_WIDEST - len(mark + exponent), "0") + mark + exponent
