"""The gate's studies with one safeguard switched off: `python -m benchmarks.ablation`.

Each row repeats the studies that the safeguard can touch, and gives their figures with it and
without. For a rule, those are the studies in which it asked for a run. For a widening, it is all.
"""

import argparse
from pathlib import Path
from unittest.mock import patch

from benchmarks import gate
from benchmarks.common import heading, logged, row
from riskfield.learning import planner
from riskfield.risk import joint_draws
from riskfield.surrogates.gp import inflation
from riskfield.surrogates.regression import chain

# The owner of each safeguard, its name there, and a value that switches it off.
WIDENINGS = {
    "inflation_among_runs": (inflation, "INFLATION_AMONG_RUNS", 1),
    "inflation_beyond_runs": (inflation, "INFLATION_BEYOND_RUNS", inflation.INFLATION_AMONG_RUNS),
    "common_error": (joint_draws, "COMMON_ERROR", 0),
    "student_copula": (joint_draws, "COPULA_DF", 1e4),
    "unseen_slopes": (chain, "UNSEEN_SLOPES", 0),
}
RULES = {
    rule.__name__: (planner, "AUDIT_RULES", [r for r in planner.AUDIT_RULES if r is not rule])
    for rule in planner.AUDIT_RULES
} | {
    name: (planner.Planner, f"_{name}", lambda self: self.pending[:0])
    for name in ("first_failure", "repeat_for_noise")
}


def without(name, *case):
    with patch.object(*(WIDENINGS | RULES)[name]):
        return gate.study(*case)


def touched(name, studies):
    return [study for study in studies if name in WIDENINGS or name in study["rules"]]


def totals(studies):
    """How many were covered, how many good and bad designs passed, and the runs of them all."""
    passed = [study["key"][-3] for study in studies if study["passed"]]
    covered, runs = (sum(study[key] for study in studies) for key in ("covered", "runs"))
    return covered, passed.count("good"), len(passed) - passed.count("good"), runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=[*WIDENINGS, *RULES])
    parser.add_argument("--log", type=Path, help="keeps each study; it may be the gate's")
    options = parser.parse_args()
    studies = logged(gate.study, gate.cases(), options.log)
    heading("Switched off", "Studies", "Covered", "Good ones passed", "Bad ones passed", "Runs")
    for name in options.parts:
        before = touched(name, studies)
        after = logged(without, [(name, *study["key"]) for study in before], options.log)
        changes = zip(totals(before), totals(after), strict=True)
        row(name, len(before), *(f"{old} → {new}" for old, new in changes))


if __name__ == "__main__":
    main()
