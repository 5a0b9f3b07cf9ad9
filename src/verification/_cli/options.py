"""Options that several commands share, and the case that they describe."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from .._errors import InputError

if TYPE_CHECKING:
    from .._cases import Case

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled case.")]
CaseNames = Annotated[
    list[str] | None,
    typer.Argument(metavar="CASE", help="Case files or bundled names.", show_default=False),
]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter; repeatable.")]
Cells = Annotated[
    str | None, typer.Option("--cells", metavar="N,N", help="Cells on each axis, in the order x, y, z, r.")
]
Order = Annotated[int | None, typer.Option("--order", metavar="N", help="Order of the scheme: 2, 4, 6 or 8.")]
Threads = Annotated[int | None, typer.Option("--threads", metavar="N", min=1, help="Threads for each solve.")]
Jobs = Annotated[int | None, typer.Option("--jobs", metavar="N", min=1, help="Processes to run at once.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Command = Annotated[
    str | None,
    typer.Option(
        "--command",
        metavar="TEMPLATE",
        help="Run this program instead of our solver, with {nx}, {ny}, {nz}, {level} and {out} filled in.",
    ),
]
Timeout = Annotated[float, typer.Option("--timeout", metavar="SECONDS", help="Time limit for each run of --command.")]


class Style(StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"


Format = Annotated[Style, typer.Option("--format", help="How tables are written.")]


def load_case(
    name: str, settings: list[str] | None = None, cells: str | None = None, order: int | None = None
) -> "Case":
    """The case with `--set`, `--cells` and `--order` applied."""
    from .. import _cases as cases

    case = cases.load(name, parameters=parse_settings(settings))
    if cells is not None:
        case = case.with_settings(cells=parse_cells(cells, list(case.cells)))
    return case if order is None else case.with_settings(order=order)


def parse_settings(settings: list[str] | None) -> dict[str, float | str]:
    """Each value is a number if it reads as one, and otherwise an expression for the case to check."""
    parameters: dict[str, float | str] = {}
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise InputError(f"--set {setting}: write NAME=VALUE, such as --set m=0.3")
        try:
            parameters[name] = float(value)
        except ValueError:
            parameters[name] = value
    return parameters


def parse_cells(cells: str, axes: list[str]) -> dict[str, int]:
    words = [word.strip() for word in cells.split(",")]
    if len(words) != len(axes) or not all(word.isdecimal() and len(word) < 19 and int(word) for word in words):
        example = ",".join(["64"] * len(axes))
        raise InputError(
            f"--cells {cells}: give one positive whole number for each axis ({', '.join(axes)}), "
            f"such as --cells {example}"
        )
    return dict(zip(axes, map(int, words), strict=True))
