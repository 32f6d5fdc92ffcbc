"""How each simulator gives a result, a failed measure, and the news that it gave up.

All patterns match in any letter case. Every simulator's apply to every run, since a command may be
a script that calls any of them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Habits:
    """One simulator's regular expressions for the lines that give a result or report a failure."""

    gives_up: tuple[str, ...] = ()  # after these, no number that it prints is believed
    is_final: bool = False  # whether it never recovers from them, whatever a study says
    explains: tuple[str, ...] = ()  # the start of a line that says why a run or a measure failed
    results: tuple[str, ...] = ()  # other lines than `name = value`, with those two groups


HABITS = {
    "ngspice": Habits(
        gives_up=(
            r"simulation\(s\) aborted",
            r"timestep too small",
            r"^[^\w\n]*(error: )?fatal error",
            r"simulation interrupted due to error",
        ),
        explains=(r"^(doAnalyses: |Error\b)", r"^.+(?=\n\s*simulation interrupted due to error)"),
        results=(r"^ meas \w+ (?P<name>[^\s=]+) .*(?P<value>failed)!",),
    ),
    "Xyce": Habits(
        gives_up=(r"time step too small", r"\*\*\* Xyce Abort", r"DC Operating Point Failed"),
        explains=(r"^Netlist error",),
    ),
    "LTspice": Habits(
        gives_up=(r"^Analysis (failed|: .*too small)",),
        results=(
            r'^Measurement "(?P<name>[^"\n]+)" (?P<value>FAIL)\'ed',
            # A WHEN measure gives the level, and after AT, in capitals, the time that was sought.
            r"^(?P<name>\w+): [^\n]*=\S+ (?-i:AT) (?P<value>\S+)",
            r"^(?P<name>\w+): [^=\n]*[^=\s]=\((?P<value>[^,\s]+dB),",
            r"^(?P<name>\w+): [^=\n]*[^=\s]=(?P<value>[^\n]*)",
        ),
    ),
    "Spectre": Habits(
        gives_up=(r"spectre terminated prematurely", r"^[ \t]*ERROR \([A-Z]+-\d+\)"),
    ),
    # A SPICE listing repeats comments such as `*Error amplifier`.
    "CalculiX": Habits(gives_up=(r"^[ \t]*(?-i:\*ERROR(?! +[A-Z]{2}))",), is_final=True),
    "OpenSees": Habits(gives_up=(r"analyze failed, returned: -\d",)),
    "Abaqus": Habits(
        gives_up=(
            r"^[ \t]*\*\*\*ERROR:",
            r"^Abaqus/\w+ exited with error",
            r"THE ANALYSIS HAS NOT BEEN COMPLETED",
        ),
        is_final=True,
    ),
    "any program": Habits(
        gives_up=(r"segmentation fault", r"^Traceback \(most recent call last\)"),
    ),
}

GIVES_UP = [pattern for habits in HABITS.values() for pattern in habits.gives_up]
OF_ANY_PROGRAM = list(HABITS["any program"].gives_up)
STOPS_SHORT = [p for habits in HABITS.values() if habits.is_final for p in habits.gives_up]
MAY_STOP_SHORT = [pattern for pattern in GIVES_UP if pattern not in STOPS_SHORT + OF_ANY_PROGRAM]
EXPLAINS = [pattern for habits in HABITS.values() for pattern in habits.explains]
RESULTS = [pattern for habits in HABITS.values() for pattern in habits.results]

# Lines that say only that it gave up. Another line, if there is one, says why.
VAGUE = (
    r"aborted|fatal error|Abort|prematurely|exited with|NOT BEEN|^Traceback"
    r"|interrupted due to|incomplete or empty"
)
# What ngspice, Xyce and LTspice write after a measure: where it was taken.
PLACE = r"(?:at|from|targ|trig|for|with|when|on)\b"
# Xyce, since 7.11, writes a default value and then this word.
FAILED = r"FAILED\b"
# ngspice says this after a `.control` block with no `quit`. Before 42 it also exits with 1.
NO_QUIT = r"no simulations run"
NO_QUIT_MENDED = 42
