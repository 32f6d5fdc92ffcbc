"""Whether a Python simulator reads a factor that only formulas seemed to use.

Such a factor is withheld, since a surrogate then has one input less to learn. The source may show
that it is read. If it does not, the run itself does, and is made again with the factor.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

Simulate: TypeAlias = Callable[[dict[str, Any]], Any]

_READS = r"""(\[|get\()\s*["']{0}["']|def \w+\([^)]*\b{0}\b"""


class Needed(BaseException):
    """A simulator asked for this withheld factor. Its own `except Exception` must not hide that."""


def named_in(sources: Iterable[bytes], names: Iterable[str]) -> set[str]:
    """The names that Python source takes from a mapping, or has as a function's parameters."""
    text = "\n".join(source.decode(errors="replace") for source in sources)
    return {name for name in names if re.search(_READS.format(re.escape(name)), text)}


def watched(simulate: Simulate, point: Mapping[str, Any], withheld: Collection[str]) -> Any:
    """What the function returns at this point. It raises `Needed` if that wants a withheld name."""
    try:
        return simulate(_Point(point, withheld) if withheld else dict(point))
    except (KeyError, TypeError) as error:  # from a copy of the point, or from f(**point)
        is_lookup = isinstance(error, KeyError) or "missing" in str(error)
        for name in (name for name in withheld if is_lookup and repr(name) in str(error)):
            raise Needed(name) from None
        raise


class _Point(dict[str, Any]):
    def __init__(self, point: Mapping[str, Any], withheld: Collection[str]) -> None:
        super().__init__(point)
        self._withheld = withheld

    def get(self, name: str, default: Any = None) -> Any:
        if name in self._withheld:
            raise Needed(name)
        return super().get(name, default)

    def __missing__(self, name: str) -> Any:
        raise Needed(name) if name in self._withheld else KeyError(name)
