"""Numbers, risks and yields as people read them."""

import math
from decimal import Decimal

BRUTE_FORCE_NOTE = "Valid only if the runs are a random sample of the factors."

_SMALLEST_PERCENT = 1e-4  # below 0.01% a share reads better as a power of ten


def number(value: float, digits: int = 6) -> str:
    """As an engineer writes it: `942800`, `0.0035`, `680e-12` or `2.4e9`."""
    if not value or not math.isfinite(value):
        return f"{value + 0:g}"
    rounded = Decimal(f"{value:.{digits}g}").normalize()
    power = 0 if -4 < rounded.adjusted() < 6 else rounded.adjusted() // 3 * 3
    return f"{rounded.scaleb(-power):f}" + f"e{power}" * bool(power)


def percent(share: float, digits: int = 3) -> str:
    """`3.14%`, or `2.5e-07` for a rare one. A share near 1 keeps the digits that tell it from 1."""
    if share < _SMALLEST_PERCENT:
        return f"{share:.{digits - 1}e}" if share > 0 else "0"
    if share > 0.9:
        decimals = min(digits - 3 - math.floor(math.log10(max(1.001 * (1 - share), 1e-15))), 10)
        return f"{100 * share:.{max(decimals, 0)}f}%" if share < 1 - 1e-12 else "100%"
    return f"{100 * share:#.{digits}g}".rstrip(".") + "%"
