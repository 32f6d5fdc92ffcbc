"""Files that we write, and plain CSV that is safe to open in a spreadsheet."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from riskfield.core.errors import Fault, InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: object) -> str:
    if isinstance(value, str):
        line = " ".join(value.split())
        return "'" + line if line.startswith(_FORMULA_STARTS) else line
    return "" if value is None else repr(value)


def unescaped(cell: str) -> str:
    """A cell's text without the apostrophe that our CSV files put before `=`, `+`, `-` or `@`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV, with every digit, and an apostrophe before text that starts a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()


def check_writable(path: Path, inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of the command's inputs."""
    if any(
        given and path.exists() and os.path.exists(given) and path.samefile(given)  # noqa: PTH110
        for given in inputs
    ):
        raise InputError(f"{path}: this is an input, and would be overwritten. Give another name.")
    if (
        path.is_dir()
        or not path.parent.is_dir()
        or not os.access(path if path.exists() else path.parent, os.W_OK)
    ):
        cause = (
            "it is a folder"
            if path.is_dir()
            else f"{path.parent} is not a folder that can be written"
        )
        raise InputError(f"{path}: {cause}. Give another path.")


def write_file(path: str | os.PathLike[str], text: str) -> None:
    """Write text as UTF-8.

    A CSV file that is not ASCII gets the byte-order mark that Excel needs.
    """
    check_writable(path := Path(path))
    marked = path.suffix == ".csv" and not text.isascii()
    try:
        path.write_text(text, "utf-8-sig" if marked else "utf-8", "replace")
    except OSError as error:
        raise Fault(
            f"{path}: it cannot be written ({error.strerror}). Free some space, or write elsewhere."
        ) from None
