"""Workbooks (xlsx, xls, ods) as rows of cells.

The parser is native code that lays each sheet out in full, so a damaged file, or one stray cell in
a far corner, can exhaust memory or abort the process. It therefore runs in a child process: this
module, as a program, which writes each sheet as lines of JSON.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from riskfield.core.errors import InputError
from riskfield.core.system import limit_memory
from riskfield.tables import limits
from riskfield.tables.limits import too_large

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_MEMORY = 3 * 2**30
_MOST_SECONDS = 300
_REFUSED = 3  # the child's exit status when it has a message
# For xlsx and ods: the member that holds cells, a formula with no value, and the text for it.
_BARE_FORMULAS = (
    (
        r"xl/worksheets/[^/]+\.xml",
        rb'<c( r="\w+")(?: s="\d+"| t="n")*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>',
        rb'<c\1 t="str"><v>=...</v></c>',
    ),
    (
        r"content\.xml",
        rb"<table:table-cell(?![^>]*office:value-type)(?=[^>]*table:formula=)",
        rb'<table:table-cell office:value-type="string" office:string-value="=..."',
    ),
)


def is_workbook(stream: BinaryIO) -> bool:
    stream.seek(0)
    return stream.read(4) in (_ZIP, _OLE)


@contextmanager
def unpacked(stream: BinaryIO, title: str) -> Iterator[dict[str, Callable[[], Iterator[Any]]]]:
    """For each sheet of a workbook, by its name, a function that gives its numbered rows."""
    if _unpacked_size(stream) > limits.MOST_UNPACKED_BYTES:
        raise too_large(title, limits.MOST_UNPACKED_BYTES, "bytes when unpacked")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stream.seek(0)
        with (folder / "book").open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        command = [sys.executable, "-P", "-m", __name__, name, title]
        try:
            child = subprocess.run(command, capture_output=True, timeout=_MOST_SECONDS, check=False)
        except subprocess.TimeoutExpired:
            raise too_large(title, _MOST_SECONDS, "seconds to open") from None
        if child.returncode == _REFUSED:
            raise InputError(json.loads(child.stdout))
        if re.search(b"(?i)memory|cell limit", child.stderr):
            raise too_large(title, limits.MOST_WORKBOOK_CELLS, "cells in a sheet's used range")
        if child.returncode:
            raise InputError(
                f"{title}: it cannot be opened as a workbook; it may be damaged or have a "
                "password. Open it in a spreadsheet and save it again, as xlsx or CSV."
            )
        sheets = json.loads(child.stdout)
        yield {sheet: partial(_rows, folder / str(index)) for index, sheet in enumerate(sheets)}


def _unpacked_size(stream: BinaryIO) -> int:
    try:
        with zipfile.ZipFile(stream) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        return 0  # an xls file is not packed, and the parser will judge a damaged one


def _rows(path: Path) -> Iterator[Any]:
    with path.open() as lines:
        yield from enumerate(map(json.loads, lines), 1)


def _formulas_marked(path: Path) -> Path:
    """The path of the workbook, with text in each formula that has no stored value.

    Such a formula would otherwise read as an empty cell.
    """
    if not zipfile.is_zipfile(path):
        return path
    with zipfile.ZipFile(path) as book:
        marked: dict[str, bytes] = {}
        for name in book.namelist():
            for member, bare, mark in _BARE_FORMULAS:
                if re.fullmatch(member, name):
                    text, count = re.subn(bare, mark, book.read(name))
                    marked |= {name: text} if count else {}
        if not marked:
            return path
        with zipfile.ZipFile(path.with_name("marked"), "w") as copy:
            for name in book.namelist():
                copy.writestr(name, marked.get(name) or book.read(name))
    return path.with_name("marked")


def _convert(folder: Path, title: str) -> list[str]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with _formulas_marked(folder / "book").open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for index, name in enumerate(names):
        sheet = book.get_sheet_by_name(name)
        for size, limit, what in (
            (sheet.height, limits.MOST_ROWS, "rows"),
            (sheet.width, limits.MOST_COLUMNS, "columns"),
            (
                sheet.height * sheet.width,
                limits.MOST_WORKBOOK_CELLS,
                "cells in a sheet's used range",
            ),
        ):
            if size > limit:
                raise too_large(f"{title}, sheet {name!r}", limit, what)
        with (folder / str(index)).open("w") as lines:
            for row in sheet.iter_rows() if sheet.height else ():
                cells = [float(c) if type(c) in (int, float) else str(c) for c in row]  # type: ignore[arg-type]
                print(json.dumps(cells), file=lines)
    return names


def _main() -> None:
    limit_memory(_MOST_MEMORY)
    try:
        print(json.dumps(_convert(Path(sys.argv[1]), sys.argv[2])))
    except InputError as error:
        print(json.dumps(str(error)))
        sys.exit(_REFUSED)


if __name__ == "__main__":
    _main()
