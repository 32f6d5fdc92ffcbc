"""Filling `{{name}}` placeholders, and leaving every other byte as it is."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from riskfield.errors import InputError, suggestion

# The innermost double braces, so that SPICE's own may stand directly round them: {{{R1}}}.
_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\r\n]{1,100}?)[ \t]*(?::([^{}\r\n]{0,20}))?\}\}")
_NAME = re.compile(r"[^\W\d][\w.\-]*")
_FORMAT = re.compile(r"[<>^]?[+ ]?#?0?\d{0,2}(\.\d\d?)?[eEfFgG]")
_UTF16 = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
_NARROWEST = 6  # columns that still hold a sign, a digit and an exponent


@dataclass(frozen=True)
class Template:
    """A file or an argument, as text that encodes back to exactly its bytes."""

    text: str
    encoding: str
    factors: frozenset[str]  # those that it uses

    @classmethod
    def of(cls, data: bytes, title: str, names: Iterable[str]) -> "Template":
        encoding, known = _UTF16.get(data[:2], "utf-8"), list(names)
        try:
            text = data.decode(encoding, _errors(encoding))
        except UnicodeError:
            raise InputError(f"{title}: it is damaged UTF-16 text. Save it again.") from None
        used = set()
        for found in _PLACEHOLDER.finditer(text):
            name, form = _name(found), found[2]
            line = text.count("\n", 0, found.start()) + 1
            place = f"{title}, line {line}: {{{{{name}}}}}"
            if name not in known:
                if not _NAME.fullmatch(name):
                    continue  # such as a C array's {{1, 2}}
                raise InputError(f"{place} is not a factor. {suggestion(name, known)}")
            width = form and form.isdecimal() and _NARROWEST <= int(form) < 100
            if form and not (width or _FORMAT.fullmatch(form)):
                raise InputError(
                    f"{place} has the format {form!r}. Give a width of {_NARROWEST} or more, as "
                    f"in {{{{{name}:20}}}}, or a format such as {{{{{name}:12.5e}}}}."
                )
            used.add(name)
        return cls(text, encoding, frozenset(used))

    def filled(self, point: Mapping[str, float]) -> bytes:
        def value(found: re.Match[str]) -> str:
            name = _name(found)
            return _written(point[name], found[2]) if name in self.factors else found[0]

        return _PLACEHOLDER.sub(value, self.text).encode(self.encoding, _errors(self.encoding))


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def _name(found: re.Match[str]) -> str:
    """The placeholder's name. In a file that is not UTF-8, it is read as cp1252."""
    if re.search("[\udc80-\udcff]", found[1]):
        return found[1].encode(errors="surrogateescape").decode("cp1252", "replace")
    return found[1]


def _written(value: float, form: str | None) -> str:
    """Every digit by default, and for a bare width as many as fit in it."""
    if not form:
        return repr(value)
    if not form.isdecimal():
        return format(value, form)
    # The point is always written: without one, Fortran and Nastran read another number.
    texts = (re.sub(r"e\+?(-?)0?", r"e\1", f"{value:#.{digits}g}") for digits in range(17, 0, -1))
    return next((text for text in texts if len(text) <= int(form)), f"{value:#.0e}").rjust(
        int(form)
    )
