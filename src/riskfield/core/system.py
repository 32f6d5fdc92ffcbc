"""All that depends on the operating system. Only Linux has been run."""

import errno
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

if sys.platform == "win32":
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    _ENDINGS = (signal.SIGTERM, signal.SIGBREAK)

    def end_group(leader: int, *, politely: bool) -> None:
        if politely:
            with suppress(OSError):
                os.kill(leader, signal.CTRL_BREAK_EVENT)

    def in_group(pid: int, leader: int) -> bool:
        """Whether process `pid` is in the process group of `leader`: on Windows, always True.

        Terminating a process there kills it at once, so each is taken to have had the group's
        request to end, and gets time to do so.
        """
        return True

    def permissions(path: Path, data: bytes) -> int:
        """A file's mode for a Linux worker, by its first bytes: Windows has no execute bit."""
        return 0o755 if data.startswith((b"#!", b"\x7fELF")) else 0o644

    def quoted(word: object) -> str:
        return subprocess.list2cmdline([str(word)])

    def limit_memory(most: int) -> None:
        """Do nothing, since Windows has no such limit on a process's memory."""

    def has_locks(folder: Path) -> bool:
        return True

else:
    import fcntl
    import resource

    APART: dict[str, Any] = {"start_new_session": True}  # so that Ctrl-C spares a child
    _ENDINGS = (signal.SIGTERM, signal.SIGHUP)

    def end_group(leader: int, *, politely: bool) -> None:
        with suppress(OSError):
            os.killpg(leader, signal.SIGTERM if politely else signal.SIGKILL)

    def in_group(pid: int, leader: int) -> bool:
        with suppress(OSError):
            return os.getpgid(pid) == leader
        return True

    def permissions(path: Path, data: bytes) -> int:
        return path.stat().st_mode & 0o777 | 0o600

    def quoted(word: object) -> str:
        """The word, quoted as it is typed in a shell."""
        return shlex.quote(str(word))

    def limit_memory(most: int) -> None:
        with suppress(ValueError):  # a lower limit may be set
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most, most))

    def has_locks(folder: Path) -> bool:
        """Whether this folder's disk has both kinds of file lock: `flock`, and SQLite's `lockf`."""
        with (folder / "lock-test").open("a+") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                fcntl.flock(file, fcntl.LOCK_UN)
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
        return True


def located(program: str, work: Path) -> str:
    """A path that `Popen` finds. On Windows it looks neither in `cwd` nor for a batch file."""
    return shutil.which(str(work / program) if program.startswith("./") else program) or program


@contextmanager
def on_ending(handler: Callable[..., Any] = signal.default_int_handler) -> Iterator[None]:
    """A context in which SIGTERM and SIGHUP (SIGBREAK on Windows) call `handler`.

    By default they then act as Ctrl-C does. A signal that is ignored, as under `nohup`, stays
    ignored.
    """
    is_main = threading.current_thread() is threading.main_thread()
    handled = [
        ending for ending in _ENDINGS if is_main and signal.getsignal(ending) == signal.SIG_DFL
    ]
    for ending in handled:
        signal.signal(ending, handler)
    try:
        yield
    finally:
        for ending in handled:
            signal.signal(ending, signal.SIG_DFL)


def cores() -> int:
    """The number of cores that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
