"""Problems whose responses are not smooth numbers, each with a risk from outside riskfield."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

import riskfield as rf
from benchmarks.common import widened


@dataclass(frozen=True)
class Awkward:
    """`respond(x, rng)` maps points (D, m) to responses, with NaN where there is none."""

    kind: str
    laws: list
    respond: Callable
    specs: dict
    exact: float | None = None
    late: bool = False  # written after the defaults were settled

    @property
    def names(self):
        return [f"x{i}" for i in range(len(self.laws))]

    def problem(self):
        return rf.Problem(dict(zip(self.names, self.laws, strict=True)), self.specs)

    def simulator(self, rng):
        def simulate(point):
            x = np.array([[point[name]] for name in self.names])
            return {name: y[..., 0].tolist() for name, y in self.respond(x, rng).items()}

        return simulate

    def draw(self, count, rng):
        return np.array([law.rvs(count, random_state=rng) for law in self.laws])

    def table(self, count, rng):
        """Random runs. Of several values, a table holds the worst."""
        x = self.draw(count, rng)
        columns = dict(zip(self.names, x, strict=True))
        for name, y in self.respond(x, rng).items():
            if y.ndim > 1:
                low, high = self.specs[name].bounds
                y = y[np.minimum(y - low, high - y).argmin(axis=0), np.arange(count)]
            columns[name] = y.tolist()
        return columns

    def risk(self, rng):
        values, weights = widened(self.laws, rng)
        return weights @ self.fails(np.array(values), rng)

    def fails(self, x, rng):
        failed = np.zeros(x.shape[1], bool)
        for name, y in self.respond(x, rng).items():
            spec, y = self.specs[name], np.atleast_2d(y)
            if spec.equals is not None:
                failed |= (y != spec.equals).any(axis=0)
            else:
                low, high = spec.bounds
                failed |= ~((y >= low) & (y <= high)).all(axis=0)
        return failed


def normals(count):
    return [stats.norm()] * count


def along(x, *weights):
    """A standard normal score along this direction."""
    return np.array(weights) @ x[: len(weights)] / np.linalg.norm(weights)


def noise(x, rng):
    return rng.standard_normal(x.shape[1])


def one(kind, laws, respond, exact=None, late=False, **spec):
    """A problem with one response."""
    laws = normals(laws) if isinstance(laws, int) else laws
    return Awkward(
        kind, laws, lambda x, rng: {"y": respond(x, rng)}, {"y": rf.Spec(**spec)}, exact, late
    )


def either(*betas):
    """The risk of independent ways to fail."""
    return 1 - np.prod(ndtr(betas))


PROBLEMS = {
    "flag": one("pass or fail", 2, lambda x, _: along(x, 1, -1) < 1.86, ndtr(-1.86), equals=True),
    "rare flag": one(
        "pass or fail", 3, lambda x, _: 1.0 * (along(x, 2, 1, -1) < 3.1), ndtr(-3.1), min=0.5
    ),
    "words, both sides": one(
        "pass or fail",
        3,
        lambda x, _: np.where(np.abs(along(x, 1, -1, 0.3)) < 2.6, "pass", "fail"),
        2 * ndtr(-2.6),
        equals="pass",
    ),
    "bent flag": one("pass or fail", 2, lambda x, _: x[0] + 0.25 * x[1] ** 2 < 3, equals=True),
    "flag beside a value": Awkward(
        "pass or fail",
        normals(4),
        lambda x, _: {"gain": 20 + along(x, 1, 1), "locks": x[2] - 0.3 * x[3] < 2.6},
        {"gain": rf.Spec(min=16.8), "locks": rf.Spec(equals=True)},
        either(3.2, 2.6 / np.hypot(1, 0.3)),
    ),
    "plastic strain": one(
        "plateau", 2, lambda x, _: np.maximum(along(x, 1, 0.6) - 1.7, 0), ndtr(-1.7), max=0
    ),
    "leak": one(
        "plateau",
        4,
        lambda x, _: np.maximum(along(x, 1, 2, -1, 1) - 1.5, 0) ** 2,
        ndtr(-3),
        max=2.25,
    ),
    "rail": one(
        "plateau", 3, lambda x, _: np.minimum(3.5 + 0.3 * x[0] - 0.1 * x[1] * x[2], 3.3), min=2.7
    ),
    "latch": one(
        "two levels",
        2,
        lambda x, _: (along(x, 1, -0.5) > 2.9) + 1e-6 * np.exp(x[1]),
        ndtr(-2.9),
        max=0.5,
    ),
    "snap": one(
        "two levels",
        3,
        lambda x, _: 1 + 0.1 * x[0] + 0.05 * x[2] + 2 * (along(x, 1, 1) > 2.5),
        ndtr(-2.5),
        max=2,
    ),
    "steep switch": one(
        "two levels", 3, lambda x, _: np.tanh(40 * (along(x, 1, 1, 2) - 2.4)), ndtr(-2.4), max=0
    ),
    "never switches": one(
        "missing",
        2,
        lambda x, _: np.where(along(x, 1, -1) > 1.86, np.nan, 100 + 6.7 * along(x, 1, 1)),
        either(1.86, 25 / 6.7),
        max=125,
        missing="fail",
    ),
    "slows, then stops": one(
        "missing",
        4,
        lambda x, _: np.where(x[0] + x[1] > 4, np.nan, np.exp(0.2 * along(x, 1, 1, 1, 1))),
        max=1.9,
        missing="fail",
    ),
    "mismatch": one(
        "scatter", 1, lambda x, r: x[0] + noise(x, r), 2 * ndtr(-2.6 / 2**0.5), min=-2.6, max=2.6
    ),
    "some scatter": one(
        "scatter",
        3,
        lambda x, r: along(x, 1, 2, 3) + 0.4 * noise(x, r),
        ndtr(-3 / 1.16**0.5),
        max=3,
    ),
    "scatter in a product": one(
        "scatter",
        2,
        lambda x, r: np.exp(0.3 * along(x, 1, 1) + 0.2 * noise(x, r)),
        ndtr(-0.85 / 0.13**0.5),
        max=np.exp(0.85),
    ),
    "three temperatures": one(
        "several values",
        2,
        lambda x, _: (
            along(x, 1, -1) * np.array([[1.1], [1], [0.9]]) + np.array([[0.9], [0], [-1.2]])
        ),
        min=-5,
        max=3.5,
        take="all",
    ),
    "hidden cliff": one(
        "hidden mode",
        4,
        lambda x, _: np.maximum(along(x, 1, 1), 3.6 + 10 * (x[3] - 2.6)),
        either(3.6, 2.6),
        max=3.6,
    ),
    "hidden stop": one(
        "hidden mode",
        5,
        lambda x, _: np.where(x[3] - x[4] > 4, np.nan, along(x, 1, 2, 1)),
        either(3.8, 4 / 2**0.5),
        max=3.8,
        missing="fail",
    ),
    "steepens": one(
        "hidden mode",
        3,
        lambda x, _: along(x, 1, 1, 1) + 8 * np.maximum(along(x, 1, 1, 1) - 3.2, 0),
        ndtr(-3.4),
        max=5,
    ),
}


# Written after the defaults were settled.
PROBLEMS |= {
    "settles in time": one(
        "pass or fail",
        [stats.lognorm(0.15), stats.lognorm(0.1), stats.uniform(0.9, 0.2)],
        lambda x, _: x[0] * x[1] / x[2] < 1.6,
        late=True,
        equals=True,
    ),
    "stable": one(
        "pass or fail",
        2,
        lambda x, _: np.where((3 + x[0]) * (3 + 0.7 * x[1]) > 1.5, "ok", "rings"),
        late=True,
        equals="ok",
    ),
    "gap closes": one(
        "plateau",
        [stats.norm(1, 0.1), stats.gumbel_r(0.5, 0.06), stats.norm(0.1, 0.03)],
        lambda x, _: 400 * np.maximum(x[1] + x[2] - x[0], 0),
        late=True,
        max=20,
    ),
    "clipped swing": one(
        "plateau",
        3,
        lambda x, _: np.clip(1.9 - 0.12 * x[0] + 0.1 * x[1] - 0.02 * x[2] ** 2, 0, 1.8),
        late=True,
        min=1.4,
    ),
    "buckles": one(
        "two levels",
        [stats.gumbel_r(100, 10), stats.norm(170, 9)],
        lambda x, _: np.where(x[0] > x[1], 60 + 0.2 * x[0], 0.02 * x[0]),
        late=True,
        max=10,
    ),
    "no start-up": one(
        "missing",
        3,
        lambda x, _: np.where(along(x, 1, 1, -2) > 2.5, np.nan, 5 + 0.2 * x[0] - 0.1 * x[1]),
        late=True,
        min=4.25,
        max=5.75,
        missing="fail",
    ),
    "remeshed": one(
        "scatter",
        4,
        lambda x, r: 300 + 20 * along(x, 3, 1, 1, 1) + x[0] ** 2 + 5 * noise(x, r),
        late=True,
        max=360,
    ),
    "even scatter": one(
        "scatter",
        2,
        lambda x, r: along(x, 1, 1) + r.uniform(-0.9, 0.9, x.shape[1]),
        late=True,
        min=-3,
    ),
    "four nodes": one(
        "several values",
        3,
        lambda x, _: np.array([x[0], x[0] + 0.3 * x[1], 0.5 + 0.8 * x[2], x[1] - 1]),
        late=True,
        max=3.1,
        take="all",
    ),
    "hidden leak": one(
        "hidden mode",
        3,
        lambda x, _: 0.3 * along(x, 1, -1) + np.exp(5 * (x[2] - 2.8)),
        late=True,
        max=1.05,
    ),
}
