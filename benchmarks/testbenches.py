"""Other people's testbenches, from `init` to a result: `python -m benchmarks.testbenches DECK...`.

Each deck is first run as it is in its own folder, so give it a scratch copy of decks that you have
read. The first response that `init` proposes gets a limit, and the others are deleted.
"""

import argparse
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.common import RISKFIELD, heading, logged, row

PROPOSED = re.compile(r"^([^#\n].*) = \{ \}  # (?:.* to )?(\S+) at nominal$", re.M)


def plain(deck, seconds):
    try:
        done = subprocess.run(
            ["ngspice", "-b", deck.name],
            cwd=deck.parent,
            capture_output=True,
            stdin=subprocess.DEVNULL,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        return "too slow in plain ngspice"
    return None if b"No. of Data Rows" in done.stdout else "fails in plain ngspice"


def tried(name, seconds, budget):
    if outcome := plain(deck := Path(name), seconds):
        return {"outcome": outcome}
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        for step in (["init", folder, "--netlist", deck], ["run", study, "--budget", str(budget)]):
            done = subprocess.run([*RISKFIELD, *step], capture_output=True, text=True, check=False)
            if "Error:" in done.stderr or "Traceback" in done.stderr:
                return {"outcome": f"refused by {step[0]}", "why": done.stderr[-600:].strip()}
            if step[0] == "init" and not (found := PROPOSED.search(text := study.read_text())):
                return {"outcome": "no response has a value"}
            if step[0] == "init":
                limit = float(found[2]) + 0.05 * abs(float(found[2]))
                study.write_text(f"{text[: found.start()]}{found[1]} = {{ max = {limit} }}\n")
    return {"outcome": "a result"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decks", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=30, help="that plain ngspice may take")
    parser.add_argument("--budget", type=int, default=40)
    parser.add_argument("--log", type=Path, help="keeps each deck, so that it can resume")
    options = parser.parse_args()
    cases = [(str(deck.absolute()), options.seconds, options.budget) for deck in options.decks]
    found = logged(tried, cases, options.log)
    heading("Outcome", "Decks")
    for outcome, count in Counter(own["outcome"] for own in found).most_common():
        row(outcome, count)
    for own in (own for own in found if "why" in own):
        print(f"\n{Path(own['key'][0]).name}: {own['why']}")


if __name__ == "__main__":
    main()
