"""Filling `{{name}}` placeholders, and leaving every other byte as it is."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from riskfield.core.errors import InputError, suggestion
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


@dataclass(frozen=True)
class Template:
    """A file or an argument, as text that encodes back to exactly its bytes."""

    text: str
    encoding: str
    forms: frozenset[tuple[str, str]]  # each name that it uses, with a format

    @classmethod
    def of(
        cls, data: bytes, title: str, names: Iterable[str], *, strict: bool = True
    ) -> "Template":
        """Unless `strict`, double braces that are no placeholder are left as they are."""
        encoding, known = _encoding(data), dict.fromkeys(names)
        try:
            text = data.decode(encoding, _errors(encoding))
        except UnicodeError:
            raise InputError(f"{title}: it is damaged UTF-16 text. Save it again.") from None
        used, line, done = set(), 1, 0
        for braced in _BRACED.finditer(text):
            found = _PLACEHOLDER.fullmatch(braced[0])
            name, form = (_name(found), found[2]) if found else (" ".join(braced[1].split()), None)
            line, done = line + text.count("\n", done, braced.start()), braced.start()
            place = f"{title}, line {line}: {{{{{name[:60]}}}}}"
            if not found or name not in known:
                if not strict or _NUMBERS.fullmatch(braced[1]):
                    continue
                mend = (
                    suggestion(name, known)
                    if found and _NAME.fullmatch(name)
                    else "It would reach the simulator as text. A placeholder holds one name, on "
                    "one line; if the braces are the file's own, put a space between them."
                )
                raise InputError(f"{place} is no factor, constant or condition. {mend}")
            width = form and form.isdecimal() and _NARROWEST <= int(form) < 100
            if form and not (width or _FORMAT.fullmatch(form)):
                raise InputError(
                    f"{place} has the format {form!r}. Give a width of {_NARROWEST} or more, as "
                    f"in {{{{{name}:20}}}}, or a format such as {{{{{name}:12.5e}}}}."
                )
            used.add((name, form or ""))
        return cls(text, encoding, frozenset(used))

    def line_of(self, name: str) -> int:
        """That of the name's first placeholder."""
        first = next(found for found in _PLACEHOLDER.finditer(self.text) if _name(found) == name)
        return self.text.count("\n", 0, first.start()) + 1

    @cached_property
    def factors(self) -> set[str]:
        return {name for name, _ in self.forms}

    def rounded(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The point as the simulator reads it from this template."""
        read = dict(point)
        for name, form in sorted(self.forms):
            if isinstance(value := read.get(name), float):
                read[name] = float(_written(value, form))
        return read

    def filled(self, point: Mapping[str, Any], *, padded: bool = False) -> bytes:
        pieces: list[str] = []
        done, known = 0, self.factors
        for found in _PLACEHOLDER.finditer(self.text):
            if (name := _name(found)) not in known:
                continue
            before, done = self.text[done : found.start()], found.end()
            if isinstance(point[name], str):
                pieces += [before, point[name]]
                continue
            number = _written(point[name], found[2])
            if padded and not found[2] and isinstance(point[name], float):
                number = _padded(number)
            if point[name] < 0 and (power := _POWER.match(self.text, done)):
                number, done = f"({number}{power[0]})", power.end()  # −2**2 would be −4
            elif point[name] < 0 and _UNARY_MINUS.search(before[-20:]):
                before = _without_minus(before.rstrip(), first=not pieces)
                number = number.strip().removeprefix("-")
            pieces += [before, number]
        text = "".join([*pieces, self.text[done:]])
        return text.encode(self.encoding, _errors(self.encoding))


def placeholders(data: bytes) -> list[str]:
    """The names in a file's placeholders, known or not."""
    text = data.decode(_encoding(data), "replace")
    return [found[1] for found in _PLACEHOLDER.finditer(text)]


def _without_minus(before: str, *, first: bool) -> str:
    """Two minus signs make a plus: ngspice refuses `--3`, and takes `2*--3` for −6."""
    rest = before[:-1]
    starts = rest.rstrip().endswith(tuple("*/^+-(,={<>?:")) or (first and not rest)
    return rest if starts else rest + "+"


def _encoding(data: bytes) -> str:
    """UTF-16 comes with a mark or, from LTspice, without. Other bytes pass through UTF-8."""
    unmarked = detect_encoding(io.BytesIO(data[:4096]))
    return _UTF16.get(data[:2]) or (unmarked if unmarked in _UTF16.values() else "utf-8")


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def _name(found: re.Match[str]) -> str:
    """The placeholder's name. In a file that is not UTF-8, it is read as cp1252."""
    if re.search("[\udc80-\udcff]", found[1]):
        return found[1].encode(errors="surrogateescape").decode("cp1252", "replace")
    return found[1]


def _written(value: float, form: str | None) -> str:
    """As many digits as fit: in a given width, or by default in one that any solver reads."""
    if not form:
        return repr(value) if len(repr(value)) <= _WIDEST else _fitted(value, _WIDEST)
    return _fitted(value, int(form)).rjust(int(form)) if form.isdecimal() else format(value, form)


def _fitted(value: float, width: int) -> str:
    # The point is always written: without one, Fortran and Nastran read another number.
    texts = (re.sub(r"e\+?(-?)0?", r"e\1", f"{value:#.{digits}g}") for digits in range(17, 0, -1))
    return next((text for text in texts if len(text) <= width), f"{value:#.0e}")


def _padded(number: str) -> str:
    digits, mark, exponent = number.partition("e")
    digits += "" if "." in digits or len(number) == _WIDEST else "."
    return digits.ljust(_WIDEST - len(mark + exponent), "0") + mark + exponent
