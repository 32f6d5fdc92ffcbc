"""Edits that keep a run within its folder, and bring the files that it reads."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from riskfield.spice import rules
from riskfield.spice.files import Files
from riskfield.spice.lines import Line

_PATH = r"""("[^"]*"|'[^']*'|[^\s"']+)"""
_REDIRECTED = re.compile(rf"""("[^"]*")|(>>?&?\s*|\brawfile\s*=\s*){_PATH}""", re.I)
_FIRST_ARGUMENT = re.compile(rf"(\S+\s+){_PATH}")
_OUTSIDE = re.compile(
    r"""(?:^|[\s"'=<>])(?:[/~\\]|[A-Za-z]:[/\\])|\.\.[/\\]|(?:^|\s)\.\.(?:\s|$)"""
)
_KEEP = ".riskfield"  # an empty file, so that a run has the subfolder that the deck writes into
_COMPARING = ("if", "while", "dowhile", "let", "define")  # where `>` names no file


class Confinement:
    """Edits a deck's lines so that a run stays in its folder, and records edits and data files."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self.edits: list[tuple[Line, Line]] = []  # each line, and the one in its place
        self.kept_in: list[Line] = []  # those that would have reached outside the run's folder
        self.data: dict[str, bytes] = {}  # by their names in a run's folder
        self._written: set[str] = set()
        self._aliases: dict[str, str] = {}

    def command(self, line: Line) -> Line:
        """The control command, edited to write and read its files inside the run's folder."""
        line = self._without_alias(line)
        text = _with_all_digits(line.text)
        if line.word == "cd" or (line.word == "shell" and _may_reach_out(text)):
            inside = "echo"
        elif line.word in _COMPARING or line.word == "shell":
            inside = text
        else:
            inside = _REDIRECTED.sub(
                lambda match: match[1] or match[2] + self._inside(match[3]), text
            )
            if line.word in rules.WRITING:
                inside = _FIRST_ARGUMENT.sub(
                    lambda match: match[1] + self._inside(match[2]), inside, 1
                )
        if inside.replace("./$", "$") != text.replace("./$", "$"):
            self.kept_in.append(line)
        names = line.words[1:] if line.word in rules.READING else []
        if line.word == "altermod":
            names = rules.DATA_FILE.findall(text)
        return self.edited(line, self._bringing(line, inside, names))

    def _without_alias(self, line: Line) -> Line:
        """The command with any alias expanded, so that every rule sees the real command's name."""
        if line.word == "alias" and len(line.arguments) > 1 and "!" not in line.text:
            name, *words = line.arguments
            self._aliases[name.lower()] = " ".join(words).strip("\"'")
        elif line.word == "unalias":
            self._aliases.pop(line.rest.lower(), None)
        elif line.word in self._aliases:
            return self.edited(line, f"{self._aliases[line.word]} {line.rest}".strip())
        return line

    def card(self, line: Line) -> Line:
        """The card with its data files brought into the run's folder, and with all digits printed.

        Call this only for a card that the circuit uses, since its data files must exist.
        """
        if line.word.startswith(".opt"):
            return self.edited(line, _with_all_digits(line.text))
        names = rules.DATA_FILE.findall(line.text) if line.word in (".model", ".sparam") else []
        return self.edited(line, self._bringing(line, line.text, names))

    def settings(self, commands: Iterable[Line]) -> None:
        """Add to a run's files the compiled models and scripts that `.spiceinit` commands load.

        Only files in or below the deck's folder are taken.
        """
        for line in map(self._without_alias, commands):
            if line.word in (*rules.READING, "source") and line.arguments:
                name = line.arguments[0]
                path = self._files.deck.parent / name
                if not _OUTSIDE.search(name) and path.is_file():
                    self.data[name] = self._files.data(path.resolve(), name)

    def edited(self, line: Line, text: str) -> Line:
        """A copy of the line with this text. A change is recorded, as the old and the new line."""
        if text == line.text:
            return line
        self.edits.append((line, line.saying(text)))
        return self.edits[-1][1]

    def _inside(self, word: str) -> str:
        """A path within the run's folder, to write to in place of the output path `word`.

        An ngspice `$variable` may hold a full path, so `./` is put before it.
        """
        quote = word[0] if word[0] in "\"'" else ""
        path = word.strip(quote)
        self._written.add(path)
        if _OUTSIDE.search(path):
            path = re.split(r"[/\\]", path)[-1] or "output"
        if (folder := str(PurePosixPath(path).parent)) != "." and "$" not in folder:
            self.data[f"{folder}/{_KEEP}"] = b""
        return quote + ("./" if path.startswith("$") else "") + path + quote

    def _bringing(self, line: Line, text: str, names: Iterable[str]) -> str:
        """The line's `text`, with the file `names` changed to those of copies in a run's folder.

        Each file that is found is read and kept, so that every run can be given a copy.
        """
        for name in names:
            if name in self._written:
                text = text.replace(name, self._inside(name))
            elif path := self._files.locate(line.path or self._files.deck, name):
                local_name = (
                    f"data-{len(self.data)}{path.suffix.lower()}" if _is_far(name) else name
                )
                self.data[local_name] = self._files.data(path, name)
                text = text.replace(name, local_name)
            elif line.word == ".model" and "$" not in name:
                raise line.error(f"the model's file {name} was not found. Correct its path.")
        return text


def _with_all_digits(text: str) -> str:
    return rules.DIGITS.sub(rf"\g<1>{rules.ALL_DIGITS}", text)


def _may_reach_out(command: str) -> bool:
    return "$" in command or bool(_OUTSIDE.search(command))


def _is_far(name: str) -> bool:
    return (
        "$" in name or Path(name).is_absolute() or bool({"..", "~"} & {*PurePosixPath(name).parts})
    )
