"""A deck's lines, with continuations joined and every `.include` and `.lib` resolved."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from riskfield.errors import InputError, suggestion

MOST_BYTES = 300_000_000  # in all, counting a file each time that it is included
MOST_DEPTH = 50
MOST_INCLUDES = 20_000

# A line that is no comment, and its continuations, which may have comments between them.
_LINE = re.compile(r"^[ \t]*((?:\*#|[^*\s]).*(?:\n(?:[ \t]*(?:[*;$].*)?\n)*+[ \t]*\+.*)*+)", re.M)
_COMMENT = re.compile(r"^[ \t]*\*.*|(?:(?<![^\s,])\$|;|(?<!\S)//).*", re.M)
_CONTINUED = re.compile(r"\s*\n\s*\+")
_FIRST = re.compile(r"\.\w+|[^\s(]*")
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")


@dataclass(frozen=True, eq=False)
class Line:
    file: str
    number: int
    raw: str
    word: str  # its first, in lower case

    @cached_property
    def text(self) -> str:
        return _CONTINUED.sub(" ", _COMMENT.sub("", self.raw)).strip()

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}, line {self.number}: {message}")


class Files:
    """Reads each file once. `hashes` names them as the decks do, so a moved folder is the same."""

    def __init__(self, deck: Path) -> None:
        self._deck, self._lines = deck, dict[Path, list[Line]]()
        self.hashes: dict[str, str] = {}
        self.stamps: dict[Path, tuple[int, int]] = {}
        self.title = ""
        self._bytes = self._includes = 0

    def flattened(self, fill: Callable[[str], str]) -> list[Line]:
        """`fill` puts in the placeholders."""
        self._bytes = self._includes = 0
        return list(self._resolved(self._deck, self._read(self._deck, self._deck.name), fill, ()))

    def _read(self, path: Path, name: str) -> list[Line]:
        if path not in self._lines:
            if not path.is_file() or (size := path.stat().st_size) > MOST_BYTES:
                raise InputError(
                    f"{name} is no file, or is past the limit of {MOST_BYTES:,} bytes."
                )
            self.stamps[path] = size, path.stat().st_mtime_ns
            data = path.read_bytes()
            while name in self.hashes:
                name += "'"
            self.hashes[name] = hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()
            text = re.sub(r"\r\n?", "\n", _decoded(data))
            if path == self._deck:
                self.title, _, text = text.partition("\n")
                text = "\n" + text
            self._lines[path] = list(_lines_of(name, text))
        return self._lines[path]

    def _resolved(
        self,
        path: Path,
        lines: list[Line],
        fill: Callable[[str], str],
        above: tuple[tuple[Path, str], ...],
    ) -> Iterator[Line]:
        self._bytes += sum(len(line.raw) for line in lines)
        skipping = False
        for line in lines:
            if "{{" in line.raw:
                line = Line(line.file, line.number, fill(line.raw), line.word)
            if skipping or line.word in (".end", ".endl"):
                skipping &= line.word != ".endl"
            elif not line.word.startswith((".inc", ".lib")):
                yield line
            elif len(words := _words(line)) < 2:
                raise line.error("it names no file. Give one.")
            elif line.word == ".lib" and len(words) == 2 and not self._found(path, words[1]):
                skipping = True  # a section that nobody asked for
            else:
                section = words[2].lower() if line.word == ".lib" and len(words) > 2 else ""
                target, own = self._included(line, path, words[1], section, above)
                yield from self._resolved(target, own, fill, (*above, (target, section)))

    def _found(self, path: Path, name: str) -> Path | None:
        """Beside the file that names it, or else beside the deck."""
        given = os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111, pathlib may raise
        places = (folder / given for folder in (path.parent, self._deck.parent))
        return next((place.resolve() for place in places if os.path.isfile(place)), None)  # noqa: PTH113

    def _included(
        self, line: Line, path: Path, name: str, section: str, above: tuple[tuple[Path, str], ...]
    ) -> tuple[Path, list[Line]]:
        self._includes += 1
        if (target := self._found(path, name)) is None:
            raise line.error(f"{name} was not found. Paths start at the file that names them.")
        if (target, section) in above or (target == self._deck and not section):
            raise line.error(f"{name} includes itself, in a circle. Remove this line.")
        for count, limit, what in (
            (len(above), MOST_DEPTH, "levels of includes"),
            (self._includes, MOST_INCLUDES, "includes"),
            (self._bytes, MOST_BYTES, "bytes"),
        ):
            if count >= limit:
                raise line.error(f"the deck is past the limit of {limit:,} {what}. Include less.")
        try:
            lines = self._read(target, name)
        except (OSError, InputError) as error:
            raise line.error(f"{name} cannot be read: {error}") from None
        return target, _section(line, name, lines, section) if section else lines


def _decoded(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace")
    return data.decode("utf-8-sig", "replace")


def _lines_of(name: str, text: str) -> Iterator[Line]:
    number, done = 1, 0
    for found in _LINE.finditer(text):
        number, done = number + text.count("\n", done, found.start()), found.start()
        if not found[1].startswith((";", "$", "//")):
            yield Line(name, number, found[1], _FIRST.findall(found[1][:300])[0].lower())


def _words(line: Line) -> list[str]:
    """A path may start with a variable, which would else be a comment."""
    text = re.sub(r"\s(\$\s|;).*", "", line.raw)
    return ["".join(parts) for parts in _WORD.findall(text)]


def _section(asking: Line, name: str, lines: list[Line], section: str) -> list[Line]:
    heads = ((index, _words(line)) for index, line in enumerate(lines) if line.word == ".lib")
    starts = {words[1].lower(): index for index, words in heads if len(words) == 2}
    if section not in starts:
        mend = suggestion(section, starts) if starts else "Use .include for a whole file."
        raise asking.error(f"{name} has no section {section!r}. {mend}")
    ends = (i for i in range(starts[section], len(lines)) if lines[i].word == ".endl")
    return lines[starts[section] + 1 : next(ends, None)]
