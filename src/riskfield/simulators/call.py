"""Calls a Python simulator once, as a program: FOLDER MODULE:FUNCTION, in a run's `work/`."""

import importlib
import json
import sys
from pathlib import Path

from riskfield.simulators.job import NEEDS
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.usage import Needed, watched

POINT, RESPONSES = "riskfield-point.json", "riskfield-responses.txt"


def _main(home: str, target: str) -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    folder = Path.cwd()
    request = json.loads(Path(POINT).read_text())
    module, _, function = target.rpartition(":")
    # The run's own copy comes first, and then the study's folder, for the model's other modules.
    sys.path[:0] = [str(folder), home]
    simulate = getattr(importlib.import_module(module), function)
    try:
        returned = watched(simulate, request["point"], request.get("withheld", ()))
    except Needed as needed:
        (folder / NEEDS).write_text(str(needed), encoding="utf-8")
        return
    outcome = Outcome.of(returned, request["responses"], request.get("words", ()))
    lines = []
    for name in dict.fromkeys([*outcome.responses, *outcome.prints]):
        count, *extremes = outcome.prints.get(name, [1])
        # As many lines as there were values, with the same extremes and the same last one.
        last = outcome.responses.get(name, "nan")
        others = [value for value in dict.fromkeys(extremes) if value != last]
        others += extremes[:1] * (int(count) - len(others) - (name in outcome.responses))
        lines += [f"{name} = {value}\n" for value in (*others, last)]
    Path(RESPONSES).write_text("".join(lines), encoding="utf-8")
    print(*(f"\n{name} = {value}" for name, value in outcome.responses.items()))
    if outcome.reason:
        print(outcome.reason, file=sys.stderr)


if __name__ == "__main__":
    _main(*sys.argv[1:])
