"""Runs, error, coverage and false stops of the search: `python -m benchmarks.loop`."""

import argparse
import json
import time
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import covers, covers_when_cut, heading, in_parallel, row
from benchmarks.problems import CASES, HIDDEN, SET_ASIDE, as_problem, as_simulator

BUDGET = 200
# Each way is a criterion and a batch size. Entropy rarely converges, and is meant for batches.
WAYS = {"default": ("risk", 1), "batch8": ("risk", 8), "u": ("u", 1), "entropy": ("entropy", 8)}


def in_batches(study, simulate, size):
    """Whole batches, as from a simulator run elsewhere."""
    while (left := BUDGET - len(study.trials)) > 0:
        for trial in study.ask(min(size, left)):
            study.tell(trial.id, simulate(trial.point))
        if (result := study.result()).stop_reason:
            break
    return result


def search(way, name, seed):
    case, calls, started = CASES[name], [], time.perf_counter()

    def simulate(point):
        calls.append(point)
        return as_simulator(case)(point)

    criterion, size = WAYS[way]
    study = rf.Study(as_problem(case), seed=seed, criterion=criterion)
    result = study.run(simulate, budget=BUDGET) if size == 1 else in_batches(study, simulate, size)
    assert result.n_runs == len(calls)
    narrow = (step.runs for step in result.history if step.high - step.low < 0.05)
    return {
        "way": way,
        "name": name,
        "seed": seed,
        "runs": result.n_runs,
        "converged": result.stop_reason == "converged",
        "ratio": result.risk.mean() / case.pf,
        "covered": bool(covers(result, case.pf)),
        "covered_when_cut": covers_when_cut(study, case.pf),
        "narrow_at": next(narrow, None),
        "warnings": [warning.code for warning in result.warnings],
        "seconds": time.perf_counter() - started,
    }


def brute_force(name, seed):
    """The whole budget spent on random runs."""
    truth = CASES[name].pf
    failures = np.random.default_rng([seed, list(CASES).index(name)]).binomial(BUDGET, truth)
    risk = rf.RiskDistribution.from_counts(failures, BUDGET)
    low, high = risk.shortest_interval()
    found = {"runs": BUDGET, "converged": False, "ratio": risk.mean() / truth}
    return {"way": "brute force", "name": name, "covered": low <= truth <= high, **found}


def figures(studies):
    def each(key):
        return np.array([study[key] for study in studies])

    error, stops = np.abs(each("ratio") - 1), each("converged")
    return (
        len(studies),
        f"{np.median(each('runs')):g}",
        f"{np.median(error):.1%}",
        f"{np.mean(error <= 0.1):.0%}",
        f"{each('covered').mean():.0%}",
        f"{np.sum(stops & (error > 0.25))} of {stops.sum()}",
    )


def tables(studies):
    titles = "Studies", "Median runs", "Median error", "Within 10%", "Covered", "False stops"
    groups = {
        "all": CASES,
        "public and paper": CASES.keys() - HIDDEN,
        "set aside": SET_ASIDE,
        "hidden mode": HIDDEN,
    }
    heading("Search", "Problems", *titles)
    for way in dict.fromkeys(study["way"] for study in studies):
        for group, names in list(groups.items())[: 4 if way == "default" else 1]:
            if chosen := [s for s in studies if s["way"] == way and s["name"] in names]:
                row(way, group, *figures(chosen))
    heading("Problem", "True risk", "Runs", "Mean divided by truth", "Covered", "Converged")
    for name, case in CASES.items():
        if own := [s for s in studies if s["way"] == "default" and s["name"] == name]:
            row(
                name + " *" * (name in SET_ASIDE),
                f"{case.pf:.2e}",
                ", ".join(str(s["runs"]) for s in own),
                ", ".join(f"{s['ratio']:.2f}" for s in own),
                sum(s["covered"] for s in own),
                sum(s["converged"] for s in own),
            )
    single = {(s["name"], s["seed"]): s for s in studies if s["way"] == "default"}
    pairs = [(s, single.get((s["name"], s["seed"]))) for s in studies if s["way"] == "batch8"]
    if ratios := [b["runs"] / one["runs"] for b, one in pairs if one and one["converged"]]:
        print(f"\nBatches of 8 over one at a time, median: {np.median(ratios):.2f}")
    print(
        "\nSine, runs to a width under 0.05:",
        [s["narrow_at"] for (n, _), s in single.items() if n == "sine"],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ways", nargs="*", default=["default"], choices=WAYS)
    parser.add_argument("--problems", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--seeds", type=int, default=2, help="for the default; other ways get one")
    parser.add_argument(
        "--log", type=Path, help="keeps each study, so that the benchmark can resume"
    )
    options = parser.parse_args()
    log = options.log
    studies = [*map(json.loads, log.read_text().splitlines())] if log and log.exists() else []
    done = {(study["way"], study["name"], study["seed"]) for study in studies}
    cases = [
        (way, name, seed)
        for way in options.ways
        for seed in range(options.seeds if way == "default" else 1)
        for name in options.problems
        if (way, name, seed) not in done
    ]
    for study in in_parallel(search, cases) if cases else ():
        studies.append(study)
        if log:
            with log.open("a") as stream:
                print(json.dumps(study), file=stream)
    tables(studies + [brute_force(name, seed) for name in options.problems for seed in range(3)])


if __name__ == "__main__":
    main()
