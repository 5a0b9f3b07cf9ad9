"""Everything an expression can do to numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]


def _truth(test: Operation) -> Operation:
    """True and false are 1 and 0, so that (x > 0) - (x < 0) is ordinary arithmetic."""
    return lambda *operands: test(*operands).astype(float)


def _special(name: str) -> Operation:
    def evaluate(*operands: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*operands)

    return evaluate


COMPARISONS: dict[str, Operation] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC: dict[str, Operation] = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}

# Functions of one argument, which C, Fortran and sympy know under the same names.
SMOOTH_FUNCTIONS: dict[str, Operation] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")},
    **{name: _special(name) for name in ("erf", "erfc", "gamma")},
}

# How many arguments each function that a user may call takes; None is two or more.
ARITY: dict[str, int | None] = {
    **dict.fromkeys(SMOOTH_FUNCTIONS, 1),
    **{"abs": 1, "atan2": 2, "where": 3, "min": None, "max": None},
}

OPERATIONS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    "where": np.where,
    # Only the derivatives of gamma give rise to this one.
    "polygamma": _special("polygamma"),
    **SMOOTH_FUNCTIONS,
    **{name: _truth(test) for name, test in (COMPARISONS | LOGIC).items()},
}
