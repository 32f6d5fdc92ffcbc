"""OpenTURNS's FORM, and importance sampling after it, on `loop`'s public problems.

`python -m benchmarks.form LOG` also gives our figures, from the log of `benchmarks.loop`.
"""

import json
import sys
from pathlib import Path

import numpy as np
import openturns as ot
from scipy.special import ndtr

from benchmarks.common import heading, row
from benchmarks.public import PROBLEMS

STEP = 1e-4  # in σ, for forward differences: the cheapest gradient
MOST_SAMPLED = 20_000
VARIATION = 0.1 / 1.645  # ±10% at 90%, as riskfield's default


def solved(case):
    """Runs and the figure divided by the truth, after FORM and after sampling; or NaN."""
    size, runs = len(case.inputs), set()

    def margins(sample):
        u = np.array(sample)
        runs.update(map(tuple, u))
        shares = ndtr(np.clip(u, -8, 8)).T
        x = np.transpose([law.ppf(own) for law, own in zip(case.inputs, shares, strict=True)])
        return case.g(x)[:, None]

    function = ot.PythonFunction(size, 1, func_sample=margins)
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(STEP, function.getEvaluation()))
    response = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * size)
    for kind in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{kind}Error")(1e-3)
    form = ot.FORM(solver, ot.ThresholdEvent(response, ot.LessOrEqual(), 0))
    try:
        form.run()
    except (RuntimeError, TypeError):
        return [(len(runs), np.nan)] * 2
    first = len(runs), form.getResult().getEventProbability() / case.pf
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setMaximumCoefficientOfVariation(VARIATION)
    sampling.setBlockSize(50)
    sampling.setMaximumOuterSampling(MOST_SAMPLED // 50)
    sampling.run()
    return [first, (len(runs), sampling.getResult().getProbabilityEstimate() / case.pf)]


def main(log):
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(0)
    studies = map(json.loads, log.read_text().splitlines())
    ours = {s["name"]: s for s in studies if (s["way"], s["seed"]) == ("default", 0)}
    tools, found = ("FORM", "FORM and sampling", "riskfield"), []
    heading("Problem", "Factors", *(f"{tool}: runs, divided by truth" for tool in tools))
    for name, case in PROBLEMS.items():
        found.append([*solved(case), (ours[name]["runs"], ours[name]["ratio"])])
        row(name, len(case.inputs), *(f"{runs}, {ratio:.2f}" for runs, ratio in found[-1]))
    heading("Tool", "Median runs", "Within 10%", "Under half the truth", "No answer")
    for tool, (runs, ratios) in zip(tools, np.transpose(found, (1, 2, 0)), strict=True):
        counts = np.abs(ratios - 1) <= 0.1, ratios < 0.5, np.isnan(ratios)
        row(tool, f"{np.median(runs):g}", *(f"{own.sum()} of {len(own)}" for own in counts))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
