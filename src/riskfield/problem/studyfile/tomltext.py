"""A study file's text as TOML, with advice on the slips that editors and keyboards cause."""

import io
import re
import tomllib
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError
from riskfield.tables.decoding import detect_encoding

MOST_BYTES = 1_000_000

_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
# `"C:\temp\new.csv"` is valid TOML, but holds a tab and a line feed.
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:|[\w.]+)(?:\\[\w .-]+)+"')
_PATH_ADVICE = "A backslash in double quotes starts an escape. Use / or single quotes: 'C:\\runs'."
_SLIPS = (
    (r"[“”„‘’«»]", 'It has curly quotes. Type straight ones: ".'),
    (
        r"=\s*[-+]?\d+,\d",
        "A number has a comma in it. Write a decimal point, and no thousands marks.",
    ),
    (r"[−–]\d", "A minus sign is a typographic dash. Type a plain one: -."),
    (
        r"=\s*[-+]?(\.\d|\d+\.(?!\d))",
        "A number needs a digit on each side of its point, as in 0.5.",
    ),
    (r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Zµ%]", 'Put a number with a suffix in quotes, as in "10k".'),
    (
        r"=\s*(?!true|false)[A-Za-z]",
        "Put text in double quotes, and write true or false in lower case.",
    ),
    (r"\{[^}]*$", "Keep all of { … } on one line, and close it."),
    (r",\s*\}", "Remove the comma before }."),
    (
        r"^[^=\[]*[^\w\s.=-][^=]*=|^\s*\w*[^\x00-\x7f]",
        "Put a name with special characters in double quotes.",
    ),
)


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """A TOML file's contents and its lines. A syntax error is raised with advice on its mend."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be read ({error.strerror}). Check the path, or write a study file "
            "with `riskfield init`."
        ) from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path}: it is past the limit of {MOST_BYTES:,} bytes for a study file.")
    text = raw.decode(encoding := detect_encoding(io.BytesIO(raw)), "replace")
    lines = re.split(r"\r\n|\r|\n", text.replace("\u00a0", " ").rstrip("\x1a"))
    for number, line in enumerate(lines, 1):
        if any(_WINDOWS_PATH.fullmatch(quoted) for quoted in _QUOTED.findall(line)) and (
            not line.lstrip().casefold().startswith("title")
        ):
            raise InputError(f"{path}, line {number}: {_PATH_ADVICE}")
    try:
        return tomllib.loads("\n".join(lines)), lines
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        match = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(match[1]) if match else len(lines)
        cause = str(error).partition(" (at ")[0]
        line = lines[number - 1]
        advice = _advice(line)
        if not encoding.startswith("utf") and not line.isascii():
            advice = f"Save the file as UTF-8, in case its code page was misread. {advice}"
        raise InputError(f"{path}, line {number}: {cause}. {advice}") from None


def _advice(line: str) -> str:
    """A sentence on the likeliest mistake in a line that is not valid TOML."""
    bare = _QUOTED.sub('""', line[:500])
    if "\\" in line:
        return _PATH_ADVICE
    default = "A study file is TOML, with each name given once; `riskfield init` writes an example."
    return next((advice for slip, advice in _SLIPS if re.search(slip, bare)), default)


def line_of(lines: list[str], keys: tuple[str | int, ...]) -> int | None:
    """The number, from 1, of the line that most likely holds a nested TOML key, or None.

    `keys` is the path to it, such as ("specs", "gain"). An integer in it counts repeated tables.
    """
    at, found = 0, None
    for index, key in enumerate(keys):
        name = re.escape(str(keys[index - 1] if isinstance(key, int) else key))
        pattern = re.compile(rf"""(^|[\[{{,.])\s*["']?{name}["']?\s*[=\].]""", re.IGNORECASE)
        hits = [n for n in range(at, len(lines)) if pattern.search(lines[n].partition("#")[0])]
        if hits := hits[key if isinstance(key, int) else 0 :]:
            at, found = hits[0], hits[0] + 1
    return found
