"""Coverage at every size: `python -m benchmarks.sizes LOOP_LOG WIDE_LOG`.

The logs are those of `loop` and of `wide`.
"""

import json
import sys
from pathlib import Path

from benchmarks.common import heading, row
from benchmarks.middle import ASIDE
from benchmarks.problems import CASES, SET_ASIDE
from benchmarks.wide import PROBLEMS


def main(loop, wide):
    small, large = ([*map(json.loads, Path(log).read_text().splitlines())] for log in (loop, wide))
    studies = [(s["name"], CASES[s["name"]].dim, s) for s in small if s["way"] == "default"]
    studies += [(s["key"][0], PROBLEMS[s["key"][0]].size, s) for s in large if s["key"][1] == "run"]
    groups = {
        "Under 10 factors": [s for _, size, s in studies if size < 10],
        "10 to 50": [s for _, size, s in studies if 10 <= size <= 50],
        "Over 50": [s for _, size, s in studies if size > 50],
        "Set aside": [s for name, _, s in studies if name in {*SET_ASIDE, *ASIDE}],
        "All": [s for *_, s in studies],
    }
    heading("Problems", "Studies", "Covered", "Covered when cut short", "Within 10%", "False stops")
    for title, own in groups.items():
        errors = [abs(s["ratio"] - 1) for s in own]
        shares = [
            [s["covered"] for s in own],
            [s["covered_when_cut"] for s in own],
            [e <= 0.1 for e in errors],
        ]
        false = sum(s["converged"] and error > 0.25 for s, error in zip(own, errors, strict=True))
        row(title, len(own), *(f"{sum(found) / len(own):.0%}" for found in shares), false)


if __name__ == "__main__":
    main(*sys.argv[1:])
