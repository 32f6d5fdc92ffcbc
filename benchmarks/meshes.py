"""A fine mesh alone, and with a coarse one as its cheap model: `python -m benchmarks.meshes`.

The shaft is the tests' `coarse-mesh` case. Its risk is about 4.5% on the fine mesh, and the coarse
one would pass it at 1%. The plate is the example. The solver's time is that of all runs together.
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

import riskfield as rf
from benchmarks.common import heading, logged, row
from benchmarks.examples import shown
from riskfield.scaffold.starter import write_example

SHAFT = Path(__file__).parent.parent / "tests" / "fixtures" / "cases" / "results" / "coarse-mesh"
MAX_RISKS = {"shaft": 0.01, "plate": None}


def write(part, folder, has_cheap):
    if part == "plate":
        write_example(part, folder)
        text = (folder / "study.toml").read_text()
    else:
        shutil.copy(SHAFT / "shaft.py", folder)
        text = (SHAFT / "study.toml").read_text().replace('"3"]', '"{{size}}"]')
        text = text.replace("[specs]", "size = 1.5\n[specs]")
        text += 'crashes = "ignore"\n[simulator.cheap]\nset = { size = 3 }\n'
    text = text if has_cheap else text.partition("[simulator.cheap]")[0]
    (folder / "study.toml").write_text(text.replace('"python3"', json.dumps(sys.executable)))
    return folder / "study.toml"


def study(part, has_cheap, seed):
    with tempfile.TemporaryDirectory() as folder:
        own = rf.Study.load(write(part, Path(folder), has_cheap), seed=seed)
        result = own.run(max_risk=MAX_RISKS[part])
        seconds = sum(trial.seconds or 0 for trial in own.trials)
    cheap = result.cheap
    alone = (cheap.cost, cheap.risk and cheap.risk.mean) if cheap else ("", "")
    counts = result.n_runs, result.cheap_runs
    return {"row": [*counts, seconds, result.verdict, shown(result.risk), *alone]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(MAX_RISKS), choices=MAX_RISKS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    seeds = range(options.seeds)
    cases = [(part, has, seed) for part in options.parts for seed in seeds for has in (False, True)]
    answer = "Verdict", "Risk", "A cheap run's cost", "The risk from those alone"
    heading("Part", "Seed", "Runs", "Cheap runs", "Solver's seconds", *answer)
    for own in logged(study, cases, options.log):
        row(*own["key"][::2], *own["row"])


if __name__ == "__main__":
    main()
