"""Unedited decks on real kits, against native Monte Carlo: `python -m benchmarks.netlists`."""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import riskfield as rf
from benchmarks import benches
from benchmarks.common import answered, heading, logged, row
from riskfield.core.wording import risk_words
from riskfield.problem.loading import StudyFile
from riskfield.simulators.program import Program
from riskfield.study.equivalence.equivalence import check_netlist

STUDY = '[netlist]\nfile = "deck.cir"\n[specs]\ny = {{ max = {} }}\n{}'
PVT = """[conditions]
corner = ["typical", "ss", "ff", "sf", "fs"]
temp = [-40, 27, 125]
vdd = [3.0, 3.6]
"""
SIZES = """[variables]
win = { low = "4u", high = "60u" }
lin = { low = "0.5u", high = "4u" }
wload = { low = "4u", high = "16u" }
lload = { low = "0.5u", high = "4u" }
[optimise]
minimise = "2e12 * (win * lin + wload * lload)"
"""
IMPORTANCE_RUNS, QUANTILE_RUNS = 300, 100


def ngspice(folder, text):
    (folder / "now.cir").write_text(text)
    done = subprocess.run(["ngspice", "-b", "now.cir"], cwd=folder, capture_output=True, text=True)
    return np.array(re.findall(r"^y\s*=\s*(\S+)", done.stdout, re.M), dtype=float)


def native(folder, runs, more=""):
    """The deck in ngspice's own loop, and its seconds a run."""
    head, _, commands = (folder / "deck.cir").read_text().partition(".control\n")
    body, started = commands.partition("quit")[0], time.perf_counter()
    loop = f"repeat {runs}\nreset\n{body}destroy all\nend"
    y = ngspice(folder, f"{head}{more}.control\nsetseed 1\n{loop}\nquit\n.endc\n.end\n")
    return y, (time.perf_counter() - started) / runs


def rewritten(path, z):
    """At these draws (n, D)."""
    (deck,) = (program := Program.of(StudyFile.load(path))).decks
    points = (dict(zip(program.netlist.draws, own, strict=True)) for own in z.tolist())
    return np.array([[*ngspice(path.parent, deck.filled(p).decode()), np.inf][0] for p in points])


def ran(path, limit, more="", command="run", *flags):
    path.write_text(STUDY.format(limit, more))
    return answered(command, path, "--start-over", *flags)


def shown(found):
    return risk_words(found["risk"]["mean"], *found["risk"]["interval"])


def agreement(kit, bench, runs, sigmas):
    with tempfile.TemporaryDirectory() as name:
        benches.ALL[kit].write(folder := Path(name), bench)
        (path := folder / "study.toml").write_text(STUDY.format(1, ""))
        size, rng = rf.Problem.load(path).space.size, np.random.default_rng(0)
        check_netlist(StudyFile.load(path))
        theirs, each = native(folder, runs)
        started, ours = time.perf_counter(), rewritten(path, rng.standard_normal((runs, size)))
        figures = {
            "draws": size,
            "seconds": [each, (time.perf_counter() - started) / runs],
            "mean": (ours.mean() - theirs.mean()) / (theirs.std() * np.sqrt(2 / runs)),
            "spread": np.log(ours.std() / theirs.std()) * np.sqrt(runs),
        }
        if runs >= 1000:
            common, _ = ran(path, limit := theirs.mean() + 2.33 * theirs.std())
            count = rf.RiskDistribution.from_counts(int(np.sum(theirs > limit)), runs)
            figures["common"] = [
                common["runs"],
                shown(common),
                risk_words(count.mean(), *count.bounds),
            ]
        rare, seconds = ran(path, limit := theirs.mean() + sigmas * theirs.std())
        centre = np.array([*rare["corners"][0]["point"].values()])
        z = centre + rng.standard_normal((min(IMPORTANCE_RUNS, runs), size))
        terms = (rewritten(path, z) > limit) * np.exp(centre @ centre / 2 - z @ centre)
        mean, reach = terms.mean(), 1.645 * terms.std() / np.sqrt(len(z))
        figures["rare"] = [rare["runs"], shown(rare), risk_words(mean, mean - reach, mean + reach)]
        # Counting needs (1.645 / 0.1)² failures for ±10%. A rarer risk takes us no less time.
        return figures | {"faster": 16.45**2 / 1e-4 * each / seconds}


def agreements(options):
    settings = options.runs, options.sigmas
    cases = [(kit, bench, *settings) for kit in options.kits for bench in options.benches]
    found = logged(agreement, cases, options.log)
    heading(
        "Kit", "Bench", "Draws", "Runs each", "Mean", "Spread", "Seconds a run, theirs and ours"
    )
    for own in found:
        row(
            *own["key"][:2],
            own["draws"],
            own["key"][2],
            own["mean"],
            own["spread"],
            "{:.2f}, {:.2f}".format(*own["seconds"]),
        )
    heading("Kit", "Bench", "Runs", "Risk", "By sampling", "Times as fast, at 1e-4")
    for own in found:
        for key in ("common", "rare"):
            if key in own:
                row(*own["key"][:2], *own[key], round(own["faster"]) if key == "rare" else "")


def confirmed(kit, bench, runs):
    """`--confirm 200` at a limit two deviations out, beside a count of native runs."""
    with tempfile.TemporaryDirectory() as name:
        benches.ALL[kit].write(folder := Path(name), bench)
        y, _ = native(folder, runs)
        limit = y.mean() + 2 * y.std()
        found, _ = ran(folder / "study.toml", limit, "", "run", "--confirm", 200)
        ours, theirs = found["confirmed"], rf.RiskDistribution.from_counts(sum(y > limit), len(y))
        counts = (ours["mean"], *ours["interval"]), (theirs.mean(), *theirs.bounds)
        return {"row": [shown(found), *(risk_words(*count) for count in counts), ours["agrees"]]}


