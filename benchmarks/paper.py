"""The paper's figures, with its own model: `python -m benchmarks.paper`. Plots go to docs/."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import riskfield as rf
from benchmarks.common import PICTURES, heading, in_parallel, row
from benchmarks.problems import PAPER, as_problem, as_table, quadric, sobol_points

SIZES, SEEDS = (10, 30, 60, 100, 200, 300, 600, 1000), range(10)
BLUE, ORANGE = "#0072B2", "#E69F00"


def five_points():
    x, y, grid = [-4, -3, -1, 0, 2], [-2, 0, 1, 2, -1], np.linspace(-5, 5, 401)
    figure = Figure((6, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="x", ylabel="y")
    for kind, colour in ((rf.StudentField, BLUE), (rf.GaussianField, ORANGE)):
        law = kind.fit(x, y, lengths=1, shape=2).predict(grid)
        reach, name = stats.t.ppf(0.95, law.df) * law.scale, kind.__name__.removesuffix("Field")
        band = law.loc - reach, law.loc + reach
        axes.fill_between(grid, *band, color=colour, alpha=0.35, lw=0, label=f"{name}, 90%")
    axes.plot(grid, law.loc, "k", x, y, "ko")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(PICTURES / "five-points.png", dpi=110)


def prediction_error(runs, seed):
    """The relative error's mean and 90th percentile over the quadric's domain."""
    x, new = sobol_points(PAPER["quadric"], runs, seed), sobol_points(PAPER["quadric"], 4096, 99)
    error = np.abs(rf.StudentField.fit(x, quadric(x)).predict(new).loc / quadric(new) - 1)
    return error.mean(), np.quantile(error, 0.9)


def error_study():
    cases = [(runs, seed) for runs in SIZES for seed in SEEDS]
    found = np.reshape(list(in_parallel(prediction_error, cases)), (len(SIZES), -1, 2))
    medians = np.median(found, axis=1)
    heading("Runs", "Mean relative error", "90th percentile")
    for runs, errors in zip(SIZES, medians, strict=True):
        row(runs, *(f"{error:.2%}" for error in errors))
    figure = Figure((6, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="Runs", ylabel="Relative error")
    axes.loglog(SIZES, medians[:, 1], "o-", color=BLUE, label="90th percentile")
    axes.loglog(SIZES, medians[:, 0], ".--", color=BLUE, label="Mean")
    axes.loglog([10, 100, 1000], [0.42, 0.019, 0.0021], "kx", ms=10, label="The paper's percentile")
    axes.legend(frameon=False)
    figure.savefig(PICTURES / "prediction-error.png", dpi=110)


def risks(name, runs, seed):
    """The mean and the interval, by the model and by brute force."""
    case = PAPER[name]
    table = as_table(case, sobol_points(case, runs, seed))
    result = rf.assess(as_problem(case), table, seed=seed, method="mle")
    return [(law.mean(), *law.shortest_interval()) for law in (result.risk, result.brute_force)]


def convergence():
    figure = Figure((10, 3.2), layout="constrained")
    heading("Problem", "Runs", *["Error", "Width", "Covered"], "Brute force: error", "Width")
    for axes, (name, case) in zip(figure.subplots(1, 3), PAPER.items(), strict=True):
        cases = [(name, runs, seed) for runs in SIZES for seed in SEEDS]
        found = np.reshape(list(in_parallel(risks, cases)), (len(SIZES), len(SEEDS), 2, 3))
        mean, low, high = found.T  # each is (ways, seeds, sizes)
        error, width = np.median([np.abs(mean / case.pf - 1), high - low], axis=2)
        covered = ((low <= case.pf) & (case.pf <= high)).sum(axis=1)
        for i, runs in enumerate(SIZES):
            model, brute = ((f"{error[way, i]:.1%}", width[way, i]) for way in (0, 1))
            row(name, runs, *model, f"{covered[0, i]} of {len(SEEDS)}", *brute)
        for way, label, colour in ((1, "Brute force", ORANGE), (0, "Model", BLUE)):
            middle, *band = np.median([mean[way], low[way], high[way]], axis=1)
            axes.fill_between(SIZES, *band, color=colour, alpha=0.3, lw=0)
            axes.semilogx(SIZES, middle, "--" if way else "-", color=colour, label=label)
        axes.axhline(case.pf, color="k", ls=":", label="Truth")
        axes.set(title=name, xlabel="Runs", ylabel="Risk", ylim=(0, min(0.5, 4 * case.pf)))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right", frameon=False)
    figure.savefig(PICTURES / "convergence.png", dpi=100)


if __name__ == "__main__":
    five_points()
    error_study()
    convergence()
