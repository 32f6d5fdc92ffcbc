"""What conditions and formulas cost in runs and time: `python -m benchmarks.conditions`."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks.common import covers, heading, logged, row
from benchmarks.stated import CONDITIONS, SYSTEMS
from riskfield.scaffold.starter import write_example

BUDGET = 300
SAMPLES = 2_000_000
CIRCUITS = {
    "timer in ngspice, 9": '["fs"]',
    "timer in ngspice, 27": '["sf", "tt", "fs"]',
}


def timed(study, simulate=None):
    """Its runs, and the median time in which it chose one of those that refine."""
    marks = {}
    result = study.run(
        simulate, budget=BUDGET, progress=lambda p: marks.setdefault(p.done, time.process_time())
    )
    chosen = [
        t.id for t in study.trials if t.purpose == "refine" and {t.id - 1, t.id - 2} <= marks.keys()
    ]
    steps = [marks[id_ - 1] - marks[id_ - 2] for id_ in chosen]
    return result, {
        "runs": result.n_runs,
        "stop": result.stop_reason,
        "step": np.median(steps or np.nan),
    }


def compared(case, other, seed):
    rng = np.random.default_rng(1)
    parts = case.draw(SAMPLES, rng)
    result, own = timed(rf.Study(case.problem(), seed=seed), case.respond)
    other = other(parts)
    _, alone = timed(rf.Study(other.problem(), seed=seed), other.respond)
    truth = case.risk(rng)
    return own | {
        "other": alone,
        "ratio": result.risk.mean() / truth,
        "covered": bool(covers(result, truth)),
    }


def worst_alone(case, parts):
    worst = max(case.cases, key=lambda at: case.fails_at(parts, at).mean())
    return replace(case, conditions={name: [value] for name, value in worst.items()})


def in_the_simulator(case):
    return replace(case, respond=lambda p: {"system": max(case.respond(p).values())}, formulas={})


def circuit(name, seed):
    with tempfile.TemporaryDirectory() as folder:
        write_example("timer", Path(folder))
        path = Path(folder) / "study.toml"
        head, _, rest = path.read_text().partition("[conditions]")
        listed, _, tail = rest.partition("\n\n")
        listed = listed.replace('["sf", "tt", "fs"]', CIRCUITS[name])
        path.write_text(f"{head}[conditions]{listed}\n\n{tail}")
        result, own = timed(rf.Study.load(path, seed=seed))
        worst = max(result.to_dict()["conditions"], key=lambda at: at["risk"]["mean"])["values"]
        lines = "".join(f"{key} = [{value!r}]\n" for key, value in worst.items())
        (path := path.with_stem("alone")).write_text(f"{head}[conditions]\n{lines}\n{tail}")
        return own | {"other": timed(rf.Study.load(path, seed=seed))[1]}


def study(name, seed):
    if name in CIRCUITS:
        return circuit(name, seed)
    if name in SYSTEMS:
        return compared(SYSTEMS[name], lambda _: in_the_simulator(SYSTEMS[name]), seed)
    return compared(CONDITIONS[name], lambda parts: worst_alone(CONDITIONS[name], parts), seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*CONDITIONS, *CIRCUITS, *SYSTEMS]
    parser.add_argument("--problems", nargs="+", default=names, choices=names)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    cases = [(name, seed) for seed in range(options.seeds) for name in options.problems]
    studies = logged(study, cases, options.log)
    heading(
        "Problem",
        "Runs",
        "Worst alone, or by the simulator",
        "Time a step, divided by that",
        "Mean divided by truth",
        "Covered",
    )
    for name in options.problems:
        own = [s for s in studies if s["key"][0] == name]
        row(
            name,
            ", ".join(str(s["runs"]) for s in own),
            ", ".join(str(s["other"]["runs"]) for s in own),
            float(np.nanmedian([s["step"] / s["other"]["step"] for s in own])),
            ", ".join(f"{s['ratio']:.2f}" for s in own if "ratio" in s),
            sum(s["covered"] for s in own) if "covered" in own[0] else "",
        )


if __name__ == "__main__":
    main()
