"""A deck's files, with every `.include` and `.lib` resolved."""

import hashlib
import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from riskfield.core.errors import InputError, suggestion
from riskfield.core.files import first_bytes
from riskfield.spice import rules
from riskfield.spice.lines import Line, decoded, logical

MOST_BYTES = 300_000_000  # in all, counting a file each time that it is included
MOST_DEPTH = 50
MOST_INCLUDES = 20_000

_MOST_KEPT = 1000  # files
_MOST_SURVEYED = 30_000_000  # bytes of a kit's sections that the deck does not use


class Files:
    """The files of one SPICE deck, with all that it includes, each read once.

    `hashes` has each file's hash under the name that the deck gives it, so that moving the folder
    changes nothing.
    """

    def __init__(self, deck: Path, dialect: rules.Dialect) -> None:
        self.deck = deck
        self._dialect = dialect
        self._lines = dict[Path, list[Line]]()
        self.hashes: dict[str, str] = {}
        self.digests: dict[Path, str] = {}  # the same, by where they lie
        self.stamps: dict[Path, tuple[int, int]] = {}
        self.title = ""
        self.has_title = True
        # Of the last flattening:
        self.includes: list[tuple[Line, Path]] = []  # each line that includes, and its file
        self.libraries: dict[Path, None] = {}  # the files that it took a section of
        self._folders: dict[Path, None] = {}
        self._bytes = 0

    def flattened(self, fill: Callable[[Line], Line], swap: Callable[[Line], Line]) -> list[Line]:
        """The deck's lines, with each `.include` and `.lib` replaced by what it reads.

        `fill` puts the study's values into a line that has placeholders. `swap` edits the `.lib`
        lines that choose the kit's sections: those outside any section.
        """
        self.includes = []
        self.libraries = {}
        self._folders = {}
        self._bytes = 0
        lines = self._read(self.deck, self.deck.name)
        return list(self._resolved(self.deck, lines, fill, swap, ()))

    def data(self, path: Path, name: str) -> bytes:
        """A file's contents. Its hash is recorded under `name`, as a file that the deck needs."""
        if not path.is_file() or (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(f"{name} is no file, or is past the limit of {MOST_BYTES:,} bytes.")
        data = path.read_bytes()
        if path not in self.stamps:
            self.stamps[path] = size, path.stat().st_mtime_ns
            while name in self.hashes:
                name += "'"
            self.hashes[name] = self.digests[path] = digest(data)
        return data

    def _read(self, path: Path, name: str) -> list[Line]:
        if path not in self._lines:
            text = decoded(self.data(path, name))
            if path == self.deck:
                first, _, rest = text.partition("\n")
                self.has_title = not rules.TITLE_INCLUDES.match(first)
                self.title, text = (first, "\n" + rest) if self.has_title else (f"* {name}", text)
            self._lines[path] = self._parsed(path, name, text)
        return self._lines[path]

    def _parsed(self, path: Path, name: str, text: str) -> list[Line]:
        comment = rules.PSPICE_COMMENT if self._dialect.is_pspice else rules.CARD_COMMENT
        return _lines_of(path, name, text, comment, path != self.deck)

    def _resolved(
        self,
        path: Path,
        lines: list[Line],
        fill: Callable[[Line], Line],
        swap: Callable[[Line], Line],
        above: tuple[tuple[Path, str], ...],
    ) -> Iterator[Line]:
        """The lines of the file at `path`, with its `.include` and `.lib` lines expanded.

        `fill` puts the study's values into a line's placeholders, and `swap` edits a `.lib` line
        that chooses a kit's section. `above` has the file and the section of each include that led
        here.
        """
        self._bytes += sum(len(line.raw) for line in lines)
        self._folders[path.parent] = None
        skipping = False
        for line in lines:
            if skipping or line.word in (".end", ".endl"):
                skipping &= line.word != ".endl"
                continue
            if line.word.startswith(".lib") and not any(section for _, section in above):
                line = swap(line)
            line = fill(line) if "{{" in line.raw else line
            has_sections = line.word.startswith(".lib") and not self._dialect.translates
            if not line.word.startswith((".inc", ".lib")):
                yield line
            elif len(words := line.words) < 2:
                raise line.error("this include names no file. Give one.")
            elif has_sections and len(words) == 2 and not self.locate(path, words[1]):
                skipping = True  # a section that nobody asked for
            else:
                section = words[2].lower() if has_sections and len(words) > 2 else ""
                target, included = self._included(line, path, words[1], section, above)
                yield from self._resolved(target, included, fill, swap, (*above, (target, section)))

    def locate(self, parent: Path, name: str) -> Path | None:
        """The file that a line of the file `parent` means by this name, or None."""
        given = os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111, pathlib may raise
        folders = self._dialect.folders(self.deck.parent, parent.parent, list(self._folders))
        places = (folder / given for folder in folders)
        return next((place.resolve() for place in places if os.path.isfile(place)), None)  # noqa: PTH113

    def _included(
        self, line: Line, path: Path, name: str, section: str, above: tuple[tuple[Path, str], ...]
    ) -> tuple[Path, list[Line]]:
        """The path of the file `name` that `line` includes, and its lines, or those of `section`.

        `path` is the file that holds `line`. `above` has the file and the section of each include
        that led here, so that a circle can be refused.
        """
        if (target := self.locate(path, name)) is None:
            raise line.error(
                f"{name} was not found beside the deck, beside this file, or along the sourcepath "
                "of .spiceinit. Correct its path."
            )
        if (target, section) in above or (target == self.deck and not section):
            raise line.error(f"{name} includes itself, in a circle. Remove this line.")
        self.includes.append((line, target))
        for count, limit, what in (
            (len(above), MOST_DEPTH, "levels of includes"),
            (len(self.includes), MOST_INCLUDES, "includes"),
            (self._bytes, MOST_BYTES, "bytes"),
        ):
            if count >= limit:
                raise line.error(f"the deck is past the limit of {limit:,} {what}. Include less.")
        try:
            lines = self._read(target, name)
        except (OSError, InputError) as error:
            raise line.error(f"{name} cannot be read: {error}") from None
        if not section:
            return target, lines
        self.libraries[target] = None
        return target, _section(line, name, lines, section)

    def surveyed(self) -> Iterator[list[Line]]:
        """The lines of each `.lib` file in use, and of the files that it includes, file by file.

        Sections that the deck does not use are given too, up to a limit in bytes.
        """
        waiting = deque(self.libraries)
        seen = set(self.libraries)
        room = _MOST_SURVEYED
        while waiting and room > 0:
            path = waiting.popleft()
            if (lines := self._lines.get(path)) is None:
                lines = []
                with suppress(OSError):
                    data = first_bytes(path, room)
                    lines = self._parsed(path, path.name, decoded(data))
                    room = room - len(data)
            yield lines
            for line in (line for line in lines if line.word.startswith((".inc", ".lib"))):
                if (target := self.locate(path, [*line.words, ""][1])) and target not in seen:
                    seen.add(target)
                    waiting.append(target)


def digest(data: bytes) -> str:
    """The SHA-256 hash of a file's contents, whichever line ends it has."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()


@lru_cache(maxsize=_MOST_KEPT)
def _lines_of(
    path: Path, name: str, text: str, comment: re.Pattern[str], is_included: bool
) -> list[Line]:
    """A SPICE file's lines, with continuations joined and comment lines dropped.

    They are cached, since `riskfield init` reads a kit again for each setting that it tries.
    """
    return [
        Line(name, number, raw, comment, path, is_included, raw.count("\n"))
        for number, raw in logical(text)
    ]


def _section(asking: Line, name: str, lines: list[Line], section: str) -> list[Line]:
    """The lines of one section of the library `name`. An error is placed at the line `asking`."""
    heads = ((index, line.words) for index, line in enumerate(lines) if line.word == ".lib")
    starts = {words[1].lower(): index for index, words in heads if len(words) == 2}
    if section not in starts:
        mend = suggestion(section, starts) if starts else "Use .include for a whole file."
        raise asking.error(f"{name} has no section {section!r}. {mend}")
    ends = (i for i in range(starts[section], len(lines)) if lines[i].word == ".endl")
    return lines[starts[section] + 1 : next(ends, None)]
