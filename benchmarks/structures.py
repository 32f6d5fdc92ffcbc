"""Code checks, fields, service life and causes: `python -m benchmarks.structures PART`."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import riskfield as rf
from benchmarks.common import answered, heading, in_parallel, measured, row
from benchmarks.public import gumbel, lognormal
from riskfield.core.wording import risk_words
from riskfield.problem.marginal import Marginal


def uniform(mean, std):
    return stats.uniform(mean - std * 3**0.5, 2 * std * 3**0.5)


def combination(z, first, second):
    laws = [lognormal(1, 0.15), stats.norm(1, 0.1), gumbel(first, 0.2), gumbel(second, 0.4)]
    return laws, lambda r, g, p, q: z * r - (0.4 * g + 0.6 * p + 0.3 * q), {}


def flood(flow, friction, below, above):
    return 58.5 - below - (flow / (friction * 300 * np.sqrt((above - below) / 5000))) ** 0.6


# Each has its factors, its margin, and the correlations of its normal scores.
PUBLISHED = {
    "PySTRA, introduction": (
        [lognormal(500, 100), stats.norm(2000, 400), uniform(5, 0.5)],
        lambda a, b, c: 1.7 - b / (1000 * c) - (a / (200 * c)) ** 2,
        {(0, 1): 0.303, (0, 2): 0.2067, (1, 2): 0.2047},
    ),
    "PySTRA, extreme values": (
        [stats.norm(500, 100), stats.genextreme(0.1, 200, 50)],
        lambda a, b: a - b - 50,
        {},
    ),
    "PySTRA, sensitivity": (
        [lognormal(5, 5), lognormal(1, 1)],
        lambda r, s: r - s,
        {(0, 1): 0.585},
    ),
    "PySTRA, load combination": (
        [lognormal(2, 0.15), stats.norm(1, 0.1), gumbel(1, 0.2), gumbel(0.77, 0.4)],
        lambda r, g, p, q: r - (0.4 * g + 0.8 * p + 0.2 * q),
        {},
    ),
    "PySTRA, calibration 1": combination(3.0431, 1, 0.77),
    "PySTRA, calibration 2": combination(3.0477, 0.89, 1),
    "PySTRA, model factors": (
        [lognormal(1, 0.05), lognormal(1, 0.1), *map(stats.norm, (60, 30, 10), (6, 3, 2))],
        lambda wr, ws, r, p, q: 1.2971 * wr * r - ws * (p + q),
        {},
    ),
    "OpenTURNS, axial beam": (
        [lognormal(3e6, 3e5), stats.norm(750, 50)],
        lambda r, f: r - f / (np.pi * 1e-4),
        {},
    ),
    "OpenTURNS, cantilever": (
        [
            stats.beta(0.9, 3.5, 65e9, 10e9),
            lognormal(300, 30),
            stats.uniform(2.5, 0.1),
            stats.beta(2.5, 4, 1.3e-7, 0.4e-7),
        ],
        lambda e, f, span, i: 0.3 - f * span**3 / (3 * e * i),
        {(2, 3): -0.2091},
    ),
    "OpenTURNS, flood": (
        [
            Marginal.of(stats.gumbel_r(1013, 558), low=0),
            stats.truncnorm(-4, np.inf, 30, 7.5),
            stats.uniform(49, 2),
            stats.uniform(54, 2),
        ],
        flood,
        {},
    ),
}


def by_form(laws, margin, matrix):
    """OpenTURNS' design point as normal scores, its index, and a generalised one by sampling."""
    import openturns as ot

    size, root = len(laws), np.linalg.cholesky(matrix)

    def at(u):
        z = np.clip(np.atleast_2d(u) @ root.T, -8, 8)
        return margin(*(law.ppf(ndtr(column)) for law, column in zip(laws, z.T, strict=True)))

    scale = abs(at(np.zeros(size))[0])
    function = ot.PythonFunction(size, 1, lambda u: at(np.array(u)) / scale)
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    solver = ot.Cobyla()
    solver.setMaximumCallsNumber(20_000)
    solver.setStartingPoint([0.0] * size)
    form = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Less(), 0.0))
    form.run()
    centre = np.array(form.getResult().getStandardSpaceDesignPoint())
    u = centre + 1.3 * (e := np.random.default_rng(0).standard_normal((400_000, size)))
    weights = 1.3**size * np.exp(((e**2).sum(axis=1) - (u**2).sum(axis=1)) / 2)
    return root @ centre, np.linalg.norm(centre), -ndtri(np.mean(weights * (at(u) < 0)))