def confirmations(options):
    cases = [(kit, bench, options.runs) for kit in options.kits for bench in options.benches]
    heading("Kit", "Bench", "Native runs", "The model", "Confirmed", "Native count", "No clash")
    for own in logged(confirmed, cases, options.log):
        row(*own["key"], *own["row"])


def sampled_value(path, part, side, sigma):
    """By importance sampling round a part, in even steps along its direction."""
    centre, rng = np.array([*part.values()]), np.random.default_rng(0)
    along, z = centre / np.linalg.norm(centre), rng.standard_normal((QUANTILE_RUNS, len(centre)))
    steps = stats.norm.ppf((np.arange(len(z)) + 0.5) / len(z))
    z += centre + np.outer(steps - z @ along, along)
    order = np.argsort(-side * (y := rewritten(path, z)))
    weights = np.exp(centre @ centre / 2 - z @ centre)[order] / len(z)
    return np.interp(stats.norm.sf(sigma), np.cumsum(weights) - weights / 2, y[order])


def at_sigma(kit, bench, sigma):
    """The errors are shares of each value's distance from the mean."""
    with tempfile.TemporaryDirectory() as name:
        benches.ALL[kit].write(folder := Path(name), bench)
        (path := folder / "study.toml").write_text(STUDY.replace("max = {} ", "").format(""))
        found, _ = answered("run", path, "--sigma", sigma)
        own, errors, held = found["specs"]["y"]["at_sigma"], [], 0
        for side, end in ((-1, own["min"]), (1, own["max"])):
            truth = sampled_value(path, end["point"], side, sigma)
            errors.append(f"{(end['value'] - truth) / (truth - own['mean']['value']):+.1%}")
            held += bool(end["low"] <= truth <= end["high"])
        risk, _ = ran(path, f"{own['max']['value']}, min = {own['min']['value']}")
        codes = " ".join(warning["code"] for warning in found["warnings"])
        return {"row": [found["runs"], risk["runs"], *errors, held, codes]}


def values(options):
    cases = [(k, b, s) for k in options.kits for b in options.benches for s in (3, 5)]
    errors = "Error of min", "Of max", "Intervals that hold", "Warnings"
    heading("Kit", "Bench", "Sigma", "Runs", "Of a risk with those limits", *errors)
    for own in logged(at_sigma, cases, options.log):
        row(*own["key"], *own["row"])


def corners(_):
    with tempfile.TemporaryDirectory() as name:
        deck = benches.ALL["GF180MCU"].write(folder := Path(name), "op-amp", "{{corner}}")
        found, _ = ran(folder / "study.toml", 0.005, PVT)
        worst = max(found["conditions"], key=lambda at: at["risk"]["mean"])
        corner, temp, vdd = worst["values"].values()
        deck.write_text(deck.read_text().replace("{{corner}}", corner))
        y, _ = native(folder, 2000, f".temp {temp}\n.param vdd={vdd}\n")
        heading("Runs", "Risk", "Worst at", "Risk there", "Of 2,000 native runs there")
        row(found["runs"], shown(found), worst["name"], shown(worst), int(np.sum(y > 0.005)))


def sizing(_):
    with tempfile.TemporaryDirectory() as name:
        benches.ALL["GF180MCU"].write(folder := Path(name), "op-amp")
        path = folder / "study.toml"
        found, seconds = ran(path, "0.005, min = -0.005", SIZES, "optimise", "--max-risk", "1e-3")
        y, _ = native(
            folder, 3000, "".join(f".param {k}={v}\n" for k, v in found["design"].items())
        )
        normal = stats.norm(y.mean(), y.std())
        heading(
            "Runs",
            "Seconds",
            "Verdict",
            "Design",
            "Area",
            "Risk",
            "Of 3,000 native runs",
            "Their normal law",
        )
        row(
            found["runs"],
            seconds,
            found["verdict"],
            found["design"],
            found["objective"],
            shown(found),
            int(np.sum(np.abs(y) > 0.005)),
            normal.cdf(-0.005) + normal.sf(0.005),
        )


def reading(_):
    heading("Kit", "Seconds to read 210 devices", "2,100")
    for name, kit in benches.ALL.items():
        seconds = []
        for cells in (35, 350):
            with tempfile.TemporaryDirectory() as place:
                deck = kit.write(folder := Path(place), "column")
                deck.write_text(
                    deck.read_text().replace(benches.column(kit), benches.column(kit, cells))
                )
                (folder / "s.toml").write_text(
                    STUDY.format(1, "").replace("[specs]", 'only = "xc0"\n[specs]')
                )
                started = time.process_time()
                Program.of(StudyFile.load(folder / "s.toml"))
                seconds.append(time.process_time() - started)
        row(name, *seconds)


def main():
    every = agreements, confirmations, values, corners, sizing, reading
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=parts)
    parser.add_argument("--kits", nargs="+", default=list(benches.ALL)[:2], choices=benches.ALL)
    parser.add_argument(
        "--benches", nargs="+", default=list(benches.BENCHES), choices=benches.BENCHES
    )
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--sigmas", type=float, default=4.3, help="the rare limit, over the mean")
    parser.add_argument("--log", type=Path, help="keeps each bench, so that it can resume")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
