"""Other people's testbenches, from `init` to a result: `python -m benchmarks.testbenches FOLDER`.

Each deck is first run as it is in its own folder, so give it a scratch copy of decks that you have
read. The study that `init` drafts is then run on its first few responses. With `--native`, the mean
and the spread of a value that the deck prints are compared with ngspice's own Monte Carlo.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.common import RISKFIELD, heading, logged, row

SUFFIXES = (".cir", ".sp", ".spice", ".ckt", ".net")
RESPONSES = 3


def ngspice(deck, seconds):
    """What a deck prints in its own folder, or None if it takes too long."""
    command = ["ngspice", "-b", deck.name]
    try:
        done = subprocess.run(
            command, cwd=deck.parent, capture_output=True, stdin=subprocess.DEVNULL, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return None
    return done.stdout.decode(errors="replace")


def ours(*words):
    done = subprocess.run([*RISKFIELD, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise ValueError(f"refused by {words[0]}", done.stderr[-700:].strip())
    return done.stdout


def tried(name, seconds, budget):
    if seconds and "No. of Data Rows" not in (printed := ngspice(Path(name), seconds) or ""):
        return {"outcome": f"{'fails' if printed else 'too slow'} in plain ngspice"}
    with tempfile.TemporaryDirectory() as folder:
        try:
            ours("init", folder, "--netlist", name)
            head, title, specs = (
                (study := Path(folder) / "study.toml").read_text().partition("[specs]")
            )
            study.write_text(head + title + "\n".join(specs.splitlines()[: RESPONSES + 1]))
            result = json.loads(ours("run", study, "--json", "--budget", budget))
        except ValueError as error:
            return dict(zip(("outcome", "why"), error.args, strict=False))
    codes = [warning["code"] for warning in result["warnings"]]
    if "constant_response" in codes and not any(s["at_sigma"] for s in result["specs"].values()):
        return {"outcome": "a result in which nothing varies", "why": str(codes)}
    return {"outcome": "a result", "codes": codes}


def natively(deck, netlist, parts, seconds):
    """The values that the deck prints, with its statistics switched on as the draft says."""

    def inlined(line):  # a file that only chooses the kit's sections
        own = deck.parent / line[1]
        return own.read_text() if own.is_file() and own.stat().st_size < 1000 else line[0]

    text = re.sub(r"(?im)^\.include\s+(\S+)", inlined, deck.read_text("latin1"))
    for old, new in netlist.get("sections", {}).items():
        text = re.sub(rf"(?im)^(\s*\.lib\s+\S+\s+){old}\b", rf"\g<1>{new}", text)
    params = "".join(
        f".param {name}={value}\n" for name, value in netlist.get("params", {}).items()
    )
    title, _, rest = re.sub(r"(?im)^\.end\s*$", "", text).partition("\n")
    found, copy, end = {}, deck.with_stem(f"native{os.getpid()}"), time.monotonic() + seconds
    before = None
    # The first draws from seeds in a row are not independent.
    for seed in np.random.default_rng(0).integers(1, 2**31 - 1, parts):
        seeding = f".option seed={seed}\n.control\nset numdgt=12\nsetseed {seed}\n.endc"
        copy.write_text(f"{title}\n{seeding}\n{rest}\n{params}.end\n", "latin1")
        printed = re.findall(r"(?m)^(\S+) *= *([-+.\de]+)(?:\s|$)", ngspice(copy, seconds) or "")
        if printed == before:  # the deck sets its own seeds
            break
        for name, value in (before := printed):
            found.setdefault(name.lower(), []).append(float(value))
        if max(map(len, found.values()), default=parts) >= parts or time.monotonic() > end:
            break
    copy.unlink()
    return found


def compared(*case):
    try:
        return beside_native(*case)
    except ValueError as error:
        return {"outcome": " ".join(error.args)[:200]}


def beside_native(name, parts, seconds, budget):
    """The first response that both give. Ours is from a study, and theirs from counting."""
    with tempfile.TemporaryDirectory() as folder:
        ours("init", folder, "--netlist", name)
        draft = tomllib.loads(text := (study := Path(folder) / "study.toml").read_text())
        native = natively(Path(name), draft["netlist"], parts, seconds)
        both = [own for own in draft["specs"] if len({*native.get(own, ())}) > 5]
        if not both:
            return {"outcome": "it prints nothing that varies"}
        head = text.partition("[specs]")[0].partition("[formulas]")[0]
        study.write_text(f"{head}[specs]\n{json.dumps(both[0])} = {{ }}\n")
        result = json.loads(ours("run", study, "--json", "--budget", budget))
    own, values = result["specs"][both[0]]["at_sigma"], np.array(native[both[0]])
    mean, std, count = values.mean(), values.std(ddof=1), len(values)
    errors = std / np.sqrt(count), std * np.sqrt((stats.kurtosis(values) + 2) / 4 / count)
    figures = own["mean"]["value"], own["std"]["value"]
    apart = [(a - b) / error for a, b, error in zip(figures, (mean, std), errors, strict=True)]
    found = ["{value:.4g} ({low:.4g} to {high:.4g})".format(**own[key]) for key in ("mean", "std")]
    cells = [both[0], result["runs"], count, found[0], f"{mean:.4g}", found[1], f"{std:.4g}"]
    codes = " ".join(warning["code"] for warning in result["warnings"])
    return {"row": [*cells, f"{apart[0]:+.1f}, {apart[1]:+.1f}", codes]}


def decks_in(paths):
    for path in map(Path.absolute, paths):
        files = (own for own in sorted(path.rglob("*")) if own.suffix.lower() in SUFFIXES)
        yield from map(str, files if path.is_dir() else [path])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="decks, or folders of them")
    parser.add_argument("--seconds", type=float, default=60, help="for plain ngspice; 0 skips it")
    parser.add_argument("--budget", type=int, default=6)
    parser.add_argument("--native", type=int, metavar="PARTS")
    parser.add_argument("--log", type=Path, help="keeps each deck, so that it can resume")
    options = parser.parse_args()
    decks, limits = list(decks_in(options.paths)), (options.seconds, options.budget)
    if options.native:
        found = logged(compared, [(deck, options.native, *limits) for deck in decks], options.log)
        means = "Mean", "Native", "Std", "Native", "Apart, in its errors", "Warnings"
        heading("Deck", "Response", "Runs", "Native runs", *means)
        for own in found:
            row(Path(own["key"][0]).name, *own.get("row", [own.get("outcome")]))
        return
    found = logged(tried, [(deck, *limits) for deck in decks], options.log)
    heading("Outcome", "Decks")
    for outcome, count in Counter(own["outcome"] for own in found).most_common():
        row(outcome, count)
    for own in (own for own in found if "why" in own):
        print(f"\n{Path(own['key'][0]).name}: {own['why']}")


if __name__ == "__main__":
    main()
