"""`python -m tests.warning_table` writes the manual's table of warnings anew from the code.

The code gives the rows, their order and what each warning prevents. The page has the explanations.
"""

import re
from pathlib import Path

from riskfield.core.notices import TRAITS, Trait

PAGE = Path(__file__).parent.parent / "docs" / "trust.md"
HEADER = "| Code | Prevents | Meaning | What to do |\n|---|---|---|---|\n"
PREVENTS = ("PASS, FAIL", "PASS", "One that it could change", "Nothing")


def prevents(traits):
    if Trait.DOUBT not in traits:
        return PREVENTS[2] if Trait.NOT_FOR_RUNS in traits else "Nothing"
    return "PASS" if Trait.ONE_SIDED in traits else "PASS, FAIL"


def rewritten(page):
    before, _, rest = page.partition(HEADER)
    table, _, after = rest.partition("\n\n")
    explained = dict(re.findall(r"^\| `(\w+)` \|[^|]*\|(.*)$", table, re.M))
    warnings = {
        code: prevents(traits) for code, traits in TRAITS.items() if Trait.WARNING in traits
    }
    rows = [
        f"| `{code}` | {warnings[code]} |{explained.get(code, ' TO BE WRITTEN | |')}\n"
        for code in sorted(warnings, key=lambda code: (PREVENTS.index(warnings[code]), code))
    ]
    return "".join([before, HEADER, *rows, "\n", after])


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text()))
