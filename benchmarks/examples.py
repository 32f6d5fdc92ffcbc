"""The examples, and centring, against their real simulators: `python -m benchmarks.examples`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import riskfield as rf
from benchmarks.common import heading, row
from riskfield.study.starter import EXAMPLES, write_example
from riskfield.wording import percent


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
    with tempfile.TemporaryDirectory() as name:
        examples(Path(name))
        centring(Path(name) / "centring")
