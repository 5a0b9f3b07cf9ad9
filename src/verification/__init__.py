"""Judge a code, ours or anyone's: refinement studies, verdicts, uncertainty and reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._errors import InputError as InputError
    from ._gci import GridConvergence as GridConvergence
    from ._gci import gci as gci
    from ._norms import Norms as Norms
    from ._norms import error_norms as error_norms
    from ._verdict import Judgement as Judgement
    from ._verdict import judge as judge

# Names load on first use, so that the command line and the pytest plugin pay only for what they call.
_EXPORTS = {
    "InputError": "_errors",
    "GridConvergence": "_gci",
    "gci": "_gci",
    "Norms": "_norms",
    "error_norms": "_norms",
    "Judgement": "_verdict",
    "judge": "_verdict",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
