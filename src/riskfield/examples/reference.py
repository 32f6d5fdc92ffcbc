"""Sample the simulator itself, with no model, for the study.toml in the current folder.

    python reference.py 20000                        brute force
    python reference.py 4000 --corners corners.csv   importance sampling round these points
    python reference.py 30 --table runs.csv          a table of random runs

`riskfield assess --corners` writes such points: the worst-case parts. Poor ones widen the
interval, and do not bias it.
"""

import argparse
import csv
import json
import re
import runpy
import subprocess
import tempfile
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import riskfield as rf

Point = dict[str, Any]


def written(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10e}"


def run_program(simulator: dict[str, Any], names: list[str], point: Point) -> Point:
    def filled(text: str) -> str:
        return re.sub(r"\{\{(\w+)(:\d+)?\}\}", lambda match: written(point[match[1]]), text)

    with tempfile.TemporaryDirectory() as folder:
        for name in [*simulator.get("templates", []), *simulator.get("files", [])]:
            Path(folder, name).write_text(filled(Path(name).read_text()))
        command = [*map(filled, simulator["command"])]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        responses = {}
        for name in names:
            where = simulator.get("responses", {}).get(name, {})
            text = Path(folder, where["file"]).read_text() if where else output.stdout
            if where.get("result") == "mises":
                responses[name] = largest_mises(text)
                continue
            pattern = where.get("pattern", rf"^{name}\s*=\s*(\S+)")
            responses[name] = float(re.findall(pattern, text, re.MULTILINE)[-1])
    return responses


def largest_mises(printed: str) -> float:
    """The largest von Mises stress in the text of CalculiX's .frd file, or of its .dat file."""
    if nodal := printed.partition(" -4  STRESS")[2].partition("\n -3")[0]:
        rows = [re.findall(".{12}", line[13:]) for line in re.findall(r"(?m)^ -1.*", nodal)]
    else:
        rows = [line.split()[2:8] for line in printed.splitlines() if re.match(r" +\d", line)]
    normal, shear = np.split(np.array(rows, float), 2, axis=1)
    squares = (normal - np.roll(normal, 1, axis=1)) ** 2 / 2 + 3 * shear**2
    return float(np.sqrt(squares.sum(axis=1).max()))


def run_netlist(problem: rf.Problem, point: Point) -> Point:
    assert problem.netlist
    deck = problem.netlist.path.read_text()
    seeded = re.sub(r"repeat \d+", f"setseed {point['seed']}\nrepeat 1", deck)
    text = subprocess.run(["ngspice", "-b"], input=seeded, capture_output=True, text=True).stdout
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+) = (\S+)$", text)}


def simulator_of(problem: rf.Problem) -> Callable[[Point], Point]:
    simulator = tomllib.loads(Path("study.toml").read_text("utf-8"))["simulator"]
    if "python" in simulator:
        path, function = simulator["python"].split(":")
        return runpy.run_path(path)[function]
    return partial(run_program, simulator, list(problem.specs))


def draw(
    problem: rf.Problem, runs: int, corners: Path | None, seed: int
) -> tuple[list[Point], Any]:
    """Random points and their importance weights.

    With a file of `corners`, four fifths of the points lie round those, and the rest come from the
    factors' distribution at twice its width.
    """
    names = list(problem.factors)
    marginals = list(problem.factors.values())
    correlation = np.eye(len(names))
    for pair, value in problem.correlations.items():
        i, j = map(names.index, pair)
        correlation[i, j] = correlation[j, i] = value
    parts = [production := stats.multivariate_normal(cov=correlation)]
    if corners:
        rows = csv.DictReader(corners.read_text("utf-8-sig").splitlines())
        shares = [[problem.factors[name].cdf(float(row[name])) for name in names] for row in rows]
        parts = [stats.multivariate_normal(z, correlation) for z in stats.norm.ppf(shares)] * 4
        parts += [stats.multivariate_normal(cov=4 * correlation)] * len(shares)
    rng = np.random.default_rng(seed)
    counts = rng.multinomial(runs, [1 / len(parts)] * len(parts))
    z = np.vstack([part.rvs(count, rng) for part, count in zip(parts, counts, strict=True)])
    weights = production.pdf(z) / np.mean([part.pdf(z) for part in parts], axis=0)
    x = [
        marginal.ppf(stats.norm.cdf(np.clip(row, -8, 8)))
        for marginal, row in zip(marginals, z.T, strict=True)
    ]
    return [dict(zip(names, row, strict=True)) for row in np.transpose(x).tolist()], weights


def passes(problem: rf.Problem, simulate: Callable[[Point], Point], part: Point) -> bool:
    """Whether a part meets its specs at every condition. A limit is a number or a factor's name."""
    for case in range(len(problem.conditions)):
        got = simulate(part | problem.conditions.settings(case))
        for name, spec in problem.specs.items():
            low, high = (
                part.get(str(limit), bound)
                for limit, bound in zip((spec.min, spec.max), spec.bounds, strict=True)
            )
            if not (spec.is_open or low <= got[name] <= high):
                return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("runs", type=int)
    parser.add_argument("--corners", type=Path)
    parser.add_argument("--table", type=Path)
    options = parser.parse_args()
    problem = rf.Problem.load("study.toml")
    if problem.netlist:  # ngspice makes the draws itself, from the deck as it was written
        points = [{"seed": seed + 1} for seed in range(options.runs)]
        weights = 1.0
        simulate: Callable[[Point], Point] = partial(run_netlist, problem)
    else:
        points, weights = draw(problem, options.runs, options.corners, seed=options.runs)
        simulate = simulator_of(problem)
    if options.table:
        cases = [problem.conditions.settings(case) for case in range(len(problem.conditions))]
        rows = [point | case | simulate(point | case) for point in points for case in cases]
        lines = [",".join(rows[0]), *(",".join(map(written, row.values())) for row in rows)]
        options.table.write_text("\n".join(lines) + "\n")
        return
    with ThreadPoolExecutor(2) as pool:
        terms = weights * ~np.array([*pool.map(partial(passes, problem, simulate), points)])
    reach = 1.645 * terms.std() / np.sqrt(options.runs)
    risk, low, high = (float(f"{terms.mean() + side * reach:.4g}") for side in (0, -1, 1))
    method = "importance sampling" if options.corners else "brute force"
    print(
        json.dumps({"method": method, "runs": options.runs, "risk": risk, "interval": [low, high]})
    )


if __name__ == "__main__":
    main()
