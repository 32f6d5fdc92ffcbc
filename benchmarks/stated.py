"""Problems with conditions, formulas and discrete factors. Their risks are from sampling."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks.common import widened


@dataclass(frozen=True)
class Stated:
    """`respond(p)` and `bad(p, responses)` take arrays by name, at one condition."""

    kind: str
    factors: dict
    respond: Callable
    bad: Callable
    specs: dict
    conditions: dict = field(default_factory=dict)
    formulas: dict = field(default_factory=dict)
    unsimulated: tuple = ()
    late: bool = False
    exact = None

    @property
    def cases(self):
        return [
            dict(zip(self.conditions, v, strict=True)) for v in product(*self.conditions.values())
        ]

    def problem(self):
        return rf.Problem(
            self.factors, self.specs, conditions=self.conditions, formulas=self.formulas
        )

    def simulator(self, rng):
        return self.respond

    def draw(self, count, rng):
        return {
            name: rng.choice(list(law), count, p=list(law.values()))
            if isinstance(law, dict)
            else law.rvs(count, random_state=rng)
            for name, law in self.factors.items()
        }

    def fails_at(self, parts, case):
        return self.bad(parts | case, self.respond(parts | case))

    def risk(self, rng):
        values, weights = widened([*self.factors.values()], rng)
        return weights @ self.fails(dict(zip(self.factors, values, strict=True)), rng)

    def fails(self, parts, rng):
        return np.any([self.fails_at(parts, case) for case in self.cases], axis=0)

    def table(self, count, rng):
        """About so many rows: random parts, each at every condition."""
        count = max(count // len(self.cases), 5)
        parts = self.draw(count, rng)
        blocks = [parts | case | self.respond(parts | case) for case in self.cases]
        names = [name for name in blocks[0] if name not in self.unsimulated]
        return {
            n: np.concatenate([np.broadcast_to(b[n], count) for b in blocks]).tolist()
            for n in names
        }


def normals(names):
    return {name: stats.norm() for name in names}


def over(conditions, names, respond, late=False, **limits):
    """One response with plain limits, over conditions."""
    spec = rf.Spec(**limits)
    low, high = spec.bounds
    return Stated(
        "conditions",
        normals(names),
        lambda p: {"y": respond(**p)},
        lambda p, r: (r["y"] < low) | (r["y"] > high),
        {"y": spec},
        conditions,
        late=late,
    )


SPEED = {"ss": 1.12, "sf": 1.03, "tt": 1.0, "fs": 0.98, "ff": 0.9}
NINE = {"temp": [-40, 27, 125], "vdd": [1.62, 1.8, 1.98]}


def delay(a, b, c, d, temp, vdd, corner="tt"):
    overdrive = vdd - 0.45 * SPEED[corner] - 0.025 * a - 0.015 * b + 0.0006 * (temp - 27)
    return (
        SPEED[corner]
        * vdd
        / overdrive**1.3
        * ((temp + 273) / 300) ** 0.6
        * np.exp(0.02 * c + 0.01 * d)
    )


def crossing(a, b, c, temp, vdd):
    """Hot is worst at the nominal part, and cold in the tail."""
    return 0.008 * temp + 0.5 * (vdd - 1.8) + (a + 0.5 * b) * (0.6 - 0.004 * temp) + 0.1 * c


def shared(a, b, c, temp, vdd):
    """Hot and cold fail different parts, about as many each."""
    hot = (temp + 40) / 165
    return hot * a + (1 - hot) * b + 0.2 * c + 1.5 * (vdd - 1.8)


CONDITIONS = {
    "delay, 9": over(NINE, "abcd", delay, max=1.68),
    "delay, 45": over({"corner": list(SPEED)} | NINE, "abcd", delay, max=2.02),
    "worst in the tail, 9": over(NINE, "abc", crossing, max=2.3),
    "two share, 9": over(NINE, "abc", shared, max=3.2),
    "both sides, 15": over(
        {"temp": [-40, 0, 27, 85, 125], "load": [1, 2, 4]},
        "abc",
        lambda a, b, c, temp, load: a + 0.4 * b * c / load + 0.006 * (temp - 40) - 0.2 * load,
        min=-4.3,
        max=3.4,
    ),
}


def members(p):
    return {
        "g1": 1.5 - p["a"] + 0.1 * p["c"] ** 2,
        "g2": 1.2 - p["b"] - 0.3 * p["a"],
        "g3": 0.8 - 0.6 * p["c"] - 0.5 * p["b"],
    }


def system(*names):
    """It fails only if all its members do."""
    return Stated(
        "formulas",
        normals("abc"),
        lambda p: {name: members(p)[name] for name in names},
        lambda p, r: np.max([*r.values()], axis=0) < 0,
        {"system": rf.Spec(min=0)},
        formulas={"system": f"max({', '.join(names)})"},
    )


SYSTEMS = {"two members": system("g1", "g2"), "three members": system("g1", "g2", "g3")}

PROBLEMS = {
    **{name: CONDITIONS[name] for name in ("delay, 9", "worst in the tail, 9", "two share, 9")},
    "two members": SYSTEMS["two members"],
    "random strength": Stated(
        "formulas",
        {
            "load": stats.gumbel_r(180, 18),
            "depth": stats.norm(10, 0.3),
            "strength": stats.norm(355, 25),
        },
        lambda p: {"stress": 120 * p["load"] / p["depth"] ** 2},
        lambda p, r: r["stress"] > p["strength"],
        {"stress": rf.Spec(max="strength")},
        unsimulated=("strength",),
    ),
    "bolts": Stated(
        "discrete",
        {"n": {3: 0.1, 4: 0.9}, "r": stats.norm(10, 0.5), "load": stats.norm(25.5, 1.5)},
        lambda p: {"margin": p["n"] * p["r"] - p["load"]},
        lambda p, r: r["margin"] < 0,
        {"margin": rf.Spec(min=0)},
    ),
    "three makers": Stated(
        "discrete",
        {"maker": {"A": 0.6, "B": 0.1, "C": 0.3}} | normals("ab"),
        lambda p: {
            "y": p["a"] * np.where(p["maker"] == "B", 1.5, 1)
            + 0.5 * p["b"]
            + 0.4 * (p["maker"] == "C")
        },
        lambda p, r: r["y"] > 3.6,
        {"y": rf.Spec(max=3.6)},
    ),
}

# Written after the defaults were settled.
PROBLEMS |= {
    "bandgap, 10": over(
        {"temp": [-40, 0, 27, 85, 125], "vdd": [2.7, 3.6]},
        "abc",
        lambda a, b, c, temp, vdd: (
            1.2 + 0.004 * a + 4e-5 * b * (temp - 27) - 6e-7 * (temp - 40) ** 2 + 3e-4 * c * vdd
        ),
        late=True,
        min=1.18,
        max=1.22,
    ),
    "load cases, 3": over(
        {"load": ["wind", "snow", "both"]},
        "abc",
        lambda a, b, c, load: (
            {"wind": np.exp(0.3 * a), "snow": 1.2 + 0.25 * b, "both": 1.1 + 0.15 * (a + b)}[load]
            / (1 + 0.05 * c)
        ),
        late=True,
        max=2.2,
    ),
    "ratio of two": Stated(
        "formulas",
        normals("abc"),
        lambda p: {
            "on": np.exp(0.1 * p["a"]),
            "off": np.exp(0.5 * p["b"] + 0.3 * p["a"] - p["c"] / 9),
        },
        lambda p, r: r["on"] / r["off"] < 0.2,
        {"ratio": rf.Spec(min=0.2)},
        formulas={"ratio": "on / off"},
        late=True,
    ),
    "plies": Stated(
        "discrete",
        {"plies": {6: 0.03, 7: 0.17, 8: 0.8}, "t": stats.norm(1, 0.04), "f": stats.lognorm(0.15)},
        lambda p: {"sag": 512 * p["f"] / (p["plies"] * p["t"]) ** 3},
        lambda p, r: r["sag"] > 2.9,
        {"sag": rf.Spec(max=2.9)},
        late=True,
    ),
}
