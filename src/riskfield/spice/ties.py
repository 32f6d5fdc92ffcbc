"""What makes the devices of several testbenches, or of copies in one, the same part."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.core.notices import Notice
from riskfield.spice.bench import Bench, Options


def check(benches: Sequence[Bench], same: Sequence[Sequence[str]]) -> None:
    """Refuse benches that have one name, or that give one draw different distributions.

    `same` has groups of instances that are to share their draws. A group is refused unless its
    instances exist, and are all of one subcircuit.
    """
    labels = [bench.label for bench in benches]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"file: two decks are named {label}. List each once, or rename one.")
    subcircuits = defaultdict[str, set[str]](set)
    for bench in benches:
        for path, name in bench.first.subcircuits.items():
            subcircuits[path].add(name)
    for group in ([name.lower() for name in group] for group in same):
        for name in group:
            if name not in subcircuits:
                mend = suggestion(name, subcircuits)
                raise InputError(f"same: no instance is named {name!r}. {mend}")
        if not set.intersection(*(subcircuits[name] for name in group)):
            raise InputError(
                f"same: {listed(group)} are not all of one subcircuit. List only instances of the "
                "same .subckt in a group."
            )
    distributions: dict[str, str] = {}
    for bench in benches:
        for name, draw in bench.first.draws.items():
            if distributions.setdefault(name, draw.distribution) != draw.distribution:
                raise InputError(
                    f"file: {name} is {draw.distribution} in {bench.path.name}, and "
                    f"{distributions[name]} in an earlier deck. Elements of the same name share "
                    "one random value in all the decks, so rename one of the two."
                )


def warnings(benches: Sequence[Bench], options: Options) -> Iterator[Notice]:
    """Warnings for an input that some benches do not use, and for mismatch that they do not share.

    The second is given where the benches place one subcircuit under different instance names.
    """
    for name, values in options.inputs.items():
        lacking = [bench.path.name for bench in benches if name not in bench.uses]
        if len(values) > 1 and 0 < len(lacking) < len(benches):
            yield Notice(
                "bench_not_varied",
                f"{name} does not reach {listed(lacking)}, which is the same at all its values. "
                f"Name it there too. If it has no bearing on that bench, add `.param {name}=0`.",
            )
    tied = {name.lower(): group[0].lower() for group in options.same for name in group}
    names = defaultdict[str, list[set[str]]](list)  # of a subcircuit's instances, in each bench
    for bench in benches:
        drawn = {name.partition(".")[0] for name in bench.first.draws}
        for subcircuit in {*bench.first.placed.values()}:
            placed = (
                path for path, placed_as in bench.first.placed.items() if placed_as == subcircuit
            )
            if instances := {tied.get(path, path) for path in placed} & drawn:
                names[subcircuit].append(instances)
    for subcircuit, groups in sorted(names.items()):
        if not set.intersection(*groups):
            copies = ", ".join(f'"{name}"' for name in sorted(set.union(*groups)))
            yield Notice(
                "benches_untied",
                f"The benches give {subcircuit} different names, so each has its own mismatch. If "
                f"they hold one part, write same = [[{copies}]] under [netlist].",
            )
