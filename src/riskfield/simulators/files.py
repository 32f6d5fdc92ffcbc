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
    """The contents and permissions of the files to copy into a run's folder, by their path there.

    `names` are files, folders or wildcards, and start at `folder`. A file from outside `folder`
    keeps only its name. A wildcard leaves out `results`, the simulator's output files, since an old
    one would be read if a run wrote none.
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
                        f"with {name}, the files that each run copies are past the limit of "
                        f"{MOST_BYTES:,} bytes. Leave large files where they are, and name them in "
                        "the deck by their full path."
                    )
                data = file.read_bytes()
                contents[file.relative_to(base).as_posix()] = data, system.permissions(file, data)
        except OSError as error:
            raise InputError(
                f"{name} cannot be read ({error.strerror}). Paths start at the study file's folder."
            ) from None
    return contents


def ngspice_settings(folder: Path, decks: list[str]) -> dict[str, tuple[bytes, int]]:
    """The contents and permissions of ngspice's start-up file, such as `.spiceinit`, by its name.

    It is sought in the study file's `folder`, and then beside each of the netlists in `decks`. The
    result is empty if there is none.
    """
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
    """The contents and permissions of the file in a `target` such as `model.py:simulate`, by name.

    The result is empty if `target` names a module to import, and no `.py` file.
    """
    source, _, function = target.rpartition(":")
    if not source or not function.isidentifier():
        raise InputError(f'{target!r} names no function. Write it as "model.py:simulate".')
    if not source.endswith(".py"):
        return {}
    return {Path(name).name: file for name, file in gathered(folder, [source]).items()}


def _expanded(folder: Path, names: list[str], results: Collection[str]) -> list[str]:
    """The file `names`, with each wildcard replaced by the files in `folder` that fit it.

    A wildcard leaves out `results`, the simulator's output files.
    """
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
