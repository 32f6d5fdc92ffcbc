"""A deck's text as logical lines: decoded, with continuations joined and comments dropped."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from riskfield.core.errors import InputError
from riskfield.spice import rules

_CONTINUED = re.compile(r"\s*\n\s*\+")
_FIRST = re.compile(r"\.\w+|[^\s(]*")
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_ARGUMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\S)+""")
_UP_TO_SEMICOLON = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;])+""")


@dataclass(frozen=True, eq=False)
class Line:
    """One line of a SPICE deck, with its `+` continuation lines, its file and its line number.

    `file` is its file's name as the deck gives it. A line that the study adds has no `path`.
    """

    file: str
    number: int
    raw: str
    comment: re.Pattern[str] = rules.CARD_COMMENT
    path: Path | None = None
    is_included: bool = False
    continued: int = 0  # the further lines that it takes in its file

    @cached_property
    def word(self) -> str:
        """The line's first word, in lower case."""
        return _FIRST.findall(self._body[:300])[0].lower()

    @property
    def _body(self) -> str:
        return self.raw.removeprefix(rules.COMMAND_PREFIX).lstrip()

    @cached_property
    def text(self) -> str:
        """The line's text with its continuations joined and its comments removed."""
        bare = self.comment.sub(lambda match: match[1] or "", self._body)
        text = _CONTINUED.sub(" ", bare).replace(rules.MICRO, "u")
        return rules.GLUED_PARAMS.sub("params: ", text).strip()

    @property
    def rest(self) -> str:
        """The line's text after its first word."""
        return self.text[len(self.word) :].lstrip()

    @property
    def arguments(self) -> list[str]:
        """The line's words after the first, each with its quotes."""
        return _ARGUMENT.findall(self.rest)

    @property
    def name(self) -> str:
        """The line's second word, in lower case: the name of a model or a subcircuit."""
        start = (
            self.text if self.raw.partition("\n")[0].lower().split() == [self.word] else self.raw
        )
        return [*re.findall(r"[^\s(]+", start[:400].lower()), "", ""][1]

    @property
    def words(self) -> list[str]:
        """The line's words without their quotes. A `$VARIABLE` in a path starts no comment here."""
        text = re.sub(r"\s(\$\s|;).*", "", self._body)
        return ["".join(parts) for parts in _WORD.findall(text)]

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}"

    def commands(self) -> list["Line"]:
        """The control commands on this line, each as a line.

        A `;` starts a comment, but on a line that begins with `*#` it starts another command.
        """
        line = replace(self, comment=rules.COMMAND_COMMENT)
        if not self.raw.startswith(rules.COMMAND_PREFIX) or ";" not in self.raw:
            return [line]
        texts = filter(str.strip, _UP_TO_SEMICOLON.findall(self._body))
        return [line.saying(text.strip()) for text in texts]

    def saying(self, text: str) -> "Line":
        """A copy of the line with this text, at the same place in its file."""
        prefix = rules.COMMAND_PREFIX if self.raw.startswith(rules.COMMAND_PREFIX) else ""
        return replace(self, raw=prefix + text)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


def decoded(data: bytes) -> str:
    """A deck's bytes as text, from UTF-16, UTF-8 or cp1252, with a line feed for each line end."""
    if data[:2] in (b"\xff\xfe", b"\xfe\xff") or data[1:4:2] == b"\0\0":
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeError:
            text = data.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", text)


def logical(text: str) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that is no comment, with its continuations."""
    comment = rules.COMMENT_STARTS
    start = rf"{re.escape(rules.COMMAND_PREFIX)}|(?!{comment})\S"
    between = rf"(?:[ \t]*(?:(?:{comment}).*)?\n)*+"
    pattern = re.compile(rf"^[ \t]*+((?:{start}).*(?:\n{between}[ \t]*\+.*)*+)", re.M)
    text = rules.CONTINUES.sub("\n+ ", text)
    number = 1
    done = 0
    for match in pattern.finditer(text):
        number = number + text.count("\n", done, match.start())
        done = match.start()
        yield number, match[1]
