"""A running study on standard error: one live line on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from threading import Timer

from rich.console import Console
from rich.text import Text

from riskfield.core.errors import counted
from riskfield.core.wording import risk_words
from riskfield.study.loop import Progress

_A_WHILE = 3.0  # seconds
_BETWEEN_LINES = 1.0  # seconds, for plain lines that differ only in their counts of runs


def _line(now: Progress) -> str:
    counts = f"{now.done} done, {now.failed} failed, {now.pending} pending"
    if now.cheap:
        counts += f", and {now.cheap} cheap"
    if now.waiting:
        counts += f", {counted(now.waiting, 'job')} waiting in the queue"
    risk = "no answer yet"
    if step := now.step:
        risk = f"risk {risk_words(step.mean, step.low, step.high)}"
    return f"{timedelta(seconds=round(now.seconds))}  {counts}; {risk}"


def _is_news(now: Progress, shown: Progress) -> bool:
    """Whether a study has moved on enough since the last plain line to print another."""
    if (now.failed, now.step, now.waiting) != (shown.failed, shown.step, shown.waiting):
        return True
    is_due = now.seconds - shown.seconds >= _BETWEEN_LINES or not now.pending
    return now.done != shown.done and is_due


@contextmanager
def stage(doing: str) -> Iterator[None]:
    """A context that says what it is `doing` on standard error, if that takes a while."""
    if sys.stderr.isatty():
        with Console(stderr=True).status(doing):
            yield
        return
    timer = Timer(_A_WHILE, lambda: print(f"{doing}…", file=sys.stderr, flush=True))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def display() -> Iterator[Callable[[Progress], None]]:
    """A context that gives a function, which shows a study's progress on standard error."""
    console = Console(stderr=True)
    shown: Progress | None = None
    with console.status("Starting") if sys.stderr.isatty() else nullcontext() as status:

        def show(now: Progress) -> None:
            nonlocal shown
            if shown is None and now.runs_for_pass and now.done < now.runs_for_pass:
                need = f"A pass will need about {now.runs_for_pass:,} runs, or more if it is close."
                print(need, file=sys.stderr, flush=True)
            if status:
                status.update(Text(_line(shown := now)))
            elif shown is None or _is_news(now, shown):
                print(_line(shown := now), file=sys.stderr, flush=True)

        yield show
