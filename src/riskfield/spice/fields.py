"""Splits a SPICE line into its fields: words, expressions and `key=value` pairs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from riskfield.spice.rules import NAME

_KEY = re.compile(rf"({NAME}(?:\([\w\s,]*\))?)\s*=(?!=)\s*")
_NEXT_KEY = re.compile(rf"[\s,]+{NAME}(?:\([\w\s,]*\))?\s*=(?!=)")
_MARK = re.compile(r"""'[^']*'|"[^"]*"|[(){}\[\]]|[\s,]+""")
_GAP = re.compile(r"[\s,()]*")
_BARE = re.compile(r"[^\s,(){}']+|.", re.S)


@dataclass(frozen=True)
class Field:
    """One field of a SPICE line: `key=value`, or a word or an enclosed expression with no key."""

    key: str
    text: str
    start: int
    end: int


def fields(text: str, *, spaced: bool = False) -> Iterator[Field]:
    """The words, expressions and `key=value` pairs of a SPICE line, in order.

    With `spaced`, a value with no braces or quotes may hold spaces, and runs up to the next key.
    """
    at = 0
    while (at := _after_gap(text, at)) < len(text):
        if key := _KEY.match(text, at):
            at = key.end() + text.startswith("[", key.end())  # an array's values are fields too
            end = _end_of(text, at, spaced)
        elif text[at] in "{'" or re.match(r"(?i)(a?gauss|a?unif|limit)\s*\(", text[at : at + 12]):
            end = _end_of(text, at, False)
        else:
            end = _BARE.match(text, at).end()  # type: ignore[union-attr]
        yield Field(key[1].lower() if key else "", text[at:end].strip(), at, end)
        at = end


def _after_gap(text: str, at: int) -> int:
    return _GAP.match(text, at).end()  # type: ignore[union-attr]


def _end_of(text: str, at: int, spaced: bool) -> int:
    """The index at which the value that starts at index `at` of a SPICE line ends.

    With `spaced`, the value may hold spaces, and runs up to the next `key=`.
    """
    depth = 0
    for mark in _MARK.finditer(text, at):
        if mark[0] in "({[":
            depth += 1
        elif mark[0] in ")}]":
            if (depth := depth - 1) < 0:
                return mark.start()
        elif not depth and mark[0][0] not in "'\"":
            is_call = text.startswith("(", mark.end()) and text[mark.start() - 1].isalpha()
            if _NEXT_KEY.match(text, mark.start()) or not (spaced or is_call):
                return mark.start()
    return len(text)


def unwrapped(text: str) -> str:
    """An expression with plain brackets in place of its braces and quotes."""
    text = re.sub(r"'([^']*)'", r"(\1)", text)
    return text.replace("{", "(").replace("}", ")")


def arguments(text: str, at: int) -> tuple[list[str], int]:
    """The arguments of the call whose bracket opens at index `at`, and the index after its end."""
    given = []
    depth = 0
    start = at + 1
    for mark in re.compile(r"[(),]").finditer(text, at):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if depth == 0 or (depth == 1 and mark[0] == ","):
            given.append(text[start : mark.start()].strip())
            start = mark.end()
        if depth == 0:
            return [] if given == [""] else given, start
    raise ValueError("a bracket is never closed. Close it.")
