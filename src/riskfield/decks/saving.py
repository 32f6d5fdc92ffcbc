"""A run's output: the vectors that a deck computes but does not print, and none that is unread."""

import re
from collections.abc import Collection

from riskfield.decks import rules
from riskfield.decks.control import computed
from riskfield.decks.variant import Variant

ONCE, SWEPT = "riskfield-once-", "riskfield-swept-"  # a file's name, before that of its plot

_SAVE = """set rfnow = $curplot
set filetype=binary
set appendwrite
foreach rfplot $plots
setplot $rfplot
write {start}{{$rfplot}}.raw all
end
setplot $rfnow
unset appendwrite
"""
_PRINT = "\nif length({0}) = 1\nprint {0}\nend"
_LOSING = re.compile(rb"(?im)^(?=[ \t]*(?:quit|exit|destroy|\.endc)\b)")  # the plots, from there on
_CONTROL = re.compile(rb"(?ims)^[ \t]*\.control\b.*?^[ \t]*\.endc\b")
_OUTPUT = re.compile(
    rb"(?im)^[ \t]*(?:plot|asciiplot|hardcopy|gnuplot|write|wrdata)\b.*(?:\n[ \t]*\+.*)*"
)


def unprinted(variant: Variant, names: Collection[str]) -> set[str]:
    """Those that no `name = value` line will give. `print` gives a table of a waveform."""
    has_waves = any(word != "op" for word in variant.analyses)
    printed = {name for name in variant.outputs if name in variant.measured or not has_waves}
    return {name.lower() for name in names} - printed


def without_unread(deck: bytes, variant: Variant) -> bytes:
    """The deck with no command that plots or writes a file, unless another one may read it."""
    if any(line.word in ("shell", *rules.READING) for line in variant.commands.lines):
        return deck
    return _CONTROL.sub(lambda block: _OUTPUT.sub(b"echo", block[0]), deck)


def saving(deck: bytes, variant: Variant, names: Collection[str]) -> bytes:
    """The deck, with commands that keep these responses if it would not."""
    if not (wanted := unprinted(variant, names)):
        return deck
    commands = variant.commands
    for line in commands.swept:  # each pass may overwrite it, so it is printed there and then
        if (name := computed(line)) in wanted - {*variant.outputs}:
            own = re.compile(rb"(?m)^[ \t]*%b[ \t]*\r?$" % re.escape(line.raw.strip().encode()))
            deck = own.sub(lambda found: found[0] + _PRINT.format(name).encode(), deck)
    save = _SAVE.format(start=SWEPT if commands.swept else ONCE).encode()
    if not any(line.word in rules.ANALYSES for line in commands.lines):
        return deck + b".control\nrun\n" + save + b"quit\n.endc\n"
    deck = _LOSING.sub(lambda _: save, deck)
    if any(line.is_included for line in commands.lines):  # the user's own deck leaves those there
        deck += b".control\n" + save + b".endc\n"
    return deck
