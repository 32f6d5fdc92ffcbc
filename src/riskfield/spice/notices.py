"""The notes and warnings that a study's ngspice testbenches call for, before any run."""

from collections.abc import Iterator

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.spice import ties
from riskfield.spice.netlist import FEW, Netlist, some


def notes(netlist: Netlist) -> Iterator[Notice]:
    """What a run does differently from the decks as they are written."""
    if held := len(netlist.all_draws) - len(netlist.draws):
        message = f"{counted(held, 'draw')} of the deck stayed at nominal, as [netlist] asks."
        yield Notice("draws_held", message)
    if ideal := netlist.ideal(plain=False):
        yield Notice(
            "no_mismatch",
            f"The kit has no mismatch for {counted(len(ideal), 'device')}: {some(ideal)}.",
        )
    if netlist.options.multipliers == "units" and netlist.multiplied:
        yield Notice(
            "units_averaged",
            f"With m= on {some(netlist.multiplied_devices)}, the mismatch is that of the mean of "
            "the units. What the kit's own count parameter covers is not counted again.",
        )
    loops = {
        loop.head.place: loop for variant in netlist.variants for loop in variant.commands.loops
    }
    if places := [place for place, loop in loops.items() if loop.is_monte_carlo]:
        yield Notice(
            "monte_carlo_loop",
            f"Each pass of the loop at {listed(places)} only draws the part again. So a run "
            "makes one pass, and skips the commands that sum the passes up. To confirm that, "
            "ngspice first runs the loop with the draws fixed.",
        )
    if places := [place for place, loop in loops.items() if not loop.is_monte_carlo]:
        yield Notice(
            "sweep_loop",
            f"The loop at {listed(places)} is no plain Monte Carlo loop. So a run makes all "
            "its passes, on one part, and a result counts from each of them.",
        )
    lines = (line for variant in netlist.variants for line in variant.confinement.kept_in)
    if commands := dict.fromkeys(f"{line.word} ({line.place})" for line in lines):
        yield Notice(
            "commands_confined",
            f"These commands would reach outside a run's folder: {listed(commands)}. Their "
            "files are written inside it, and `cd` and `shell` are skipped.",
        )
    lines = (line for variant in netlist.variants for line in variant.commands.lines)
    if shells := dict.fromkeys(line.place for line in lines if line.word == "shell"):
        message = f"The `shell` line at {listed(shells)} is run in each run's folder."
        yield Notice("shell_run", message)
    if models := dict.fromkeys(
        line.name for variant in netlist.variants for line in variant.toleranced
    ):
        yield Notice(
            "tolerances_drawn",
            f"ngspice drops the `dev` and `lot` of {some([*models])}. They are drawn as in "
            "PSpice: uniform, or with /gauss as one standard deviation.",
        )


def warnings(netlist: Netlist) -> Iterator[Notice]:
    """Where the decks may vary less, or more, than the silicon does."""
    yield from _switched_off(netlist)
    yield from ties.warnings(netlist.benches, netlist.options)
    if netlist.multiplied and not netlist.options.multipliers:
        yield Notice(
            "multiplied_mismatch",
            f"With m= on {some(netlist.multiplied_devices)}, ngspice gives all the units one "
            "draw, so their mismatch is too large by the root of m. Under [netlist], write "
            'multipliers = "units" for independent units, or "shared" to keep that.',
        )
    if netlist.ignored_multipliers:
        yield Notice(
            "multiplier_ignored",
            f"ngspice does not apply the m= of {some(netlist.ignored_multipliers)} as written. "
            "A subcircuit that has a parameter m must pass it on, and an outer m replaces an "
            "inner one unless .spiceinit has `set ngbehavior=hsa`.",
        )
    redrawn = [name for bench in netlist.benches for name in bench.redrawn]
    if redrawn and netlist.options.once is None:
        yield Notice(
            "process_redrawn",
            f"ngspice draws the kit's {some(redrawn)} anew for each device, though a "
            "process parameter is one for the whole chip. Under [netlist], write once = true "
            "to draw each once, or once = false to keep what ngspice does.",
        )
    if netlist.options.vary is None:
        yield from dict.fromkeys(_dropped_spreads(netlist))


def _switched_off(netlist: Netlist) -> Iterator[Notice]:
    """Warnings for a process spread or a mismatch that the kit has, but switches off."""
    vary = netlist.options.vary
    kits = netlist.statistics
    meant = 'If that is meant, write vary = "{}" under [netlist].'
    if vary != "mismatch" and any(kit.process is False for kit in kits):
        yield Notice(
            "process_off",
            "The kit's process spread is switched off, so every chip is from the same lot. "
            "Switch it on (in SKY130 with mc_pr_switch=1; in GF180MCU with the section "
            "statistical and sw_stat_global=1), by `params` and `sections` under [netlist]. "
            f"{meant.format('mismatch')}",
        )
    elif not vary and (off := [n for kit in kits if kit.process for n in kit.without_process]):
        yield Notice(
            "process_off",
            f"The kit's process spread does not reach {some(off)}. Use a statistical section "
            f"for each kind of device. {meant.format('both')}",
        )
    off = [name for kit in kits for name in kit.without_mismatch if netlist.is_chosen(name + ".")]
    if vary != "process" and any(kit.offers_mismatch and not kit.with_mismatch for kit in kits):
        yield Notice(
            "mismatch_off",
            "The kit's mismatch is switched off, so its devices match perfectly. Switch it on "
            "(in SKY130 with a section such as tt_mm; in GF180MCU with sw_stat_mismatch=1). "
            + meant.format("process"),
        )
    elif not vary and off:
        yield Notice(
            "mismatch_off",
            f"Mismatch is switched off in {len({*off}):,} of "
            f"{counted(netlist.mismatch[1], 'device')}: {some(off)}. Switch it on there (in IHP "
            f"SG13G2 with mm_ok=1). {meant.format('both')}",
        )


def _dropped_spreads(netlist: Netlist) -> Iterator[Notice]:
    """Warnings for normal draws to which ngspice gives no spread."""
    meant = "If that is meant, write `vary` under [netlist]."
    for variant in netlist.variants:
        for line in variant.lacking_commas[:FEW]:
            yield Notice(
                "spread_dropped",
                f"{line.place}: a normal draw has two arguments, not three, so ngspice gives "
                f"it no spread. Is a comma missing? {meant}",
            )
        if card := variant.negative:
            yield Notice(
                "spread_dropped",
                f"{card.place}: a normal draw has a negative spread, which ngspice "
                f"{variant.dialect.version} takes for none. Write abs(…). {meant}",
            )
