"""All benchmark problems: the public ones, the paper's three, and our own."""

import numpy as np
from scipy import stats
from scipy.special import ndtr

import riskfield as rf
from benchmarks.public import PROBLEMS as PUBLIC
from benchmarks.public import Problem as Case

QUADRIC = np.array([4.0, 4.2, 4.4, 4.6, 4.8])
BELL_CENTRES = np.array(
    [
        [0.4889, 0.6241, 0.6791, 0.3955, 0.3674],
        [0.5870, 0.4139, 0.3091, 0.2638, 0.7588],
        [0.7637, 0.5588, 0.1838, 0.4980, 0.5179],
        [0.2318, 0.3963, 0.7051, 0.5586, 0.7566],
        [0.5806, 0.2989, 0.7137, 0.3605, 0.7185],
        [0.3805, 0.3022, 0.2945, 0.2598, 0.4635],
        [0.1684, 0.7401, 0.8728, 0.3555, 0.1788],
        [0.7885, 0.5891, 0.4363, 0.5497, 0.3530],
        [0.8601, 0.3204, 0.6636, 0.9056, 0.6854],
        [0.2995, 0.8727, 0.3751, 0.7984, 0.8168],
    ]
)
BELL_WIDTHS = np.array([6259, 6297, 6292, 6299, 6298, 6258, 6304, 6300, 6318, 6318]) / 1e4
_PAPER = "Oger, Lesigne and Leduc"


def quadric(x):
    return np.sqrt(x**2 @ QUADRIC)


def bell(x):
    heights = [
        np.exp(-((x - centre) ** 2).sum(axis=1) / (2 * width**2))
        / (np.sqrt(2 * np.pi) * width) ** 5
        for centre, width in zip(BELL_CENTRES, BELL_WIDTHS, strict=True)
    ]
    return np.max(heights, axis=0)


def sine(*waves):
    """The paper's sine, with this many whole waves along each factor."""
    return Case(
        [stats.uniform()] * len(waves),
        lambda x: 0.8 - np.sin(2 * np.pi * x @ np.array(waves)),
        0.5 - np.arcsin(0.8) / np.pi,
        _PAPER,
    )


def hidden(seen, seen_beta, unseen, unseen_beta, steepness):
    """A gentle linear mode, and a steep one at right angles that shows only near its own limit."""
    seen, unseen = (np.array(v) / np.linalg.norm(v) for v in (seen, unseen))
    assert abs(seen @ unseen) < 1e-12
    return Case(
        [stats.norm()] * len(seen),
        lambda x: np.minimum(seen_beta - x @ seen, steepness * (unseen_beta - x @ unseen)),
        1 - ndtr(seen_beta) * ndtr(unseen_beta),
        "ours",
    )


def _bent(x):
    """Factors 2 to 5 of the fifty, as they add to the first."""
    return (
        x @ [0.8, 0.6, 0.5, 0.4]
        + 0.08 * x[:, 0] ** 2
        + 0.1 * x[:, 1] * x[:, 2]
        + 0.2 * np.sin(x[:, 3])
    )


def _fifty(limit=5.35, faint=0.01):
    """Five factors matter, mildly nonlinear, and 45 add a little. The truth is by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    grid = np.reshape(np.meshgrid(*[nodes] * 4), (4, -1)).T
    mass = np.prod(np.meshgrid(*[weights / weights.sum()] * 4), axis=0).ravel()
    return Case(
        [stats.norm()] * 50,
        lambda x: limit - x[:, 0] - _bent(x[:, 1:5]) - faint * x[:, 5:].sum(axis=1),
        mass @ ndtr((_bent(grid) - limit) / np.sqrt(1 + 45 * faint**2)),
        "ours",
    )


FIFTY = _fifty()
PAPER = {
    "quadric": Case([stats.uniform(-1, 2)] * 5, lambda x: quadric(x) - 1.9, 0.1008175, _PAPER),
    "sine": sine(1, -1, 2),
    "bell": Case([stats.uniform()] * 5, lambda x: 0.1 - bell(x), 4.34768e-3, _PAPER),
}
HIDDEN = {
    "hidden_2": hidden([1, 1], 3.0, [1, -1], 3.0, 10),
    "hidden_3": hidden([1, 2, 0], 3.8, [0, 0, -1], 3.7, 8),
    "hidden_4": hidden([1, 1, 1, 1], 2.6, [1, -1, 1, -1], 2.7, 6),
    "hidden_6": hidden([3, 2, 1, 1, 0, 0], 3.2, [0, 0, 0, 0, 1, 0], 3.2, 8),
}
CASES = {**PUBLIC, **PAPER, **HIDDEN}
# A third of the problems, on which no search was run while the defaults were tuned.
SET_ASIDE = frozenset(
    {"RP8", "RP22", "RP33", "RP55", "RP107", "four_branch_rare", "truss_23", "damped_15"}
    | {"rs_bar", "rs_quadratic", "hidden_3"}
)


def names(case):
    return [f"x{i:03}" for i in range(case.dim)]


def as_problem(case):
    return rf.Problem(dict(zip(names(case), case.inputs, strict=True)), {"g": rf.Spec(min=0)})


def as_simulator(case):
    return lambda point: {"g": float(case.g(np.array([[point[n] for n in names(case)]]))[0])}


def sobol_points(case, count, seed):
    cube = stats.qmc.Sobol(case.dim, rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    return np.column_stack([law.ppf(row) for law, row in zip(case.inputs, cube.T, strict=True)])


def as_table(case, x):
    return {**dict(zip(names(case), x.T, strict=True)), "g": case.g(x)}
