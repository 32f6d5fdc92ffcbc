"""A running study on standard error: one live line on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.text import Text

from riskfield.core.errors import counted
from riskfield.core.wording import percent
from riskfield.study.loop import Progress


def _line(now: Progress) -> str:
    counts = f"{now.done} done, {now.failed} failed, {now.pending} pending"
    if now.waiting:
        counts += f", {counted(now.waiting, 'job')} waiting in the queue"
    risk = "no answer yet"
    if step := now.step:
        risk = f"risk {percent(step.mean)} ({percent(step.low)} to {percent(step.high)})"
    return f"{timedelta(seconds=round(now.seconds))}  {counts}; {risk}"


@contextmanager
def display() -> Iterator[Callable[[Progress], None]]:
    if sys.stderr.isatty():
        with Console(stderr=True).status("Starting") as status:
            yield lambda now: status.update(Text(_line(now)))
        return
    shown = None

    def show(now: Progress) -> None:
        nonlocal shown
        if shown != (shown := (now.done, now.failed, now.step, now.waiting)):
            print(_line(now), file=sys.stderr, flush=True)

    yield show
