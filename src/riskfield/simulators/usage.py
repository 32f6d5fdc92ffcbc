"""Whether a Python simulator reads a factor that only formulas seemed to use.

Such a factor is withheld, since a surrogate then has one input less to learn. The source may show
that it is read. If it does not, the run itself does, and is made again with the factor.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

Simulate: TypeAlias = Callable[[dict[str, Any]], Any]

_READS = r"""(\[|get\()\s*["']{0}["']|def \w+\([^)]*\b{0}\b"""


def named_in(sources: Iterable[bytes], names: Iterable[str]) -> set[str]:
    """The `names` that Python source code reads as keys, or has as a function's parameters."""
    text = "\n".join(source.decode(errors="replace") for source in sources)
    return {name for name in names if re.search(_READS.format(re.escape(name)), text)}
