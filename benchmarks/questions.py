"""Sobol indices, fragility curves and evidence: `python -m benchmarks.questions PART`."""

import argparse

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

import riskfield as rf
from benchmarks.common import heading, in_parallel, row
from benchmarks.public import gumbel, lognormal
from riskfield.core.wording import risk_words

G = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])


def ishigami():
    """Its factors, the function of their rows, and the first-order and total indices."""
    a, b, pi = 7, 0.1, np.pi
    first, joint = np.array([(1 + b * pi**4 / 5) ** 2 / 2, a**2 / 8, 0]), 8 * b**2 * pi**8 / 225
    return (
        [stats.uniform(-pi, 2 * pi)] * 3,
        lambda x: np.sin(x[0]) * (1 + b * x[2] ** 4) + a * np.sin(x[1]) ** 2,
        np.array([first, first + joint * np.array([1, 0, 1])]) / (first.sum() + joint),
    )


def sobols_g():
    parts = 1 / (3 * (1 + G) ** 2)
    whole = np.prod(1 + parts)
    return (
        [stats.uniform()] * len(G),
        lambda x: np.prod((np.abs(4 * x.T - 2) + G) / (1 + G), axis=1),
        np.array([parts, parts * whole / (1 + parts)]) / (whole - 1),
    )


def of_sobol(function, seed, runs=200):
    """The worst error of an index, the share of intervals that hold, and their mean width."""
    laws, response, truth = function()
    names = [f"x{i}" for i in range(len(laws))]
    chances = stats.qmc.Sobol(len(laws), rng=seed).random(256)[:runs].T
    x = np.array([law.ppf(column) for law, column in zip(laws, chances, strict=True)])
    problem = rf.Problem(dict(zip(names, laws, strict=True)), {"y": rf.Spec()})
    result = rf.assess(problem, dict(zip(names, x, strict=True)) | {"y": response(x)})
    found = {index.factor: index for index in result.sobol("y")}
    value, low, high = np.array(
        [[[*vars(getattr(found[n], kind)).values()] for kind in ("first", "total")] for n in names]
    ).T
    held = (low <= truth + 1e-9) & (truth <= high)
    return np.abs(value - truth).max(), held.mean(), (high - low).mean()


def sobol():
    heading("Function", "Seed", "Worst error", "Intervals that hold", "Their mean width")
    cases = [(function, seed) for function in (ishigami, sobols_g) for seed in range(5)]
    for (function, seed), found in zip(cases, in_parallel(of_sobol, cases), strict=True):
        row(function.__name__, seed, f"{found[0]:.3f}", f"{found[1]:.0%}", f"{found[2]:.3f}")


INTENSITIES = [0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.6]


def drift(point):
    """A frame that is elastic, and then softens."""
    x = point["im"] * point["mass"] / point["strength"]
    return {"drift": 0.01 * x + 0.02 * max(x - 0.8, 0) ** 2}


def fragile(seed):
    """The result of a fragility study, and each point's risk divided by the true one."""
    factors = {"mass": stats.lognorm(0.1), "strength": stats.lognorm(0.2)}
    problem = rf.Problem(factors, {"drift": rf.Spec(max=0.02)}, conditions={"im": INTENSITIES})
    result = rf.Study(problem, seed=seed).run(drift, each_condition=True)
    x = optimize.brentq(lambda x: drift({"im": x, "mass": 1, "strength": 1})["drift"] - 0.02, 1, 5)
    truth = ndtr(np.log(np.array(INTENSITIES) / x) / np.hypot(0.1, 0.2))
    return result, [risk.mean() for risk in result.condition_risks.values()] / truth


def fragility():
    heading("Seed", "Runs", "Worst error of a point")
    for seed in range(5):
        result, ratios = fragile(seed)
        row(seed, result.n_runs, f"{np.abs(ratios - 1).max():.1%}")


def cracks(point):
    """A crack's depth today and at the end of the life, by Paris' law with an exponent of 2."""
    rate = point["growth"] * point["stress"] ** 2
    return {"today": point["flaw"] * np.exp(rate), "final": point["flaw"] * np.exp(2.5 * rate)}


def capacity(point):
    return {"capacity": point["strength"] * point["area"]}


BAR = {"strength": lognormal(2.2, 0.3), "area": stats.norm(1, 0.05), "load": gumbel(1, 0.15)}
CRACK = {"flaw": lognormal(0.2, 0.08), "growth": lognormal(0.6, 0.15), "stress": stats.norm(1, 0.1)}
DETECTED = lognormal(0.6, 0.15)
# Each has its factors, simulator, spec and observations; and from sampled parts, each one's
# likelihood and its chance of failing.
EVIDENCE = {
    "A proof load": (
        *(BAR, capacity, {"capacity": rf.Spec(min="load")}, {"proof": "capacity > 1.9"}),
        lambda y: (y["capacity"] > 1.9, BAR["load"].sf(y["capacity"])),
    ),
    "An inspection that found nothing": (
        *(CRACK | {"seen": DETECTED}, cracks, {"final": rf.Spec(max=5)}, {"none": "today < seen"}),
        lambda y: (DETECTED.sf(y["today"]), y["final"] > 5),
    ),
    "A measured crack": (
        *(CRACK, cracks, {"final": rf.Spec(max=5)}, {"today": {"value": 0.5, "std": 0.1}}),
        lambda y: (stats.norm.pdf(y["today"], 0.5, 0.1), y["final"] > 5),
    ),
}


def with_evidence(name, seed, **goal):
    """The result given some evidence, and the risks by brute force: given it, and before it."""
    factors, simulate, specs, observed, judge = EVIDENCE[name]
    rng = np.random.default_rng(0)
    likelihood, failing = judge(simulate({n: f.rvs(4_000_000, rng) for n, f in factors.items()}))
    result = rf.Study(rf.Problem(factors, specs, observed=observed), seed=seed).run(
        simulate, **goal
    )
    return result, np.average(failing, weights=likelihood), failing.mean()


def _of_evidence(name, seed):
    result, truth, prior = with_evidence(name, seed, deadline=40)
    return (
        result.n_runs,
        risk_words(result.risk.mean(), *result.risk.bounds),
        f"{result.risk.mean() / truth:.3f}",
        f"{result.prior_risk.mean() / prior:.3f}",
        " ".join([result.stop_reason, *(warning.code for warning in result.warnings)]),
    )


def evidence():
    heading("Evidence", "Seed", "Runs", "Risk", "Over the true one", "The same before it", "End")
    cases = [(name, seed) for name in EVIDENCE for seed in range(4)]
    for case, cells in zip(cases, in_parallel(_of_evidence, cases), strict=True):
        row(*case, *cells)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sobol, fragility, evidence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
