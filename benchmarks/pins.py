"""Whether a change moves any number: `python -m benchmarks.pins FILE`, before it and after.

The first call records the points and the result of seeded studies, one for each kind of surrogate,
estimator and search. Later calls compare with that. Last digits depend on the machine and on its
libraries, so a record is only good where it was made.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks.common import heading, in_parallel, row

LIMIT = {"y": rf.Spec(max=3)}


def normals(count, specs=LIMIT, **more):
    return rf.Problem({f"x{i}": stats.norm() for i in range(count)}, specs, **more)


def plane(point):
    """Of falling slopes, in the factors that are named x0, x1 and so on."""
    return sum(value / (1 + int(name[1:])) for name, value in point.items() if name[0] == "x")


def searched(problem, simulate, budget=40, max_risk=None, **options):
    study = rf.Study(problem, **options)
    drive = study.optimise if problem.variables else study.run
    return drive(simulate, budget=budget, max_risk=max_risk)


def assessed(problem, simulate, rows, **options):
    rng = np.random.default_rng(0)
    table = {name: problem.marginal(name).ppf(rng.random(rows)) for name in problem.factors}
    points = (dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True))
    return rf.assess(problem, table | {"y": [*map(simulate, points)]}, **options)


def noisy():
    rng = np.random.default_rng(1)
    return lambda point: plane(point) + 0.4 * rng.normal()


def crashing(point):
    if point["x1"] < -1.5:
        raise RuntimeError("no convergence")
    return plane(point)


STUDIES = {
    "a field, to a pass": lambda: searched(normals(3), plane, max_risk=0.02),
    "the paper's field": lambda: searched(normals(2), plane, 16, method="mle", criterion="entropy"),
    "criterion u": lambda: searched(normals(2), plane, 14, criterion="u"),
    "a classifier": lambda: searched(
        normals(2, {"y": rf.Spec(equals=True)}), lambda p: plane(p) < 2, 24
    ),
    "a plateau": lambda: assessed(normals(2), lambda p: max(plane(p), 0), 40),
    "a constant": lambda: searched(normals(2), lambda p: 2.5, 14),
    "crashes": lambda: searched(normals(2), crashing, 20),
    "scatter, and a count": lambda: assessed(normals(1, {"y": rf.Spec(max=1)}), noisy(), 150),
    "a tolerance": lambda: assessed(normals(3), plane, 12, eta=stats.beta(2, 5)),
    "a measured law": lambda: assessed(normals(2, samples={"x0": 20}), plane, 20),
    "conditions and a formula": lambda: searched(
        normals(3, {"y": rf.Spec(max="4 + x2 / 2")}, conditions={"t": [0, 0.3, 0.6]}),
        lambda p: plane(p) + p["t"],
        24,
    ),
    "a regression": lambda: searched(normals(60), plane, 70, max_risk=0.05),
    "a regression, at conditions": lambda: searched(
        normals(55, conditions={"t": [0, 1]}), lambda p: plane(p) + p["t"] / 2, 45
    ),
    "no model, and a count": lambda: assessed(normals(60), lambda p: max(p.values()), 60),
    "an optimisation": lambda: searched(
        normals(2, variables={"v": (0, 3)}, optimise={"minimise": "v"}),
        lambda p: plane(p) + 1 - p["v"],
        30,
        max_risk=1e-3,
    ),
}


def pinned(name):
    result = STUDIES[name]()
    found = {"points": [trial.point for trial in result.trials], **result.to_dict()}
    return json.loads(json.dumps(found))


def same(old, new):
    """Keys may be added, and numbers may differ by rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(same(value, new.get(key)) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-15)
    return old == new


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    path = parser.parse_args().file
    found = dict(zip(STUDIES, in_parallel(pinned, [(name,) for name in STUDIES]), strict=True))
    if not path.exists():
        path.write_text(json.dumps(found))
    heading("Study", "Runs", "Risk", "Recorded", "What differs")
    for name, old in json.loads(path.read_text()).items():
        new = found[name]
        differs = [key for key in old if not same(old[key], new.get(key))]
        row(name, new["runs"], new["risk"]["mean"], old["risk"]["mean"], ", ".join(differs))


if __name__ == "__main__":
    main()
