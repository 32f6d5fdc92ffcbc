"""Verdicts where features meet: `python -m benchmarks.verdicts`."""

import argparse
import tempfile
import time
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import covers, heading, logged, row
from benchmarks.grammar import HELPERS, Drawn

BAD, GOOD = 0.5, 5  # the allowed risk, divided by the true one
FIRST_SEED = 2000  # those below it were used in tuning


def study(seed):
    """Odd seeds are good designs."""
    drawn, started = Drawn(seed), time.process_time()
    max_risk, simulate = drawn.truth * (GOOD if seed % 2 else BAD), drawn.simulator()
    with tempfile.TemporaryDirectory() as folder:
        path, helper = folder if drawn.has & {"edited", "revision"} else None, drawn.simulator(True)
        cheap = {"cheap": helper, "cheap_cost": 0.1} if "cheap model" in drawn.has else {}
        if "revision" in drawn.has:
            before = rf.Study(drawn.problem(), seed=seed, path=path)
            before.run(helper, max_risk=max_risk, budget=60)
            before.reuse()
        if "edited" in drawn.has:
            earlier = rf.Study(drawn.problem(earlier=True), seed=seed, path=path)
            allowed = max_risk * (20 if drawn.edit == "max_risk" else 1)
            earlier.run(simulate, max_risk=allowed, budget=60, **cheap)
        search = rf.Study(drawn.problem(), seed=seed, path=path)
        result = search.run(simulate, max_risk=max_risk, **cheap)
        return {
            "features": sorted(drawn.has),
            "size": drawn.size,
            "verdict": result.verdict,
            "runs": result.n_runs,
            "covered": bool(covers(result, drawn.truth)),
            "bounds": [end / drawn.truth for end in result.risk.bounds],
            "doubts": [doubt.code for doubt in result.doubts],
            "helped": "helped" in {note.code for note in result.notes},
            "seconds": time.process_time() - started,
        }


def figures(studies):
    good, bad = ([s for s in studies if s["key"][0] % 2 == odd] for odd in (1, 0))

    def share(own, word):
        return f"{sum(s['verdict'] == word for s in own)} of {len(own)}"

    runs = np.median([s["runs"] for s in good if s["verdict"] == "pass"] or 0)
    return (
        share(bad, "pass"),
        share(bad, "fail"),
        share(good, "pass"),
        share(good, "fail"),
        f"{runs:g}",
    )


def tables(studies):
    heading("Features", "Bad passed", "Bad failed", "Good passed", "Good failed", "Runs of a pass")
    row("all", *figures(studies))
    for pair in combinations_with_replacement(
        sorted({f for s in studies for f in s["features"]}), 2
    ):
        if own := [s for s in studies if {*pair} <= {*s["features"]}]:
            row(" and ".join(dict.fromkeys(pair)), *figures(own))
    helped = [s for s in studies if {*s["features"]} & HELPERS.keys()]
    for title, own in (("Covered", studies), ("Of those with a helper", helped)):
        print(f"\n{title}: {sum(s['covered'] for s in own)} of {len(own)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=300)
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    parser.add_argument("--step", type=int, default=1, help="2 gives only good, or bad, designs")
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.studies, options.step)
    tables(logged(study, [(seed,) for seed in seeds], options.log))


if __name__ == "__main__":
    main()
