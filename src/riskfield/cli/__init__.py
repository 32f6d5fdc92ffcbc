"""The `riskfield` command. Heavy modules load inside each command, so that `--help` is quick."""

import os
import sys
from contextlib import suppress

from riskfield.core.errors import InputError, printable
from riskfield.core.system import on_ending

FAULT, BAD_INPUT = 1, 2


def main() -> None:
    from riskfield.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        with on_ending():
            app(prog_name="riskfield")
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {printable(str(error) or 'there is not enough memory.')}", file=sys.stderr)
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or a full disk would fail again at exit
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAULT)
