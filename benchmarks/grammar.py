"""Studies drawn at random from a grammar of features, so that nobody chooses the cases.

Every factor is standard normal, and a study depends on them only through a few projections. Its
true risk comes from importance sampling in those, with no use of riskfield.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import stats

import riskfield as rf

SIZES = {2: 4, 3: 5, 5: 5, 8: 3, 14: 1.5, 30: 0.5, 60: 1.5, 120: 0.5, 300: 0.25}  # and their odds
CONDITIONS = [{"t": [-1, 0, 1]}, {"t": [-1, 1], "v": [0, 1]}, {"corner": ["ff", "tt", "ss"]}]
KINDS = [{"plain": 0.7, "thin": 0.3}, {0: 0.6, 1: 0.35, 2: 0.05}]
CHANCES = {"conditions": 0.3, "discrete": 0.2, "formula": 0.25, "scatter": 0.2, "edited": 0.15}
SHAPES = {None: 0.64, "flag": 0.12, "plateau": 0.12, "missing": 0.12}
SECOND = {None: 0.5, "flat mode": 0.3, "curved mode": 0.2}
HELPERS = {None: 0.6, "revision": 0.2, "cheap model": 0.2}
WIDER, POWER = 1.9, 18


def pick(rng, odds):
    return list(odds)[rng.choice(len(odds), p=np.array([*odds.values()]) / sum(odds.values()))]


def unit(vector):
    return vector / np.linalg.norm(vector)


@dataclass
class Drawn:
    """One study. Its first way to fail is in the response y, and its second may be anywhere."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, 77])
        self.size = size = pick(rng, SIZES)
        self.has = {name for name, chance in CHANCES.items() if rng.random() < chance}
        self.has |= {pick(rng, SHAPES), pick(rng, SECOND)} - {None}
        self.has_second = bool(self.has & SECOND.keys())
        self.conditions = CONDITIONS[rng.integers(3)] if "conditions" in self.has else {}
        self.kinds = KINDS[rng.integers(2)] if "discrete" in self.has else {0: 1}
        self.cases = [
            dict(zip(self.conditions, own, strict=True))
            for own in product(*self.conditions.values())
        ]
        slopes = rng.permutation(
            rng.choice([-1, 1], size) / np.arange(1, size + 1) ** rng.uniform(0.8, 2)
        )
        sparse = rng.permutation(size) < rng.choice([1, 2, 4, size])
        hidden, across = unit(rng.standard_normal(size) * sparse), unit(rng.standard_normal(size))
        self.axes = np.array(
            [unit(slopes), *np.eye(size)[np.argsort(-np.abs(slopes))[:2]], hidden, across]
        )
        self.twist, self.bend = (
            rng.uniform(-0.08, 0.08),
            rng.uniform(-0.1, 0.15) * ("curved mode" in self.has),
        )
        self.scatter = rng.uniform(0.15, 0.5) * ("scatter" in self.has)
        self.by_strength = "formula" in self.has and "flag" not in self.has and rng.random() < 0.4
        self.through = rng.choice(["y", "flag", "missing"])
        self.only_at = (
            self.cases[rng.choice([0, -1])] if self.conditions and rng.random() < 0.6 else None
        )
        self.has |= {"one condition"} if self.has_second and self.only_at else set()
        self.has.add("many factors" if size > 50 else "few factors")
        self.aim, self.first_share = 10 ** rng.uniform(-4.7, -2.7), rng.choice([0.01, 0.01, 0.5])
        self.edit = rng.choice(["limit", "max_risk", "condition" if self.conditions else "limit"])
        self._draw_helper(np.random.default_rng([self.seed, 78]))

    def _draw_helper(self, rng):
        """It is kinder than the true model, mostly lacks the second way, and may be unrelated."""
        self.has |= {pick(rng, HELPERS)} - {None}
        self.helper_axes = self.axes * rng.normal(0.85, 0.1, self.size)
        self.helper_axes[3:] *= rng.random() < 0.3
        if rng.random() < 0.2:
            self.helper_axes = self.helper_axes[:, rng.permutation(self.size)]

    def _heights(self, p, kind, noise, case):
        """Of the two ways to fail, from the projections p."""
        hot = (
            case.get("t", 0)
            + 0.5 * case.get("v", 0)
            + {"ff": -1, "ss": 1}.get(case.get("corner"), 0)
        )
        first = p[0] * (1 + 0.1 * hot) + self.twist * p[1] * p[2] + 0.3 * hot + 0.5 * kind
        second = p[3] + self.bend * p[4] ** 2 - 50 * (self.only_at not in (None, case))
        return first + self.scatter * (1 + 0.4 * hot) * noise, second

    @cached_property
    def _solved(self):
        """The two thresholds, and the true risk."""
        cube = stats.qmc.Sobol(8, rng=0).random_base2(POWER).T + 2**-31
        z = WIDER * stats.norm.ppf(cube[:7])
        root = np.linalg.qr(self.axes.T, mode="r")  # the projections' own few coordinates
        used = [*range(len(root)), *[5] * bool(self.scatter), *[6] * self.by_strength]
        weights = np.exp(-(z[used] ** 2).sum(axis=0) * (1 - WIDER**-2) / 2)
        weights /= weights.sum()
        kind = np.searchsorted(np.cumsum([*self.kinds.values()]), cube[7] * (1 - 1e-9))
        heights = [self._heights(root.T @ z[: len(root)], kind, z[5], case) for case in self.cases]
        first, second = np.max(heights, axis=0)
        first -= 0.4 * z[6] * self.by_strength

        def threshold(values, risk):
            order = np.argsort(-values)
            return values[order[np.searchsorted(np.cumsum(weights[order]), risk)]]

        top = threshold(first, self.aim * (self.first_share if self.has_second else 1))
        other = threshold(second, self.aim) if self.has_second else np.inf
        return top, other, float(weights @ ((first > top) | (second > other)))

    @property
    def truth(self):
        return self._solved[2]

    def problem(self, earlier=False):
        """The question; or the one that was asked before it, if it is `edited`."""
        top = self._solved[0] + 1.5 * (earlier and self.edit == "limit")
        factors = {f"x{i}": stats.norm() for i in range(self.size)}
        factors |= {"kind": self.kinds} if "discrete" in self.has else {}
        missing = (
            "fail"
            if "missing" in self.has or (self.has_second and self.through == "missing")
            else None
        )
        specs, formulas = {"y": rf.Spec(max=10 + top, missing=missing)}, {}
        if "flag" in self.has:
            specs = {"y": rf.Spec(equals=True, missing=missing)}
        elif self.by_strength:
            factors["strength"] = stats.norm(10 + top, 0.4)
            specs = {"y": rf.Spec(max="strength", missing=missing)}
        elif "formula" in self.has:
            formulas = {"y": "high - low"}
        if self.has_second and self.through == "flag":
            specs["works"] = rf.Spec(equals=True)
        conditions = self.conditions
        if earlier and self.edit == "condition":
            conditions = {
                name: values[:-1] if i == 0 else values
                for i, (name, values) in enumerate(conditions.items())
            }
        return rf.Problem(factors, specs, conditions=conditions, formulas=formulas)

    def simulator(self, helper=False):
        """The true model; or its earlier revision, which is also its cheap model."""
        rng, (top, other, _) = np.random.default_rng([self.seed, *[1] * helper]), self._solved
        axes = self.helper_axes if helper else self.axes

        def simulate(point):
            p = axes @ [point[f"x{i}"] for i in range(self.size)]
            kind = list(self.kinds).index(point.get("kind", 0))
            case = {name: point[name] for name in self.conditions}
            y, second = self._heights(p, kind, rng.normal(), case)
            if self.through == "y":  # steep, and so unseen until it is near its limit
                y = max(y, top + 3 * (second - other) + 1.5 * self.by_strength * (second > other))
            y = max(y, 0) if "plateau" in self.has else y
            is_lost = self.through == "missing" and second > other
            if is_lost or ("missing" in self.has and y > top and not self.by_strength):
                y = np.nan
            shared = 2 * p[1] + 2 * self.scatter * rng.normal()
            found = {"y": 10 + y, "high": 10 + y + shared, "low": shared}
            if "flag" in self.has:
                found = {"y": np.nan if np.isnan(y) else bool(y <= top)}
            return found | {"works": bool(second <= other)}

        return simulate
