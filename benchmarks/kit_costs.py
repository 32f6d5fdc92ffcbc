"""Runs and wall time on GF180MCU: `python -m benchmarks.kit_costs [--earlier SRC]`.

SRC is the `src` folder of another version, which is timed beside this one.
"""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks import benches
from benchmarks.common import answered, heading, logged, row
from benchmarks.netlists import shown

LIMITS = {"op-amp": "8.6m", "cell": "180p", "column": "185p"}  # risks near 1e-5, 1e-5 and 1e-2
NODES = ["x1.a", "x1.b", "x1.t", "nb"]
OTHERS = {
    "supply": "-i(vdd) * 1e4",
    **{f"n{i}": f"v({node})" for i, node in enumerate(NODES)},
    **{
        f"d{i}{j}": f"v({a}) - v({b})" for i, a in enumerate(NODES) for j, b in enumerate(NODES[:i])
    },
    **{f"o{i}": f"v(out) - v({node})" for i, node in enumerate(NODES[:3])},
}


def study(folder, bench, others=0):
    """With so many other responses, which are far from their limits, as most specs are."""
    deck, more = benches.ALL["GF180MCU"].write(folder, bench), dict([*OTHERS.items()][:others])
    prints = "".join(f"let {name} = {text}\nprint {name}\n" for name, text in more.items())
    deck.write_text(deck.read_text().replace("quit", prints + "quit"))
    specs = [
        f'y.max = "{LIMITS[bench]}"',
        *(f"{name} = {{ min = -3.3, max = 3.3 }}" for name in more),
    ]
    (path := folder / "study.toml").write_text(
        "\n".join(['netlist.file = "deck.cir"', "[specs]", *specs])
    )
    return path


def runs(bench, seed):
    with tempfile.TemporaryDirectory() as name:
        found, _ = answered("run", study(Path(name), bench), "--seed", seed)
    return {"runs": found["runs"], "risk": shown(found), "stop": found["stop_reason"]}


def timed(specs, source=None):
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryDirectory() as name:
        found, seconds = answered("run", study(Path(name), "op-amp", specs - 1), env=environment)
    return found["runs"], seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["time", "runs"])
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    if "time" in options.parts:
        heading("Specs", "Runs", "Seconds", "The earlier version's runs", "Seconds")
        for specs in (1, 3, 15):
            earlier = timed(specs, options.earlier) if options.earlier and specs == 3 else ()
            row(specs, *timed(specs), *earlier)
    if "runs" in options.parts:
        heading("Bench", "Seed", "Runs", "Risk", "Stop")
        for own in logged(runs, [(b, seed) for b in LIMITS for seed in range(3)], options.log):
            row(*own["key"], own["runs"], own["risk"], own["stop"])


if __name__ == "__main__":
    main()
