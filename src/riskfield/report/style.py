"""What all figures share: colours, plain-text labels, and axes for shares of any size."""

import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import printable
from riskfield.core.wording import number, prefix_for

# Okabe and Ito's colours, which colour-blind readers tell apart. Shapes differ too.
BLUE, SKY, ORANGE, RED, GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#555555"

_LONGEST_LABEL = 28
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is no formula
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",  # the reader's fonts then show any script
    "svg.hashsalt": "riskfield",
}

P = ParamSpec("P")
R = TypeVar("R")


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def saved(self, kind: str) -> bytes:
        """The figure as the bytes of a file of this kind, such as "svg" or "png"."""
        data = io.BytesIO()
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            self.savefig(
                data, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else {}
            )
        return data.getvalue()

    def _repr_png_(self) -> bytes:
        return self.saved("png")


class _Numbers(Formatter):
    """A tick formatter that writes numbers in full, with no offset or multiplier to overlook."""

    def __init__(self, power: int = 0) -> None:
        self._scale = 10.0**power

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = self.axis.get_view_interval() if self.axis else (0, 0)
        return number(x / self._scale if abs(x) > 1e-9 * abs(high - low) else 0, 13)


def figure(draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, Picture]:
    """Turn a function that draws on axes into one that makes a figure."""

    @wraps(draw)
    def made(*arguments: P.args, **options: P.kwargs) -> Picture:
        with mpl.rc_context(_STYLE), one_blas_thread():
            picture = Picture(figsize=(5.2, 3.4), layout="constrained")
            axes = picture.add_subplot()
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(_Numbers())
            draw(axes, *arguments, **options)
        return picture

    del made.__wrapped__  # the axes are not the caller's to give
    return made


def label(name: str, unit: str = "") -> str:
    """A name and its unit as printable text, each cut short if it is long."""
    name, unit = (
        t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 1] + "…" for t in (name, unit)
    )
    return printable(f"{name} ({unit})" if unit else name)


def quantity_axis(axis: Axis, name: str, unit: str, lead: str = "") -> None:
    """Label an axis with `lead`, `name` and `unit`, using the SI prefix that suits its range.

    The tick numbers are scaled to match. The axis's range must already be set.
    """
    power, unit = prefix_for(max(map(abs, axis.get_view_interval())), unit)
    axis.set_major_formatter(_Numbers(power))
    axis.set_label_text(lead + label(name, unit))


def is_logarithmic(x: Array) -> bool:
    """Whether points lie about evenly in their logarithm, as those of a frequency sweep do."""
    return bool(x.min() > 0 and np.median(x) < x.max() / 20)


def log_axis(axes: Axes, name: str, unit: str) -> None:
    """Make the horizontal axis logarithmic, with plain numbers at its ticks."""
    axes.set(xscale="log", xlabel=label(name, unit))
    axes.xaxis.set_major_locator(LogLocator(numticks=7))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: number(x)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def legend(axes: Axes) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2, columnspacing=1
    )


def share_axis(axis: Axis, low: float, high: float, *, log: bool) -> None:
    """Set the range of an axis of shares, with ticks in percent, or in powers of ten if tiny."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"} if log else {})  # type: ignore[attr-defined]
    axis.axes.set(**{f"{axis.axis_name}lim": (low, high)})  # type: ignore[attr-defined]
    if log:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=7))
        axis.set_minor_formatter(NullFormatter())
    rare = (low if log else high) < 1e-4
    axis.set_major_formatter(FuncFormatter(lambda x, _: _power(x) if rare else f"{100 * x:.10g}%"))


def _power(share: float) -> str:
    """A share as a short power of ten, such as `2e-7`."""
    digits, _, exponent = f"{share:.3e}".partition("e")
    return f"{float(digits):g}e{int(exponent)}".removesuffix("e0")
