"""A study file's entries, and the lines that they came from."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from riskfield.core.errors import InputError
from riskfield.problem.studyfile.entries import UnknownKey
from riskfield.problem.studyfile.schema import StudyEntry
from riskfield.problem.studyfile.tomltext import line_of, read_toml

_MENDS = {
    "missing": "this is missing. Add it.",
    "list_type": 'this must be a list, such as ["a", "b"], or entries under [[double brackets]].',
    "dict_type": "this must be a table of named entries, under a heading in [brackets].",
}


@dataclass(frozen=True)
class Source:
    """A file's lines, to say where in it something is wrong."""

    path: Path
    lines: list[str]
    entry: StudyEntry | None = None  # what the lines say; None once a what-if has changed that

    def error(self, keys: tuple[str | int, ...], message: str) -> InputError:
        """An error whose message starts with the file, the line and the TOML key at fault.

        `keys` is the path to that key, such as ("specs", "gain").
        """
        line = line_of(self.lines, keys)
        name = ".".join(key for key in keys if isinstance(key, str))
        place = f"{self.path}, line {line}" if line else str(self.path)
        ending = "" if message.endswith((".", "?")) else "."
        return InputError(f"{place}: {name}: {message}{ending}")

    def mentions(self, key: str) -> bool:
        """Whether a key occurs anywhere in the file, outside comments."""
        return any(key in line.partition("#")[0] for line in self.lines)

    def locate(self, place: str) -> str:
        """A dotted key such as `specs.gain`, with its file and line if they can be found."""
        line = line_of(self.lines, tuple(place.split(".", 1)))
        return f"{place} ({self.path}, line {line})" if line else place

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """A context that puts the file, line and TOML key before the message of any `InputError`.

        `keys` is the path to that key, such as "specs", "gain".
        """
        try:
            yield
        except InputError as error:
            raise self.error(keys, str(error)) from None

    @contextmanager
    def placing(self) -> Iterator[None]:
        """A context that adds the file and line to an `InputError` that starts with a TOML key.

        Such a message is `specs.gain: …`.
        """
        try:
            yield
        except InputError as error:
            place, _, cause = str(error).partition(": ")
            if not re.match(rf"({'|'.join(StudyEntry.model_fields)})(\.|$)", place):
                raise
            raise self.error(tuple(place.split(".", 1)), cause) from None


def read_entry(path: str | PathLike[str]) -> tuple[Source, StudyEntry]:
    """A study file's lines, and its entries checked against the schema."""
    document, lines = read_toml(Path(path))
    source = Source(Path(path), lines)
    try:
        entry = StudyEntry.model_validate(document)
    except ValidationError as error:
        raise _explained(source, error) from None
    return Source(source.path, lines, entry), entry


def _explained(source: Source, error: ValidationError) -> InputError:
    first = error.errors()[0]
    keys = first["loc"]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKey):
        keys = (*keys, cause.key)
    return source.error(keys, first_cause(error))


def first_cause(error: ValidationError) -> str:
    """The first fault that Pydantic found, in words for the user."""
    first = error.errors()[0]
    general = f"{str(first['input'])[:60]} does not fit. {first['msg'].replace('Input', 'It', 1)}"
    return str(first.get("ctx", {}).get("error") or _MENDS.get(first["type"], general))
