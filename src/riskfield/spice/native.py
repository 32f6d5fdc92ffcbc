"""The user's unrewritten files, for plain ngspice to read in a folder of ours.

Only the deck is copied. ngspice finds all else where it lies, along a `sourcepath` that starts at
the deck's folder, and so nothing that `files` or `blocks` make of the text comes in between.
A file is copied too if it has a placeholder, or a command that would write outside our folder.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from pathlib import Path

from riskfield.core.files import first_bytes
from riskfield.spice import rules
from riskfield.spice.bench import Bench
from riskfield.spice.calls import as_run, formula
from riskfield.spice.lines import decoded
from riskfield.spice.variant import Variant

# A relative entry of the user's sourcepath starts at the deck's folder too.
_SOURCEPATH = """
setcs rfhome = "{home}"
setcs rfpath = ( "$rfhome" )
foreach rfentry $sourcepath
setcs rfpath = ( $rfpath "$rfhome/$rfentry" "$rfentry" )
end
setcs sourcepath = ( $rfpath {more} )
"""


def native_files(
    bench: Bench, variant: Variant, name: str, script: Sequence[str], fill: Callable[[bytes], bytes]
) -> dict[str, bytes]:
    """The files for a run of the user's own deck, with its random calls left to ngspice.

    They are keyed by their names in the run's folder, where the deck is called `name`. `variant` is
    the rewritten deck that this run is to be compared with, `script` has the text to put in place
    of each of its control commands, and `fill` puts values into a file's placeholders.
    """
    deck = bench.files.deck
    edits: dict[tuple[Path | None, int], tuple[int, str]] = {}
    for old, new in variant.confinement.edits:
        edits[old.path, old.number] = old.continued, variant.with_placeholders(new.raw)
    pairs = zip(variant.commands.lines, script, strict=True)
    for place, group in groupby(pairs, lambda pair: (pair[0].path, pair[0].number)):
        commands, texts = zip(*group, strict=True)  # one line may hold several
        if place in edits or texts != tuple(command.raw for command in commands):
            edits[place] = commands[0].continued, variant.with_placeholders("\n".join(texts))
    copies = _copies(deck, variant, [path for path, _ in edits])
    for line, target in variant.includes:
        if target in copies and target != deck:
            text = " ".join([line.word, copies[target], *line.words[2:3]])
            edits[line.path, line.number] = line.continued, text
    files = {}
    for path, copy in copies.items():
        lines = _readable(path.read_bytes()).split(b"\n")
        for (owner, number), (more, text) in edits.items():
            if owner == path:
                lines[number - 1 : number + more] = [text.encode(), *[b"*"] * more]
        if path == deck:
            if not bench.files.has_title:
                lines.insert(0, bench.files.title.encode())
            lines += [setting.encode() for setting in _settings_of_study(variant)]
        files[name if path == deck else copy] = fill(b"\n".join([*lines, b""]))
    folders = " ".join(f'"{source.parent.as_posix()}"' for source in copies if source != deck)
    paths = _SOURCEPATH.format(home=deck.parent.as_posix(), more=folders)
    return files | {rules.SETTINGS[0]: bench.settings.for_a_run + paths.encode()}


def _copies(deck: Path, variant: Variant, edited: Sequence[Path | None]) -> dict[Path, str]:
    """A name in the run's folder for each of the deck's files that must be copied there.

    Those are the deck, the `edited` files, any with a placeholder or an encoding that ngspice
    cannot read, and any that includes one of them.
    """
    filled = [line.path for line in variant.filled]
    paths = dict.fromkeys(filter(None, [deck, *filled, *edited]))
    paths |= {path: None for _, path in variant.includes if _is_foreign(path)}
    while more := [
        line.path for line, target in variant.includes if target in paths and line.path not in paths
    ]:
        paths |= {path: None for path in more if path}
    return {path: f"riskfield-copy-{number}.lib" for number, path in enumerate(paths)}


def _is_foreign(path: Path) -> bool:
    """Whether the file's encoding or line ends are ones that ngspice cannot read."""
    start = first_bytes(path, 4096)
    return _readable(start) != start


def _readable(data: bytes) -> bytes:
    """The bytes in a form that ngspice reads: no UTF-16, byte-order mark or lone CR line ends."""
    is_foreign = data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")) or b"\0" in data[:4]
    return decoded(data).encode() if is_foreign or (b"\r" in data and b"\n" not in data) else data


def _settings_of_study(variant: Variant) -> list[str]:
    """The lines that set the study's parameters and temperature, for the deck's end.

    The later of two definitions counts. A random parameter is overridden with a `.func`.
    """
    lines = [
        f".func {name}() {{{{{{{name}}}}}}}" if is_macro else f".param {name}={{{{{name}}}}}"
        for name, is_macro in variant.parameters.items()
    ]
    return lines + ([f".temp {{{{{variant.temperature}}}}}"] if variant.temperature else [])


def fixed_draws(dialect: rules.Dialect, z: Mapping[str, float]) -> list[str]:
    """`.func` lines that redefine `agauss` and the other random calls to use fixed draws.

    `z` has the value of the draw for each distribution: normal, uniform and sign.
    """
    lines = []
    for call, (distribution, _) in rules.CALLS.items():
        names = ["rfn", "rfa", "rfs"][call == "flat" : 3 if distribution == "normal" else 2]
        if call != "limit" or not dialect.clamps(includes=False):
            value = as_run(formula(call, names, z[distribution]), dialect)
            lines.append(f".func {call}({','.join(names)}) {{{value}}}")
    return lines


def distinct_draws(dialect: rules.Dialect) -> list[str]:
    """A `.func` line that makes ngspice's two-valued random call `limit` uniform instead.

    Then no two draws are equal by chance. There is no line if `limit` is PSpice's clamp.
    """
    return [] if dialect.clamps(includes=False) else [".func limit(rfn,rfa) {aunif(rfn,rfa)}"]


def after_title(deck: bytes, lines: list[str]) -> bytes:
    """The deck with these lines after its title, where the deck's definitions override them.

    The title becomes a comment, and so does that of any `.title` card, so that no listing has it.
    """
    title, _, rest = deck.partition(b"\n")
    return b"\n".join([b"* " + title, *(line.encode() for line in lines), rest, b".title *\n"])
