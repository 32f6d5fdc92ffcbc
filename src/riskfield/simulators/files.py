"""Collects the study's files that are copied into every run's folder."""

import glob
import os
from collections.abc import Collection
from pathlib import Path

from riskfield.core import system
from riskfield.core.errors import InputError
from riskfield.spice.rules import SETTINGS

MOST_BYTES = 200_000_000  # of files that go with every run


def is_local(folder: Path, word: str) -> bool:
    """Whether this word of a command names a file within the folder."""
    inside = not Path(word).is_absolute() and ".." not in Path(word).parts
    return inside and os.path.isfile(folder / word)  # noqa: PTH113, pathlib raises on a long name


def gathered(
    folder: Path, names: list[str], results: Collection[str] = ()
) -> dict[str, tuple[bytes, int]]:
    """The contents and permissions of these files and folders, by their paths in a run's folder.

    A path starts at `folder`; a file from outside it keeps only its name. A wildcard leaves out the
    `results`, since an old result would be read if a run wrote none.
    """
    contents = {}
    size = 0
    for name in _expanded(folder, names, results):
        path = Path(os.path.normpath(folder / name))
        base = folder if path.is_relative_to(folder) else path.parent
        try:
            inside = (p for p in path.rglob("*") if p.is_file() and not _is_ours(p, base))
            for file in sorted(inside) if path.is_dir() else [path]:
                if (size := size + file.stat().st_size) > MOST_BYTES:
                    raise InputError(
                        f"with {name} they are past the limit of {MOST_BYTES:,} bytes. Leave large "
                        "files where they are, and name them in the deck by their full path."
                    )
                data = file.read_bytes()
                contents[file.relative_to(base).as_posix()] = data, system.permissions(file, data)
        except OSError as error:
            raise InputError(
                f"{name} cannot be read ({error.strerror}). Paths start at the study file's folder."
            ) from None
    return contents


def ngspice_settings(folder: Path, decks: list[str]) -> dict[str, tuple[bytes, int]]:
    """ngspice's settings from beside the study file, or else from beside a deck."""
    homes = [Path(), *(Path(deck).parent for deck in decks)]
    paths = (home / name for home in homes for name in SETTINGS)
    settings = next((path for path in paths if (folder / path).is_file()), None)
    if settings is None:
        return {}
    (file,) = gathered(folder, [str(settings)]).values()
    return {settings.name: file}


def _is_ours(file: Path, base: Path) -> bool:
    return any(
        part.endswith((".riskfield", "__pycache__")) for part in file.relative_to(base).parts
    )


def python_source(folder: Path, target: str) -> dict[str, tuple[bytes, int]]:
    """The source file of a target such as `model.py:simulate`, or nothing if it names a module."""
    source, _, function = target.rpartition(":")
    if not source or not function.isidentifier():
        raise InputError(f'{target!r} names no function. Write it as "model.py:simulate".')
    if not source.endswith(".py"):
        return {}
    return {Path(name).name: file for name, file in gathered(folder, [source]).items()}


def _expanded(folder: Path, names: list[str], results: Collection[str]) -> list[str]:
    """The names, with each wildcard replaced by the files that fit it, but for the `results`."""
    expanded = []
    for name in names:
        if not glob.has_magic(name) or os.path.lexists(folder / name):
            expanded.append(name)
            continue
        fits = glob.glob(name, root_dir=folder, recursive=True)  # noqa: PTH207, it may be absolute
        if not (fits := [fit for fit in sorted(fits) if not _is_ours(Path(fit), Path())]):
            raise InputError(f"no file fits {name}. Paths start at the study file's folder.")
        expanded += [fit for fit in fits if Path(fit) not in map(Path, results)]
    return expanded
