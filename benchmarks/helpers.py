"""Cheap models and earlier revisions, where the truth is known: `python -m benchmarks.helpers`.

Each pair's helper serves once as a cheap model at a tenth of the cost, and once as the revision
before. `--chain` times a study that has 20 earlier revisions.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import covers, heading, logged, row
from benchmarks.pairs import PAIRS

COST = 0.1
WAYS = "alone", "cheap", "revision"
CHAIN = 20


def study(name, way, seed):
    pair = PAIRS[name]
    (true, helper), search = pair.models(), rf.Study(pair.problem(), seed=seed)
    if way == "revision":
        search.run(helper, budget=100)
        search.reuse()
    started = time.process_time()
    result = search.run(true, **({"cheap": helper, "cheap_cost": COST} if way == "cheap" else {}))
    return {
        "seconds": time.process_time() - started,
        "runs": result.n_runs,
        "cost": result.n_runs + COST * result.cheap_runs,
        "converged": result.stop_reason == "converged",
        "ratio": result.risk.mean() / pair.risk,
        "covered": bool(covers(result, pair.risk)),
        "helped": "helped" in {note.code for note in result.notes},
        "purposes": "".join(trial.purpose[0] for trial in search.trials),
    }


def chain(name):
    """Our own seconds a run, alone and after so many revisions that drift towards the truth."""
    (true, helper), search = PAIRS[name].models(), rf.Study(PAIRS[name].problem())
    for share in np.linspace(1, 0, CHAIN, endpoint=False):
        search.run(lambda p, s=share: {n: y + s * (helper(p)[n] - y) for n, y in true(p).items()})
        search.reuse()
    found = []
    for own in (rf.Study(search.problem), search):
        started = time.process_time()
        result = own.run(true)
        found += [result.n_runs, (time.process_time() - started) / result.n_runs]
    return *found, found[3] / found[1], result.risk.mean() / PAIRS[name].risk


def figures(studies, alone):
    shares = [s["cost"] / alone[s["key"][0], s["key"][2]] for s in studies]
    false = sum(s["converged"] and abs(s["ratio"] - 1) > 0.25 for s in studies)
    covered = f"{sum(s['covered'] for s in studies)} of {len(studies)}"
    return f"{np.median(shares):.2f}", f"{max(shares):.2f}", covered, false


def tables(studies):
    alone = {(s["key"][0], s["key"][2]): s["cost"] for s in studies if s["key"][1] == "alone"}
    heading("Pair", *WAYS)
    for name in dict.fromkeys(s["key"][0] for s in studies):
        cells = (
            ", ".join(
                f"{s['cost']:.3g} ({s['ratio']:.2f}{'' if s['covered'] else '!'})" for s in own
            )
            for own in ([s for s in studies if s["key"][:2] == [name, way]] for way in WAYS)
        )
        row(name, *cells)
    groups = {
        kind: [n for n in PAIRS if PAIRS[n].kind == kind]
        for kind in dict.fromkeys(p.kind for p in PAIRS.values())
    }
    groups |= {"set aside": [n for n in PAIRS if PAIRS[n].is_late], "all": PAIRS}
    heading("Way", "Helpers", "Cost divided by that alone", "At most", "Covered", "False stops")
    for way in WAYS:
        for group, names in groups.items():
            if own := [s for s in studies if s["key"][1] == way and s["key"][0] in names]:
                row(way, group, *figures(own, alone))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", nargs="+", default=list(PAIRS), choices=PAIRS)
    parser.add_argument("--tuning", action="store_true", help="leaves out those set aside")
    parser.add_argument("--ways", nargs="+", default=WAYS[1:], choices=WAYS[1:])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--chain", action="store_true")
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    if options.chain:
        heading(
            "Pair",
            "Runs alone",
            "Seconds a run",
            "Runs",
            "Seconds a run",
            "Ratio",
            "Risk divided by truth",
        )
        for name in ("oscillator", "RP8, tracking", "ridge_45, tracking"):
            row(name, *chain(name))
        return
    pairs = [name for name in options.pairs if not (options.tuning and PAIRS[name].is_late)]
    ways = WAYS[0], *options.ways
    cases = [(name, way, seed) for seed in range(options.seeds) for name in pairs for way in ways]
    tables(logged(study, cases, options.log))


if __name__ == "__main__":
    main()
