"""A running study on standard error: one live line on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

from rich.console import Console
from rich.text import Text

from riskfield.core.errors import counted
from riskfield.core.wording import risk_words
from riskfield.study.loop import Progress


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


@contextmanager
def display() -> Iterator[Callable[[Progress], None]]:
    """A context that gives a function, which shows a study's progress on standard error."""
    console = Console(stderr=True)
    shown = None
    with console.status("Starting") if sys.stderr.isatty() else nullcontext() as status:

        def show(now: Progress) -> None:
            nonlocal shown
            if shown is None and now.runs_for_pass and now.done < now.runs_for_pass:
                need = f"A pass will need about {now.runs_for_pass:,} runs, or more if it is close."
                print(need, file=sys.stderr, flush=True)
            changed = shown != (shown := (now.done, now.failed, now.step, now.waiting))
            if status:
                status.update(Text(_line(now)))
            elif changed:
                print(_line(now), file=sys.stderr, flush=True)

        yield show
