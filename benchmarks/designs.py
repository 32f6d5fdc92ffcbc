"""Designs to optimise. A part fails where any of its margins is under 0."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

import riskfield as rf


@dataclass(frozen=True)
class Design:
    """`margins(p)` takes factors and variables by name. `best` is the optimum's objective."""

    variables: dict
    factors: dict
    margins: Callable
    cost: str
    max_risk: float
    best: float | None = None
    correlations: dict = field(default_factory=dict)

    def problem(self):
        count = len(self.margins(dict.fromkeys([*self.variables, *self.factors], 1.0)))
        specs = {f"g{i}": rf.Spec(min=0) for i in range(count)}
        return rf.Problem(
            self.factors,
            specs,
            self.correlations,
            variables=self.variables,
            optimise={"minimise": self.cost},
        )

    def simulate(self, point):
        return {f"g{i}": margin for i, margin in enumerate(self.margins(point))}

    def risk(self, design):
        """By sampling, from normal scores that are widened to reach the limits."""
        wider = 1 if self.max_risk > 0.01 else 1.5 if self.max_risk > 1e-4 else 2.4
        cube = stats.qmc.Sobol(len(self.factors), rng=0).random_base2(19) + 2**-31
        u = wider * stats.norm.ppf(cube)
        weights, names = np.exp(-(u**2).sum(axis=1) * (1 - wider**-2) / 2), list(self.factors)
        matrix = np.eye(len(names))
        for pair, value in self.correlations.items():
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = value
        chances = stats.norm.cdf(np.clip(np.linalg.cholesky(matrix) @ u.T, -8, 8))
        laws = (law if hasattr(law, "ppf") else law(design) for law in self.factors.values())
        parts = {name: law.ppf(own) for name, law, own in zip(names, laws, chances, strict=True)}
        fails = np.any(np.broadcast_arrays(*(g < 0 for g in self.margins(design | parts))), axis=0)
        return float(weights @ fails / weights.sum())


def about(variable, std):
    return lambda design: stats.norm(design[variable], std)


def choi_youn(p):
    a, b = p["a"], p["b"]
    second = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
    return a * a * b / 20 - 1, second - 1, 80 / (a * a + 8 * b + 5) - 1


def short_column(p):
    squash = p["width"] * p["depth"] * p["strength"]
    return (1 - 4 * p["moment"] / (squash * p["depth"]) - (p["force"] / squash) ** 2,)


def side_impact(point):
    a, b, c, e, f, g, h, i, j, p, q = (point[name] for name in "abcefghijpq")
    responses = [
        1.16 - .3717*b*e - .00931*b*p - .484*c*j + .01343*g*p,
        28.98 + 3.818*c - 4.2*a*b + .0207*f*p + 6.63*g*j - 7.7*h*i + .32*j*p,
        33.86 + 2.95*c + .1792*p - 5.057*a*b - 11*b*i - .0215*f*p - 9.98*h*i + 22*i*j,
        46.36 - 9.9*b - 12.9*a*i + .1107*c*p,
        .261 - .0159*a*b - .188*a*i - .019*b*h + .0144*c*f + .0008757*f*p + .08045*g*j
        + .00139*i*q + .00001575*p*q,
        .214 + .00817*f - .131*a*i - .0704*a*j + .03099*b*g - .018*b*h + .0208*c*i + .121*c*j
        - .00364*f*g + .0007715*f*p - .0005354*g*p + .00121*i*q,
        .74 - .61*b - .163*c*i + .001232*c*p - .166*h*j + .227*b*b,
        4.72 - .5*e - .19*b*c - .0122*e*p + .009325*g*p + .000191*q*q,
        10.58 - .674*a*b - 1.95*b*i + .02054*c*p - .0198*e*p + .028*g*p,
        16.45 - .489*c*h - .843*f*g + .0432*j*p - .0556*j*q - .000786*q*q,
    ]  # fmt: skip
    limits = 1, 32, 32, 32, 0.32, 0.32, 0.32, 4.01, 9.9, 15.69
    return [1 - response / limit for response, limit in zip(responses, limits, strict=True)]


_PANELS = (0.5, 1.5), (1.1, 1.35), (0.5, 1.5), (1, 1.5), (0.875, 2.625), (0.9, 1.2), (0.4, 1.2)
_SIGMA = np.sqrt(np.log1p(0.1**2))

PROBLEMS = {
    "choi_youn": Design(
        {"da": (0, 10), "db": (0, 10)},
        {"a": about("da", 0.3), "b": about("db", 0.3)},
        choi_youn,
        "da + db",
        0.0027,
        6.730,
    ),
    "short_column": Design(
        {"width": (5, 15), "depth": (15, 25)},
        {
            "force": stats.norm(500, 100),
            "moment": stats.norm(2000, 400),
            "strength": stats.lognorm(_SIGMA, scale=5 * np.exp(-(_SIGMA**2) / 2)),
        },
        short_column,
        "width * depth",
        0.00621,
        216.3,
        {("force", "moment"): 0.5},
    ),
    "side_impact": Design(
        {f"d{name}": ends for name, ends in zip("abcefgh", _PANELS, strict=True)},
        {name: about(f"d{name}", 0.03) for name in "abcefgh"}
        | {"i": stats.norm(0.345, 0.006), "j": stats.norm(0.192, 0.006)}
        | {"p": stats.norm(0, 10), "q": stats.norm(0, 10)},
        side_impact,
        "1.98 + 4.9*da + 6.67*db + 6.98*dc + 4.01*de + 1.78*df + 2.73*dh",
        0.1,
        25.196,
    ),
    # A resonance splits the designs into a stiff side and a better, narrow, soft side.
    "two islands": Design(
        {"dk": (1, 9), "dm": (1, 3)},
        {"k": about("dk", 0.1), "m": about("dm", 0.04), "drive": stats.norm(1.6, 0.04)},
        lambda p: (
            (np.sqrt(np.abs(p["k"] / p["m"])) - p["drive"]) ** 2 - 0.04,
            p["k"] - 0.8 * p["m"] - 0.3,
        ),
        "(dk - 3) ** 2 / 4 + dm",
        1e-3,
    ),
    "tie rod": Design(
        {"size": (8, 20)},
        {"d": about("size", 0.1), "load": stats.gumbel_r(20e3, 1500), "fy": stats.norm(355, 20)},
        lambda p: (p["fy"] - 4 * p["load"] / (np.pi * p["d"] ** 2),),
        "size",
        1e-6,
    ),
    "tolerances": Design(
        {"ta": (0.01, 0.1), "tb": (0.01, 0.1), "tc": (0.01, 0.1)},
        {name: lambda d, name=name: stats.norm(0, d[f"t{name}"]) for name in "abc"},
        lambda p: (0.25 - p["a"] - 2 * p["b"] + p["c"] - 3 * p["a"] * p["b"],),
        "1 / ta + 2 / tb + 3 / tc",
        1e-3,
    ),
    "stock sizes": Design(
        {"bars": {"low": 2, "high": 9, "step": 1}, "depth": (200, 500)},
        {"fy": stats.norm(500, 30), "load": stats.gumbel_r(90, 12)},
        lambda p: (p["bars"] * 314 * p["fy"] * (p["depth"] - 9 * p["bars"]) / 1e6 - p["load"],),
        "25 * bars + 0.4 * depth",
        1e-4,
    ),
}
