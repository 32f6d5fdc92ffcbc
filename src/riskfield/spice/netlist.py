"""A study's testbenches as their designer runs them, with every draw of theirs taken over."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from riskfield.core.errors import InputError, counted, listed, suggestion
from riskfield.core.notices import Notice
from riskfield.spice import control, ties
from riskfield.spice.bench import Bench, Options
from riskfield.spice.statistics import Statistics
from riskfield.spice.values import number
from riskfield.spice.variant import Found

_FEW = 3  # names in a message


class Netlist:
    """A run is one part in all its `benches`: draws of the same name are one."""

    def __init__(self, paths: Sequence[Path], options: Options) -> None:
        self.path, self.options = paths[0], options
        self.benches = [Bench(path, options) for path in paths]
        self.variants = [own for bench in self.benches for own in bench.variants.values()]
        self.words = list({name: None for bench in self.benches for name in bench.words})
        self.found: dict[str, Found] = {}
        for variant in self.variants:
            self.found |= {n: own for n, own in variant.found.items() if n not in self.found}
        self.draws = {name: own for name, own in self.found.items() if self._varies(name, own)}
        self.uses = {name for bench in self.benches for name in bench.uses}
        self._check_sections()
        self._check_only()
        ties.check(self.benches, options.same)

    def default(self, name: str) -> float | str | None:
        """The deck's own value of a top-level parameter or part, if all its variants agree."""
        values: set[float | str] = set()
        for variant in self.variants:
            if definition := variant.defined.get(name.lower()):
                text = definition[1].text.strip("{}'() ")
                values.add(text if (value := number(text)) is None else value)
            else:
                values |= {p.value for p in variant.parts if p.name.lower() == name.lower()}
        return values.pop() if len(values) == 1 else None

    def _check_sections(self) -> None:
        named = [name for variant in self.variants for name in variant.sections]
        for name in (name for name in map(str.lower, self.options.sections) if name not in named):
            mend = suggestion(name, named) if named else "Remove it."
            raise InputError(f"sections: no .lib line of the deck names {name!r}. {mend}")

    @property
    def hashes(self) -> dict[str, str]:
        """Of each file, by its name in a deck. Later benches' files come after their labels."""
        first, *others = self.benches
        more = {f"{b.label}: {n}": mark for b in others for n, mark in b.files.hashes.items()}
        return first.files.hashes | more

    @property
    def paths(self) -> list[Path]:
        return [path for bench in self.benches for path in bench.files.stamps]

    def _varies(self, name: str, found: Found) -> bool:
        if found.is_process:
            return self.options.vary != "mismatch"
        return self._has_mismatch(name)

    def _has_mismatch(self, name: str) -> bool:
        """Whether the study lets the mismatch at this path vary."""
        return self.options.vary != "process" and self._is_chosen(name)

    def _is_chosen(self, name: str) -> bool:
        return not self.options.only or any(_is_under(name, own) for own in self.options.only)

    @property
    def swept(self) -> list[str]:
        """The results that come anew in each pass of a loop that is run whole."""
        names = []
        for bench in self.benches:
            lines = bench.first.commands.swept
            own = [*control.outputs(lines), *filter(None, map(control.computed, lines))]
            names += [*own, *(f"{bench.label}.{name}" for name in own)]
        return names

    def _check_only(self) -> None:
        for instance in self.options.only:
            if not any(_is_under(name, instance) for name in self.found):
                tops = dict.fromkeys(name.rpartition(".")[0] for name in self.found)
                mend = suggestion(instance, filter(None, tops))
                raise InputError(f"only: no draw is under {instance!r}. {mend}")

    @property
    def _statistics(self) -> list[Statistics]:
        return [variant.statistics for variant in self.variants]

    @property
    def process(self) -> bool | None:
        """Whether it varies, in every variant. None if the deck has no such thing."""
        states = [own.process for own in self._statistics if own.process is not None]
        return all(states) and self.options.vary != "mismatch" if states else None

    @property
    def mismatch(self) -> tuple[int, int]:
        """The devices whose mismatch varies, and all devices, in the variant that has fewest."""
        worst = max(self._statistics, key=lambda own: len(own.without_mismatch))
        on = {*worst.devices} - {*worst.without_mismatch} if self.options.vary != "process" else ()
        return sum(self._is_chosen(f"{device}.") for device in on), len(worst.devices)

    def obstacle(self, name: str) -> str:
        """What in the deck may keep one of the study's inputs from acting, if anything does."""
        return next(filter(None, (v.obstacles.get(name) for v in self.variants)), "")

    def notes(self) -> Iterator[Notice]:
        if held := len(self.found) - len(self.draws):
            message = f"{counted(held, 'draw')} of the deck stayed at nominal, as [netlist] asks."
            yield Notice("draws_held", message)
        loops = {o.head.place: o for own in self.variants for o in own.commands.loops}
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
        lines = (line for own in self.variants for line in own.confinement.kept_in)
        if commands := dict.fromkeys(f"{line.word} ({line.place})" for line in lines):
            yield Notice(
                "commands_confined",
                f"These commands would reach outside a run's folder: {listed(commands)}. Their "
                "files are written inside it, and `cd` and `shell` are skipped.",
            )
        lines = (line for own in self.variants for line in own.commands.lines)
        if shells := dict.fromkeys(line.place for line in lines if line.word == "shell"):
            message = f"The `shell` line at {listed(shells)} is run in each run's own folder."
            yield Notice("shell_run", message)
        if models := dict.fromkeys(line.name for own in self.variants for line in own.toleranced):
            yield Notice(
                "tolerances_drawn",
                f"ngspice drops the `dev` and `lot` of {_some([*models])}. They are drawn as in "
                "PSpice: uniform, or with /gauss as one standard deviation.",
            )

    def warnings(self) -> Iterator[Notice]:
        yield from self._switched_off()
        yield from ties.warnings(self.benches, self.options)
        if multiplied := [
            n for own in self._statistics for n in own.multiplied if self._has_mismatch(f"{n}.")
        ]:
            yield Notice(
                "multiplied_mismatch",
                f"With m= on {_some(multiplied)}, ngspice gives all the units one draw, so their "
                "mismatch is too large by the root of m. Place the units one by one, or give the "
                "kit's own count too (mult in SKY130, par in GF180MCU).",
            )
        redrawn = [name for bench in self.benches for name in bench.redrawn]
        if redrawn and self.options.once is None:
            yield Notice(
                "process_redrawn",
                f"ngspice draws the kit's {_some(redrawn)} anew for each device, though a "
                "process parameter is one for the whole chip. Under [netlist], write once = true "
                "to draw each once, or once = false to keep what ngspice does.",
            )
        if self.options.vary is None:
            yield from dict.fromkeys(self._dropped_spreads())

    def _switched_off(self) -> Iterator[Notice]:
        vary, kits = self.options.vary, self._statistics
        meant = 'If that is meant, write vary = "{}" under [netlist].'
        if vary != "mismatch" and any(own.process is False for own in kits):
            yield Notice(
                "process_off",
                "The kit's process spread is switched off, so every chip is from the same lot. "
                "Switch it on (in SKY130 with mc_pr_switch=1; in GF180MCU with the section "
                "statistical and sw_stat_global=1), by `params` and `sections` under [netlist]. "
                f"{meant.format('mismatch')}",
            )
        elif not vary and (off := [n for own in kits if own.process for n in own.without_process]):
            yield Notice(
                "process_off",
                f"The kit's process spread does not reach {_some(off)}. Use a statistical section "
                f"for each kind of device. {meant.format('both')}",
            )
        off = [name for own in kits for name in own.without_mismatch if self._is_chosen(name + ".")]
        if vary != "process" and any(own.offers_mismatch and not own.with_mismatch for own in kits):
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
                f"{counted(self.mismatch[1], 'device')}: {_some(off)}. Switch it on there (in IHP "
                f"SG13G2 with mm_ok=1). {meant.format('both')}",
            )

    def _dropped_spreads(self) -> Iterator[Notice]:
        meant = "If that is meant, write `vary` under [netlist]."
        for variant in self.variants:
            for line in variant.lacking_commas[:_FEW]:
                yield Notice(
                    "spread_dropped",
                    f"{line.place}: a normal draw has two arguments for three, so ngspice gives it "
                    f"no spread. Is a comma missing? {meant}",
                )
            if card := variant.negative:
                yield Notice(
                    "spread_dropped",
                    f"{card.place}: a normal draw has a negative spread, which ngspice "
                    f"{variant.dialect.version} takes for none. Write abs(…). {meant}",
                )


def _is_under(name: str, instance: str) -> bool:
    return name.startswith(instance.lower().removesuffix(".") + ".")


def _some(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _FEW
    return listed(distinct[:_FEW]) + (f" and {more:,} more" if more > 0 else "")
