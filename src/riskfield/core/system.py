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
        """To terminate a process here is to kill it, so all are left to their grace."""
        return True

    def permissions(path: Path, data: bytes) -> int:
        """Windows has no execute bit, and a Linux worker needs one."""
        return 0o755 if data.startswith((b"#!", b"\x7fELF")) else 0o644

    def quoted(word: object) -> str:
        return subprocess.list2cmdline([str(word)])

    def limit_memory(most: int) -> None:
        """There is no such limit."""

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
        """As it is typed in a shell."""
        return shlex.quote(str(word))

    def limit_memory(most: int) -> None:
        with suppress(ValueError):  # a lower limit may be set
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most, most))

    def has_locks(folder: Path) -> bool:
        """Whether this disk has both kinds: the driver's, and SQLite's."""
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
    """Take a request to end, or a lost terminal, as Ctrl-C. What `nohup` ignores stays ignored."""
    is_main = threading.current_thread() is threading.main_thread()
    own = [ending for ending in _ENDINGS if is_main and signal.getsignal(ending) == signal.SIG_DFL]
    for ending in own:
        signal.signal(ending, handler)
    try:
        yield
    finally:
        for ending in own:
            signal.signal(ending, signal.SIG_DFL)


def cores() -> int:
    """Those that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