def of_published(name):
    laws, margin, pairs = PUBLISHED[name]
    names, matrix = [f"x{i}" for i in range(len(laws))], np.eye(len(laws))
    for (i, j), value in pairs.items():
        matrix[i, j] = matrix[j, i] = value
    z, index, general = by_form(laws, margin, matrix)
    alphas = -np.linalg.solve(matrix, z)
    alphas /= np.linalg.norm(alphas)
    values = np.array([law.ppf(ndtr(score)) for law, score in zip(laws, z, strict=True)])
    stated = [float(law.ppf(0.05 if a > 0 else 0.95)) for law, a in zip(laws, alphas, strict=True)]
    problem = rf.Problem(
        dict(zip(names, laws, strict=True)),
        {"g": rf.Spec(min=0)},
        {(names[i], names[j]): value for (i, j), value in pairs.items()},
        characteristic=dict(zip(names, stated, strict=True)),
    )
    result = rf.Study(problem).run(lambda p: {"g": margin(*(p[n] for n in names))})
    point = result.corners[0]
    factors = np.where(alphas > 0, stated / values, values / stated)
    return [
        result.n_runs,
        f"{result.beta.value:.3f} ({general:.3f})",
        f"{point.sigma:.3f} ({index:.3f})",
        f"{np.abs([*point.alphas.values()] - alphas).max():.3f}",
        f"{np.abs([*point.partial_factors.values()] / factors - 1).max():.1%}",
    ]


def published():
    heading("Example", "Runs", "β", "First-order β", "Worst α", "Worst partial factor")
    cases = [(name,) for name in PUBLISHED]
    for (name,), cells in zip(cases, in_parallel(of_published, cases), strict=True):
        row(name, *cells)


def of_causes(seed):
    """The worst errors in a share and in a moved mean's risk, for a correlated linear problem."""
    rng = np.random.default_rng(seed)
    sizes = [rng.integers(2, 13), rng.integers(1, 4), 1]
    matrix, start = np.eye(sum(sizes)), 0
    for size in sizes:
        x = rng.random(size)
        block = np.exp(-((np.abs(x[:, None] - x) / rng.uniform(0.2, 1)) ** rng.choice([1, 2])))
        matrix[start : start + size, start : start + size] = 0.9999 * block + 1e-4 * np.eye(size)
        start += size
    slopes = rng.standard_normal(start) + rng.choice([0, 1])
    slopes /= np.sqrt(slopes @ matrix @ slopes)
    names, index = [f"x{i}" for i in range(start)], rng.uniform(2, 4)
    problem = rf.Problem(
        dict.fromkeys(names, stats.norm()),
        {"g": rf.Spec(max=index)},
        {
            (names[i], names[j]): matrix[i, j]
            for i in range(start)
            for j in range(i)
            if matrix[i, j]
        },
        formulas={"g": " + ".join(f"({a})*{name}" for a, name in zip(slopes, names, strict=True))},
    )
    found = {each.factor: each for each in rf.Study(problem).run(lambda _: {}).influences()}
    blocks = np.repeat(np.arange(3), sizes)
    together = np.bincount(blocks, slopes * (matrix @ slopes)) / np.bincount(blocks, slopes**2)
    shares = [found[name].share.value for name in names] - together[blocks] * slopes**2
    moved = [[found[n].mean_up.value, found[n].mean_down.value] for n in names]
    return np.abs(shares).max(), np.abs(
        moved / ndtr(np.outer(slopes, [0.5, -0.5]) - index) - 1
    ).max()


def causes():
    shares, means = np.array([*in_parallel(of_causes, [(seed,) for seed in range(100)])]).T
    heading("Problems", "Worst error in a share", "Worst error in a moved mean's risk")
    row(len(shares), f"{shares.max():.3f}", f"{means.max():.1%}")


def shown(result):
    return result.n_runs, risk_words(result.risk.mean(), *result.risk.bounds), result.verdict


def beam(seed, max_risk):
    """A beam's sag, with a smooth field of stiffness on 300 elements. Its risk is 1.59e-4."""
    x = (np.arange(300) + 0.5) / 30
    weights = x * (10 - x) / 2 * np.minimum(x, 10 - x) / 2 / 30
    problem = rf.Problem(
        {"EI": lognormal(5e4, 1.25e4), "q": gumbel(20, 2)},
        {"sag": rf.Spec(max=0.125)},
        fields={"EI": {"points": x, "length": 3}},
    )
    study = rf.Study(problem, seed=seed, max_risk=max_risk)
    return shown(study.run(lambda p: {"sag": p["q"] * (weights / p["EI"]).sum()}))


def member(seed, max_risk):
    """A member that weakens, under a yearly load. Its risk over 50 years is 0.179%."""
    problem = rf.Problem(
        {"R": lognormal(2.9, 0.29), "rate": lognormal(0.002, 0.0008), "Q": gumbel(1, 0.2)},
        {"resistance": rf.Spec(min="Q")},
        years=50,
        yearly=["Q"],
    )
    study = rf.Study(problem, seed=seed, max_risk=max_risk)
    return shown(study.run(lambda p: {"resistance": p["R"] * (1 - p["rate"] * p["year"])}))


def runs():
    heading("Problem", "Allowed risk", "Seed", "Runs", "Risk", "Verdict")
    for problem, allowed in ((beam, None), (beam, 1e-3), (member, None), (member, 5e-3)):
        cases = [(seed, allowed) for seed in range(4)]
        for (seed, _), cells in zip(cases, in_parallel(problem, cases), strict=True):
            row(problem.__name__, allowed or "", seed, *cells)


