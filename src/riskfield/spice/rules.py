"""How ngspice reads a deck, from its `inpcom.c` and `xpressn.c` at versions 39 to 46.

The list cannot be complete. What it lacks shows when `native` and `listing` compare the rewritten
deck with the user's original files.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

NEWEST = 46  # the version that is assumed where no ngspice is installed

# Lines

CONTINUES = re.compile(r"\\\\[ \t]*\n")  # as `+` does at the start of the next line
COMMENT_STARTS = r"[*;$#]|//"  # such a line does not end a continuation
COMMAND_PREFIX = "*#"  # it makes a command of what looks like a comment
TITLE_INCLUDES = re.compile(r"\.(inc|lib)", re.I)  # a first line like this is more than a title
MICRO = "\N{MICRO SIGN}"  # it is `u`, in UTF-8 and as the byte B5 of a legacy code page

_QUOTED = r"""("[^"\n]*")"""
_ANY_COMMENT = r"^[ \t]*[*#$].*|(?:;|//).*"
CARD_COMMENT = re.compile(rf"{_QUOTED}|{_ANY_COMMENT}|(?<=[\s,])\$.*", re.M)
PSPICE_COMMENT = re.compile(rf"{_QUOTED}|{_ANY_COMMENT}", re.M)  # a node may be named $N_0001
COMMAND_COMMENT = re.compile(rf"{_QUOTED}|{_ANY_COMMENT}|\$ .*", re.M)

# Cards

NAME = r"[A-Za-z_][\w.#@$]*"
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?[A-Za-z]*"
DEFINITIONS = (".para", ".func")  # only the start of the word counts
GLUED_PARAMS = re.compile(r"(?i)\bparams:(?=\S)")
# By an element's letter: from which of its words on a bare name is a parameter's value.
FIRST_VALUE = {**dict.fromkeys("rclkvi", 3), **dict.fromkeys("fhd", 4), **dict.fromkeys("egjz", 5)}
# By an element's letter: how many nodes it has. Any other has two.
NODES = {**dict.fromkeys("megst", 4), **dict.fromkeys("qjz", 3), "k": 0}
BIN = re.compile(r"\.\d+$")  # the end of a model bin's name, as in nch.12
BASE_MODEL = re.compile(r"(?i)\bako:\s*([^\s(]+)")
DROPPED_TOLERANCE = re.compile(r"(?i)\s((?:dev|lot)(?:/\w+)*)(?:\s*=\s*|\s+)[\d.{]")
NOISE = re.compile(r"(?i)\b(trnoise|trrandom)\b|\b(sgauss|sunif|rnd)\s*\(")
DATA_FILE = re.compile(r"""(?i)\b(?:\w*file|simulation)\s*=\s*"?([^"\s)]+|(?<=")[^"]+(?="))""")

# Random calls: each one's distribution, and its value in its nominal n, its spread a, its number of
# deviations s, and the draw z. A `.param` whose text itself holds one is drawn anew at each use.

CALLS = {
    "agauss": ("normal", "(({n})+({z})*({a})/{s})"),
    "gauss": ("normal", "(({n})*(1+({z})*({a})/{s}))"),
    "aunif": ("uniform", "(({n})+({z})*({a}))"),
    "unif": ("uniform", "(({n})*(1+({z})*({a})))"),
    "limit": ("sign", "(({n})+({z})*({a}))"),
    "mc": ("uniform", "(({n})*(1+({z})*({a})))"),
    "flat": ("uniform", "(({z})*({a}))"),
}
# LTspice's calls, which ngspice lacks, in ngspice's terms.
LTSPICE = [".func mc(rfn,rfa) {unif(rfn,rfa)}", ".func flat(rfa) {aunif(0,rfa)}"]

# Commands

DRAWING = re.compile(
    r"(?i)\b(sgauss|sunif|rnd|poisson|exponential)\s*\(|\b(trnoise|trrandom)\b"
    r"|^compose\b.*\b(gauss|random|unif)\s*="
)
ANALYSES = ("op", "dc", "ac", "tran", "noise", "sp", "pz", "tf", "sens", "disto", "pss", "run")
RESIZING = re.compile(r"(?i)alter\b.*\b(l|w|nf)\s*\]?\s*=")  # it may pick another bin
WRITING = ("write", "wrdata", "wrs2p", "wrnodev", "hardcopy", "gnuplot", "snsave")  # a file, first
READING = ("load", "snload", "osdi", "pre_osdi", "codemodel", "pre_codemodel")
SCALE = re.compile(r"(?im)^\s*(?:\.opt|opt|(?:pre_)?set).*\bscale\s*=\s*(\S+)")
DIGITS = re.compile(r"(?i)\b(numdgt\s*=\s*)\d+")
ALL_DIGITS = 15

SETTINGS = (".spiceinit", "spice.rc")
SETTINGS_FOLDER = "SPICE_USERINIT_DIR"  # in the environment
# In the environment. ngspice starts two threads whatever OMP_NUM_THREADS says (`cktsetup.c`), and
# they spin when cores are shared. This limit holds even against a deck's `set num_threads`.
THREAD_LIMIT = "OMP_THREAD_LIMIT"


@dataclass(frozen=True)
class Dialect:
    """How one installed ngspice reads a deck: its version, `ngbehavior` mode and `sourcepath`."""

    version: int = NEWEST
    mode: str = ""
    sourcepath: Sequence[Path] = ()

    @property
    def is_pspice(self) -> bool:
        return "ps" in self.mode

    @property
    def translates(self) -> bool:
        """Whether ngspice reads PSpice or LTspice syntax, in which `.lib` includes a whole file."""
        return self.is_pspice or "lt" in self.mode

    @property
    def translates_includes_only(self) -> bool:
        """Whether ngspice reads PSpice or LTspice syntax in included files, but not in the deck."""
        return self.translates and "a" not in self.mode

    @property
    def nests_multipliers(self) -> bool:
        """Whether a subcircuit's `m` multiplies that of a card inside it, or else replaces it."""
        return "hs" in self.mode

    @property
    def drops_negative_spreads(self) -> bool:
        """Whether this ngspice gives the nominal for `agauss` or `gauss` with a negative spread.

        A negative number of standard deviations, the third argument, has the same effect.
        """
        return self.version >= 42

    def clamps(self, *, includes: bool) -> bool:
        """Whether `limit(x, low, high)` clamps x, as in PSpice, and is not ngspice's random call.

        It does so in the whole deck once any of its text is read as PSpice. `includes` says whether
        the deck includes any file.
        """
        return self.is_pspice and (includes or not self.translates_includes_only)

    def folders(self, working: Path, parent: Path, read: Sequence[Path]) -> list[Path]:
        """The folders in which an include is sought, in order.

        `working` is the deck's folder, `parent` the including file's, and `read` has the folders of
        the files read so far.
        """
        return [working, *self.sourcepath, *(read if self.version >= 43 else ()), parent]


def settings_files(beside_deck: Path, version: int) -> Iterator[Path]:
    """The places where ngspice looks for its `.spiceinit`, in order.

    It reads only the first found.
    """
    named = [Path(folder)] if (folder := os.environ.get(SETTINGS_FOLDER)) else []
    first = [beside_deck, *named] if version >= 45 else [*named, beside_deck]
    return (home / name for home in (*first, Path.home()) for name in SETTINGS)
