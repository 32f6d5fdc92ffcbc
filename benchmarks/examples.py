"""Examples, sizing and centring in real simulators: `python -m benchmarks.examples`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import riskfield as rf
from benchmarks.common import heading, row
from riskfield.core.wording import percent
from riskfield.scaffold.starter import EXAMPLES, write_example
from riskfield.tables.writer import as_csv

SIZES = """
[variables]
w = { low = 10, high = 30 }
d = { low = 20, high = 40 }
[optimise]
minimise = "w * d"
"""


def shown(risk):
    found = risk if isinstance(risk, dict) else {"risk": risk.mean(), **risk.to_dict()}
    return "{} ({} to {})".format(*map(percent, (found["risk"], *found["interval"])))


def examples(root):
    heading("Example", "Runs", "Stop", "Risk", "The simulator's own figure", "From")
    for name in EXAMPLES:
        write_example(name, folder := root / name)
        result = rf.Study.load(folder / "study.toml").run()
        known = json.loads((folder / "reference.json").read_text())
        how = f"{known['method']}, {known['runs']:,} runs"
        row(name, result.n_runs, result.stop_reason, shown(result.risk), shown(known), how)


def sizing(folder):
    """The beam's lightest section at a risk of 1e-4, and that design sampled in CalculiX."""
    write_example("beam", folder)
    path = folder / "study.toml"
    text = path.read_text()

    def drawn(width, depth):
        return text.replace("nominal = 20", f"nominal = {width}").replace("= 30,", f"= {depth},")

    path.write_text(drawn('"w"', '"d"') + SIZES)
    result = rf.Study.load(path).optimise(max_risk=1e-4)
    path.write_text(drawn(*result.design.values()))
    (folder / "corners.csv").write_text(
        as_csv(list(point := result.corners[0].point), [list(point.values())])
    )
    command = [sys.executable, "reference.py", "2000", "--corners", "corners.csv"]
    sampled = json.loads(subprocess.check_output(command, cwd=folder))
    heading("Runs", "Verdict", "Design", "Risk", "Importance sampling in CalculiX")
    row(result.n_runs, result.verdict, result.design, shown(result.risk), shown(sampled))


def centring(folder):
    """The filter with a wrong first capacitor, of which both capacitors may move by 15%."""
    write_example("filter", folder)
    path = folder / "study.toml"
    text = path.read_text()

    def brute_force(c1, c2, runs):
        path.write_text(text.replace('"1.8n"', repr(c1)).replace('"680p"', repr(c2)))
        command = [sys.executable, "reference.py", str(runs)]
        return json.loads(subprocess.check_output(command, cwd=folder))

    means = {"C1": 1.9e-9, "C2": 640e-12}
    counted, before = brute_force(*means.values(), 2000), rf.Study.load(path).run()
    proposal = before.centre({name: (0.85 * mean, 1.15 * mean) for name, mean in means.items()})
    heading("Filter", "C1", "C2", "Predicted", "Brute force in ngspice")
    row(f"Off centre, {before.n_runs} runs", *means.values(), shown(before.risk), shown(counted))
    counted = brute_force(*proposal.means.values(), 20_000)
    row("Centred", *proposal.means.values(), shown(proposal.result.risk), shown(counted))
    confirmed = rf.Study.load(path).run()
    row(f"Confirmed, {confirmed.n_runs} runs in all", "", "", shown(confirmed.risk), "")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (examples, sizing, centring)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as name:
            parts[part](Path(name))
