"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option


def share(text: str) -> float:
    """A share between 0 and 1, from text such as `0.01`, `1e-6` or `1%`."""
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = -1
    if not 0 < value < 1:
        raise BadParameter(f"{text!r} is not a share between 0 and 1. Write it as 0.05 or 5%.")
    return value


def _share(*names: str, help: str) -> object:
    return Option(*names, parser=share, metavar="SHARE", help=help)


StudyPath = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
TablePath = Annotated[
    list[str] | None,
    Argument(
        metavar="[TABLE]...",
        help="Finished runs: a table, - for standard input, or a file of factors and one of "
        "responses. By default the stored runs.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int | None, Option(min=0, help="Fixes every random step. By default the study's.")]
Method = Annotated[str, Option(metavar="bayes|mle", help="mle is the paper's single model.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Also write a web page.")]
Corners = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Write the most likely failing parts to FILE.csv, or a netlist's to FILE.cir.",
    ),
]
Output = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE.csv", help="By default standard output.")
]
MaxRisk = Annotated[
    float | None, _share(help="The risk to beat. Exit with 3 if the interval reaches above it.")
]
Beta = Annotated[
    float | None, Option(metavar="INDEX", help="The reliability index to reach, for --max-risk.")
]
Reuse = Annotated[
    bool, Option("--reuse", help="The model changed: use the earlier runs to learn the new one.")
]
SignOff = Annotated[
    bool, Option("--sign-off", help="Exit with the verdict: 0 pass, 3 fail, 4 undecided.")
]
Precision = Annotated[
    float | None,
    _share(help="The interval's wanted half-width, divided by the risk. By default 10%."),
]
Assurance = Annotated[
    float | None,
    _share(help="The least chance that the audit finds a hidden failure mode. By default 95%."),
]
Yield = Annotated[
    float | None, _share("--yield", help="Find the limits that would give this yield.")
]
Sigma = Annotated[
    float | None,
    Option(min=1, max=7, help="How far out to give a response that has no limit. By default 3."),
]
