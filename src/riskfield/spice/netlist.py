"""A study's ngspice testbenches, with the draws that the study sets in them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.spice import control, devices, multipliers, symmetry, ties
from riskfield.spice.bench import Bench, Options
from riskfield.spice.statistics import Statistics
from riskfield.spice.values import number
from riskfield.spice.variant import DEVIATIONS, DrawInfo

FEW = 3  # names in a message


class Netlist:
    """All the testbenches of a study. A run simulates one part in each of these `benches`.

    Draws of the same name are one draw. `all_draws` has every draw of the decks, and `draws` has
    those that the study lets vary.
    """

    def __init__(self, paths: Sequence[Path], options: Options) -> None:
        self.path = paths[0]
        self.options = options
        self.benches = [Bench(path, options) for path in paths]
        self.variants = [variant for bench in self.benches for variant in bench.variants.values()]
        self.words = list({name: None for bench in self.benches for name in bench.words})
        self.all_draws: dict[str, DrawInfo] = {}
        for variant in self.variants:
            self.all_draws |= {
                n: draw for n, draw in variant.draws.items() if n not in self.all_draws
            }
        self.draws = {
            name: draw for name, draw in self.all_draws.items() if self._varies(name, draw)
        }
        self.uses = {name for bench in self.benches for name in bench.uses}
        self._check_sections()
        self._check_only()
        self._check_added()
        ties.check(self.benches, options.same)

    def default(self, name: str) -> float | str | None:
        """The value that the decks give a top-level parameter, or an element such as `R1`.

        It is None if there is none, or if it differs between benches or between choices such as
        corners.
        """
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
        for name in map(str.lower, self.options.sections):
            if name not in named:
                mend = suggestion(name, named) if named else "Remove it."
                raise InputError(f"sections: no .lib line of the deck names {name!r}. {mend}")

    @property
    def hashes(self) -> dict[str, str]:
        """The hash of each file that the decks read, by the name that its deck gives it.

        For each bench after the first, the bench's name stands before the file's.
        """
        first, *others = self.benches
        more = {f"{b.label}: {n}": mark for b in others for n, mark in b.files.hashes.items()}
        return first.files.hashes | more

    @property
    def paths(self) -> list[Path]:
        return [path for bench in self.benches for path in bench.files.stamps]

    def _varies(self, name: str, draw: DrawInfo) -> bool:
        if draw.is_process:
            return self.options.vary != "mismatch"
        return self._has_mismatch(name)

    def _has_mismatch(self, name: str) -> bool:
        """Whether `vary` and `only` under `[netlist]` let the mismatch at this path vary.

        `name` is the hierarchical name of a draw, or that of an instance with a closing dot.
        """
        return self.options.vary != "process" and self.is_chosen(name)

    def is_chosen(self, name: str) -> bool:
        """Whether `only` under `[netlist]` includes this hierarchical name."""
        return not self.options.only or any(
            _is_under(name, instance) for instance in self.options.only
        )

    @property
    def swept(self) -> list[str]:
        """The names of the results that are given anew in each pass of a control loop that sweeps.

        Each comes both alone and after its bench's name, as `bench.result`.
        """
        names = []
        for bench in self.benches:
            lines = bench.first.commands.swept
            results = [*control.outputs(lines), *filter(None, map(control.computed, lines))]
            names += [*results, *(f"{bench.label}.{name}" for name in results)]
        return names

    def _check_only(self) -> None:
        for instance in self.options.only:
            if not any(_is_under(name, instance) for name in self.all_draws):
                tops = dict.fromkeys(name.rpartition(".")[0] for name in self.all_draws)
                mend = suggestion(instance, filter(None, tops))
                raise InputError(f"only: no draw is under {instance!r}. {mend}")

    def _check_added(self) -> None:
        """Refuse an `add_mismatch` that names no device, or that ngspice would not apply."""
        added = {name: pair for bench in self.benches for name, pair in bench.added.items()}
        for pattern in self.options.add_mismatch:
            if not any(devices.matches(pattern, name) for name in added):
                ideal = self.ideal(plain=True)
                mend = f"Those with none are {some(ideal)}." if ideal else "Remove it."
                raise InputError(f"add_mismatch: no device without mismatch is {pattern!r}. {mend}")
        for name in (name for name in self.ignored_multipliers if added.get(name, (0, 0))[1]):
            raise added[name][0].error(
                f"add_mismatch varies the m of {name}, but ngspice ignores or replaces an m there. "
                "Write its spread in the deck, as in {gauss(1p, 0.004, 1)}."
            )

    @cached_property
    def ignored_multipliers(self) -> list[str]:
        """The devices and instances whose `m` ngspice does not apply as it is written."""
        return [name for variant in self.variants for name in multipliers.ignored(variant.top)]

    @property
    def statistics(self) -> list[Statistics]:
        return [variant.statistics for variant in self.variants]

    @property
    def process(self) -> bool | None:
        """Whether the kit's process spread is on in every deck, at every choice such as a corner.

        It is None if no deck has a process spread to switch on.
        """
        states = [kit.process for kit in self.statistics if kit.process is not None]
        return all(states) and self.options.vary != "mismatch" if states else None

    @property
    def mismatch(self) -> tuple[int, int]:
        """The number of devices whose mismatch varies, and the number of all devices.

        They are counted in the bench, and at the choice such as a corner, that has most devices
        with no mismatch.
        """
        worst = max(self.statistics, key=lambda kit: len(kit.without_mismatch))
        added = {name: spread for b in self.benches for name, (_, spread) in b.added.items()}
        on = {*worst.devices, *filter(added.get, added)} - {*worst.without_mismatch}
        every = {*worst.devices, *worst.ideal, *added}
        return sum(self._has_mismatch(f"{device}.") for device in on), len(every)

    def ideal(self, *, plain: bool) -> list[str]:
        """The kit's devices that have no mismatch, and of which the study says nothing.

        With `plain`, the resistors and capacitors in the circuit's subcircuits are among them.
        """
        said = {name for bench in self.benches for name in bench.added}
        names = (n for kit in self.statistics for n in [*kit.ideal, *(kit.plain if plain else ())])
        return [n for n in dict.fromkeys(names) if n not in said and self._has_mismatch(f"{n}.")]

    @cached_property
    def multiplied(self) -> dict[str, float]:
        """The number of units in parallel that share each draw, for the draws with several."""
        counts = {
            name: min(v.draws[name].units for v in self.variants if name in v.draws)
            for name in self.draws
        }
        return {name: count for name, count in counts.items() if count > 1}

    def deviation(self, name: str) -> float:
        """The standard deviation of the factor for a normal draw. For one unit's draw it is 1.

        With `multipliers = "units"` the factor is the mean of all the units' draws.
        """
        if self.options.multipliers != "units" or name not in self.multiplied:
            return 1.0
        return DEVIATIONS[self.draws[name].distribution] / math.sqrt(self.multiplied[name])

    @cached_property
    def matched(self) -> list[list[devices.Device]]:
        """The devices with mismatch, in matched sets such as pairs."""
        by_name = {name: d for bench in self.benches for name, d in bench.first.devices.items()}
        return devices.matched(by_name.values())

    @cached_property
    def alike(self) -> list[list[str]]:
        """Sets of mismatch draws that the circuit's structure suggests to have one effect.

        The classes of units that a symmetry exchanges come first, and each draw is in one. Coarser
        sets follow.
        """
        labels = {
            name: [bench.first.alike.get(name, ()) for bench in self.benches]
            for name, draw in self.draws.items()
        }
        sets = defaultdict(list)
        for level in range(symmetry.LEVELS):
            for name, by_bench in labels.items():
                key = tuple(label and label[level] for label in by_bench)
                sets[level, key if any(by_bench) else name].append(name)
        return [list(names) for names in dict.fromkeys(map(tuple, sets.values()))]

    def obstacle(self, name: str) -> str:
        """A phrase for what in the deck may keep this input from acting, or "" if nothing does."""
        return next(filter(None, (v.obstacles.get(name) for v in self.variants)), "")

    @property
    def multiplied_devices(self) -> list[str]:
        return [name.rpartition(".")[0] for name in self.multiplied]


def _is_under(name: str, instance: str) -> bool:
    return name.startswith(instance.lower().removesuffix(".") + ".")


def some(names: Sequence[str]) -> str:
    """The first few distinct names, joined for a message."""
    return listed(dict.fromkeys(names), FEW)
