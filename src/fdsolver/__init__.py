"""A conservative high-order solver for advection, diffusion and decay."""

from ._boundaries import Condition, Flux, Gradient, Outflow, Reference, Transfer, Value, Wall
from ._coefficients import Function
from ._errors import AccuracyWarning, ProblemError, SolveError
from ._files import check_writable, whole_file
from ._grid import Axis, Grid
from ._problem import March, Problem, Source, Time
from ._version import __version__

__all__ = [
    "AccuracyWarning",
    "Axis",
    "Condition",
    "Flux",
    "Function",
    "Gradient",
    "Grid",
    "March",
    "Outflow",
    "Problem",
    "ProblemError",
    "Reference",
    "SolveError",
    "Source",
    "Time",
    "Transfer",
    "Value",
    "Wall",
    "__version__",
    "check_writable",
    "whole_file",
]
