"""`fdsolver list` and `fdsolver show`."""

from .._tabulate import text_table
from .options import CaseName, Json
from .output import print_json


def list_cases(as_json: Json = False) -> None:
    """List the bundled cases."""
    from .. import _cases as cases

    loaded = {name: cases.load(name) for name in cases.names()}
    rows = [{"name": name, "mode": case.mode, "title": case.title} for name, case in loaded.items()]
    if as_json:
        print_json({"cases": rows})
    else:
        print(text_table(["name", "mode", "title"], [list(row.values()) for row in rows]))


def show(case: CaseName) -> None:
    """Print a case's file, to start your own from."""
    import sys

    from .. import _cases as cases

    # TOML is UTF-8 whatever the console uses, and this output is meant to be redirected to a file.
    sys.stdout.buffer.write(cases.text(case).encode())
    sys.stdout.flush()
