"""The `fdsolver` command: its subcommands, and how errors become an exit status.

A command's module imports only typer and its neighbours at the top, and the rest inside the command,
so that each command starts as quickly as its own work allows.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Annotated

import typer

from . import baseline, catalogue, fit, footprint, gci, references, run, studies, sweep
from .output import BAD_INPUT, SOLVE_FAILED, say

# Python's default of (700, 10, 10) goes through every object of the libraries again and again while they load. Higher
# ones would leave the arrays of finished solves in memory for longer.
_COLLECTION_THRESHOLDS = (700, 10, 1000)

# Each command, with the examples that end its help.
_COMMANDS: dict[str, tuple[Callable[..., None], list[str]]] = {
    "new": (catalogue.new, ["river.toml"]),
    "list": (catalogue.list_cases, [""]),
    "show": (catalogue.show, ["ogata-banks > mine.toml"]),
    "run": (run.run, ["river.toml --plot river.png --out river.nc", "river.toml --set speed=0.5 --tol 1e-4"]),
    "sweep": (sweep.sweep, ["river.toml --vary speed=0.2,0.3,0.4 --out rows.csv"]),
    "fit": (fit.fit, ["river.toml --observations tracer.csv --free speed --free dispersion=0:100 --plot fit.png"]),
    "footprint": (footprint.footprint, ["river.toml --probe after_4_hours --plot where.png"]),
    "verify": (
        studies.verify,
        ["ogata-banks --report report", 'ogata-banks --order 2 --command "./solver {nx} {out}"'],
    ),
    "compare": (studies.compare, ["ogata-banks coarse.csv medium.csv fine.csv --order 2"]),
    "gci": (gci.gci, ["grids.csv --plot grids.png"]),
    "exact": (references.exact, ["ogata-banks --points points.csv"]),
    "mms": (references.mms, ["mms-transient-1d --language fortran"]),
    "baseline": (baseline.baseline, ["save baselines river.toml", "check baselines"]),
}


def _examples(lines: Iterable[str]) -> str:
    # The backspace keeps the lines from being wrapped into a paragraph.
    return "\b\nFor example:\n" + "\n".join(f"  fdsolver {line}".rstrip() for line in lines)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog=_examples(["new river.toml", "run river.toml --plot river.png", "run -h"]),
)
for _name, (_function, _uses) in _COMMANDS.items():
    app.command(_name, epilog=_examples(f"{_name} {words}" for words in _uses))(_function)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fdsolver {version('fdsolver')}")
        raise typer.Exit


@app.callback()
def _fdsolver(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve advection, diffusion and decay, and verify this solver or your own.

    Exit status: 0 success, 1 a check failed, 2 bad input, 3 the solve failed.
    """
    _report_how_tables_are_read()


def _report_how_tables_are_read() -> None:
    import logging

    class Saying(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    log = logging.getLogger("fdsolver.tables")
    log.handlers, log.propagate = [Saying()], False
    log.setLevel(logging.INFO)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and leave through SystemExit."""
    if arguments is None:
        # The process is ours, and collecting numba's objects as it ends would be a quarter of a short run.
        atexit.register(gc.freeze)
        gc.set_threshold(*_COLLECTION_THRESHOLDS)
    for stream in (sys.stdout, sys.stderr):
        # A title or an equation must not stop a run on a console that cannot show it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            app(args=arguments, prog_name="fdsolver")
    except Exception as error:
        if os.environ.get("FDSOLVER_TRACEBACK"):
            raise
        status, message = _explain(error)
        say(f"error: {message}")
        sys.exit(status)


def _explain(error: Exception) -> tuple[int, str]:
    from fdsolver import ProblemError, SolveError

    from .._cases import CaseError
    from .._errors import InputError

    if isinstance(error, CaseError | ProblemError | InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, OSError):
        return BAD_INPUT, f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, SolveError):
        return SOLVE_FAILED, str(error)
    if isinstance(error, MemoryError):
        return SOLVE_FAILED, "out of memory; use fewer cells, outputs or jobs"
    hint = "this is a fault in fdsolver; set FDSOLVER_TRACEBACK=1 to see where"
    return SOLVE_FAILED, f"{type(error).__name__}: {error} ({hint})"
