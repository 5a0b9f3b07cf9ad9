"""Judge a code, ours or anyone's: refinement studies, verdicts, uncertainty and reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._baseline import check_baselines as check_baselines
    from ._baseline import save_baselines as save_baselines
    from ._baseline.changes import BaselineCheck as BaselineCheck
    from ._compare import compare as compare
    from ._errors import InputError as InputError
    from ._exact import exact_at_points as exact_at_points
    from ._gci import GridConvergence as GridConvergence
    from ._gci import gci as gci
    from ._gci_table import gci_from_table as gci_from_table
    from ._norms import Norms as Norms
    from ._norms import error_norms as error_norms
    from ._plots import plot_gci as plot_gci
    from ._plots import plot_study as plot_study
    from ._program import Program as Program
    from ._refinement import verify as verify
    from ._report import write_report as write_report
    from ._run import Run as Run
    from ._run import run as run
    from ._scores import Scores as Scores
    from ._scores import score as score
    from ._study import Level as Level
    from ._study import Study as Study
    from ._suite import verify_all as verify_all
    from ._summary import format_table as format_table
    from ._sweep import sweep as sweep
    from ._sweep.results import Sweep as Sweep
    from ._sweep.results import SweepRun as SweepRun
    from ._tolerance import Estimate as Estimate
    from ._tolerance import Probe as Probe
    from ._tolerance import solve_to_tolerance as solve_to_tolerance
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
    "gci_from_table": "_gci_table",
    "Study": "_study",
    "Level": "_study",
    "verify": "_refinement",
    "verify_all": "_suite",
    "compare": "_compare",
    "Program": "_program",
    "exact_at_points": "_exact",
    "format_table": "_summary",
    "plot_study": "_plots",
    "plot_gci": "_plots",
    "write_report": "_report",
    "run": "_run",
    "Run": "_run",
    "solve_to_tolerance": "_tolerance",
    "Estimate": "_tolerance",
    "Probe": "_tolerance",
    "score": "_scores",
    "Scores": "_scores",
    "sweep": "_sweep",
    "Sweep": "_sweep.results",
    "SweepRun": "_sweep.results",
    "save_baselines": "_baseline",
    "check_baselines": "_baseline",
    "BaselineCheck": "_baseline.changes",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