_SETTING_UP = """
import sys, numpy as np, riskfield as rf
from scipy import stats
points = np.random.default_rng(0).random((int(sys.argv[1]), 3))
field = {"points": points, "length": 0.3, "kernel": sys.argv[2]}
problem = rf.Problem({"t": stats.norm(10, 1)}, {"y": rf.Spec(max=1)}, fields={"t": field})
print(len(problem.factors), problem.fields["t"].kept)
"""


def sizes():
    heading("Kernel", "Points", "Seconds", "MB", "Modes, and their share")
    for kernel in ("gaussian", "exponential"):
        for count in (10_000, 100_000):
            done = measured(sys.executable, "-c", _SETTING_UP, count, kernel)
            row(kernel, count, done.seconds, done.megabytes, done.output.strip())


PLATE = """[factors]
p = { distribution = "gumbel", mean = 0.01, std = "10%" }
[factors.t]
distribution = "lognormal"
mean = 10
std = "5%"
field = { points = "plate.inp", set = "NALL", length = 700 }
[specs]
sag = { max = 1.3 }
[simulator]
command = ["ccx", "plate"]
templates = ["plate.inp"]
[simulator.responses]
sag = { file = "plate.dat", result = "displacement" }
"""
_CELLS = 45


def plate_deck():
    """A clamped square plate of 2,025 shells, with a thickness at each node."""
    side = _CELLS + 1
    grid = [(i * side + j + 1, i, j) for i in range(side) for j in range(side)]
    nodes = [f"{n}, {1000 * j / _CELLS:.3f}, {1000 * i / _CELLS:.3f}, 0" for n, i, j in grid]
    cells = [
        f"{n}, {n}, {n + 1}, {n + side + 1}, {n + side}" for n, *at in grid if max(at) < _CELLS
    ]
    edge = [f"{n}," for n, *at in grid if {0, _CELLS} & {*at}]
    return "\n".join(
        [
            *("*NODE, NSET=NALL", *nodes, "*ELEMENT, TYPE=S4, ELSET=EALL", *cells),
            *("*NSET, NSET=EDGE", *edge, "*BOUNDARY", "EDGE, 1, 3"),
            *("*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3"),
            *("*SHELL SECTION, ELSET=EALL, MATERIAL=STEEL, NODAL THICKNESS", "10"),
            *("*NODAL THICKNESS", "{{t.id}}, {{t}}"),
            *("*STEP", "*STATIC", "*DLOAD", "EALL, P, {{p}}", "*NODE PRINT, NSET=NALL", "U"),
            "*END STEP\n",
        ]
    )


def sag(thicknesses):
    """The plate's largest deflection under a unit pressure, from CalculiX alone."""
    lines = "\n".join(f"{node}, {t:.9g}" for node, t in enumerate(thicknesses, 1))
    with tempfile.TemporaryDirectory() as name:
        deck = plate_deck().replace("{{t.id}}, {{t}}", lines).replace("{{p}}", "1")
        (Path(name) / "plate.inp").write_text(deck)
        subprocess.run(["ccx", "plate"], cwd=name, capture_output=True, check=True)
        return np.linalg.norm(np.loadtxt(Path(name) / "plate.dat", skiprows=2)[:, 1:], axis=1).max()


def plate():
    """A verdict from the deck, beside importance sampling of the field's whole covariance."""
    x = np.linspace(0, 1000, _CELLS + 1)
    values, vectors = np.linalg.eigh(np.exp(-(((x[:, None] - x) / 700) ** 2)))
    root = np.kron(*[vectors * np.sqrt(values.clip(0))] * 2)  # the kernel is a product over axes
    shift = np.eye(len(root))[-1] * -2.2 * np.sign(root[0, -1])
    u = shift + np.random.default_rng(0).standard_normal((300, len(root)))
    fields = lognormal(10, 0.5).ppf(ndtr(u @ root.T))
    sags = np.array([*in_parallel(sag, [(each,) for each in fields])])
    limit = round(0.0165 * sag(np.full(len(root), 10.0)) * 1.15, 2)
    terms = gumbel(0.01, 0.001).sf(limit / sags) * np.exp(shift @ shift / 2 - u @ shift)
    mean, reach = terms.mean(), 1.645 * terms.std() / np.sqrt(len(u))
    heading("Allowed risk", "Runs", "Risk", "Verdict", "By importance sampling")
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "plate.inp").write_text(plate_deck())
        (path := Path(name) / "study.toml").write_text(PLATE.replace("1.3", str(limit)))
        for flags in ((), ("--beta", "2.7")):
            found, _ = answered("run", path, "--start-over", *flags)
            risk = risk_words(found["risk"]["mean"], *found["risk"]["interval"])
            sampled = risk_words(mean, mean - reach, mean + reach)
            row(found["max_risk"] or "", found["runs"], risk, found["verdict"], sampled)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (published, causes, runs, sizes, plate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
