"""Reading the start or the end of a file that may be too large to read whole."""

from pathlib import Path


def first_bytes(path: Path, most: int) -> bytes:
    """The first `most` bytes of a file, or all of a shorter one."""
    with path.open("rb") as stream:
        return stream.read(most)


def last_bytes(path: Path, most: int) -> bytes:
    """The last `most` bytes of a file, or all of a shorter one."""
    with path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - most))
        return stream.read()
