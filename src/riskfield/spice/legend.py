"""What a run's deck reports of its progress, and the legend for reading that.

`saving` makes ngspice echo marks into its output, and into the raw file that holds the saved plots.
A mark names a command by its number. The legend goes with the run, and says what that command is.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

LEGEND = "riskfield-legend.txt"
PLOTS = "riskfield-plots.raw"

MARK = "riskfield-mark"  # then one of the words below, and what it tells
# In the output:
START = "start"  # a command's number, and the current plot
VALID = "valid"  # the right side of that command, a `let`, has a value
DONE = "done"  # the current plot
# In the raw file:
EXIST = "exist"  # the names of all plots
MADE = "made"  # an analysis command's number, and the names of all plots after it
PLOT = "plot"  # the name of the plot that follows
VALUE = "value"  # the number of the command whose vectors follow
PASS = "pass"  # the number of a loop's head
END = "end"

FAILED = "failed"  # in the place of a number that a command did not give


@dataclass(frozen=True)
class Step:
    """One control command of a deck, with what it reads, sets and prints. Names are lower case."""

    word: str
    text: str
    place: str
    is_swept: bool = False  # whether it is in a loop that is run whole
    kinds: list[str] = field(default_factory=list)  # the analyses that it runs, such as `tran`
    reads: list[str] = field(default_factory=list)  # the names that it rests on
    reads_plot: bool = False  # whether it rests on the last analysis too
    sets: list[str] = field(default_factory=list)  # for an `if`, what its block sets
    sets_part: bool = False  # whether an earlier failure of those names outlasts it
    has_default: bool = False  # whether its pass gives that name a constant first
    gives: list[str] = field(default_factory=list)  # the names that it prints with a value
    failure: str = ""  # its output, with `FAILED` for each value
    file: str = ""  # where its output goes, if to a file

    def __str__(self) -> str:
        return f"`{self.text}` ({self.place})"


@dataclass(frozen=True)
class Legend:
    """A description of a deck's commands, which goes with a run so that its output can be read.

    A run echoes a mark at each command that matters, and names the command only by its number. The
    legend says what that command is, and which results it gives.
    """

    steps: list[Step] = field(default_factory=list)  # one for each command, by its number
    measures: dict[str, list[str]] = field(default_factory=dict)  # `.meas` cards, by analysis
    lists: list[str] = field(default_factory=list)  # vectors that are filled element by element
    borrowed: list[str] = field(default_factory=list)  # vectors that rest on another plot's
    saves_plots: bool = False  # whether the raw file has every plot, to read responses from

    def dumped(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def load(cls, work: Path) -> "Legend":
        """The description of the deck's commands that was saved in the run's folder `work`.

        It is empty if the run is not of a netlist.
        """
        if not (work / LEGEND).is_file():
            return cls()
        saved = json.loads((work / LEGEND).read_bytes())
        return cls(**saved | {"steps": [Step(**step) for step in saved["steps"]]})
