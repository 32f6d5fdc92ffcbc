"""Finds random calls in a simulator's files, which vary a response outside the study's control."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from riskfield.core.files import first_bytes
from riskfield.spice.blocks import refuse_hidden_spread
from riskfield.spice.lines import Line, logical
from riskfield.spice.rules import DROPPED_TOLERANCE

_IN_A_DECK = re.compile(
    r"\b(a?gauss|a?unif|sgauss|sunif|rnd|trnoise|trrandom|mc|flat|rand|random|white)\s*\(", re.I
)
_IN_A_PROGRAM = re.compile(r"\b(random\.\w+|default_rng|randn?|rvs)\s*\(|\$RANDOM\b")
_INCLUDE = re.compile(r"""\s*\.(?:include|inc|lib)\s+(?:"([^"]+)"|'([^']+)'|(\S+))""", re.I)
_DECK_LINE = re.compile(
    r"^\s*\.(param|model|end|subckt|control|include|lib|tran|op)\b", re.I | re.M
)
_COMMENT = re.compile(r"^\s*[*#].*|\s[$;#].*|//.*")
_MOST_BYTES = 20_000_000  # that are searched, in all
_MOST_FOUND = 3


def random_calls(files: Mapping[str, bytes], folder: Path) -> tuple[list[str], list[str]]:
    """The first few calls of random functions in a simulator's files, each with file and line.

    The first list is for SPICE decks, and the second for programs. `files` holds contents by name.
    The files that they include are searched too, with paths that start at `folder`.
    """
    in_decks: list[str] = []
    in_programs: list[str] = []
    for name, text in _texts(files, folder):
        is_deck = bool(_DECK_LINE.search(text))
        pattern, calls = (_IN_A_DECK, in_decks) if is_deck else (_IN_A_PROGRAM, in_programs)
        for number, line in enumerate(text.splitlines() if pattern.search(text) else (), 1):
            if len(calls) < _MOST_FOUND and (call := pattern.search(_COMMENT.sub("", line))):
                calls.append(f"{call[1] or call[0]} in {name}, line {number}")
    return in_decks, in_programs


def refuse_dropped_tolerances(files: Mapping[str, bytes], folder: Path) -> None:
    """Refuse netlist files that use a `.model` with a DEV or LOT tolerance, which ngspice drops."""
    texts = list(_texts(files, folder))
    suspects = ((name, text) for name, text in texts if re.search(r"(?i)\b(dev|lot)\b", text))
    for line in (Line(name, *numbered) for name, text in suspects for numbered in logical(text)):
        if line.word == ".model" and DROPPED_TOLERANCE.search(line.text):
            using = re.compile(rf"(?im)^[ \t]*[a-z]\S*\s.*(?<!\S){re.escape(line.name)}(?!\S)")
            if any(using.search(text) for _, text in texts):
                refuse_hidden_spread(line)


def _texts(files: Mapping[str, bytes], folder: Path) -> Iterator[tuple[str, str]]:
    """The name and the text of each of `files`, and of those that they `.include` or `.lib`."""
    waiting = list(files.items())
    seen = {(folder / n).resolve() for n in files}
    room = _MOST_BYTES
    while waiting and room > 0:
        name, data = waiting.pop(0)
        text = data[:room].replace(b"\0", b"").decode(errors="replace")
        room = room - len(data)
        yield name, text
        for include in filter(None, map(_INCLUDE.match, text.splitlines())):
            included = include[1] or include[2] or include[3]
            for home in ((folder / name).parent, folder):
                with suppress(OSError, ValueError, RuntimeError):
                    path = (home / Path(included).expanduser()).resolve()
                    if path not in seen and path.is_file():
                        seen.add(path)
                        waiting.append((str(path), first_bytes(path, max(room, 0))))
