"""The one reader of tables and fields, shared by every command."""

from os import PathLike
from pathlib import Path

from .._errors import TableError
from .._text import decode, read_bytes
from .table import Table

MAX_TABLE_BYTES = 1 << 30

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed with gzip",
    b"#!TDV": "a binary Tecplot file",
    b"\x93NUMPY": "a single NumPy array, which has no column names",
}


def read_table(path: str | PathLike[str]) -> Table:
    """Read CSV, whitespace-separated text, Tecplot text, .npz or NetCDF, whatever the file is called.

    A field on a grid becomes one row per point. Raises TableError, naming the file, the line and the
    cause, rather than guess at anything that has two readings.
    """
    # Most runs read no table, and need not pay for loading the readers.
    from .arrays import read_netcdf, read_npz
    from .delimited import read_delimited
    from .tecplot import is_tecplot, read_tecplot

    origin = str(path)
    content = read_bytes(Path(path), MAX_TABLE_BYTES, TableError)
    if content.startswith(b"PK\x03\x04"):
        return read_npz(content, origin)
    if content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return read_netcdf(content, origin)
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise TableError(f"{origin} is {kind}. Save it as CSV, plain text, .npz or NetCDF.")
    text = decode(content, origin, TableError)
    return read_tecplot(text, origin) if is_tecplot(text) else read_delimited(text, origin)
