"""From a problem to its result."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike

from ._arrays import Array
from ._driver.checkpoint import Checkpoint, predates_high_order_bounds
from ._driver.evolve import Evolution
from ._driver.identity import Identity, Settings
from ._driver.run import Run, spaces_of
from ._driver.substance import Substance
from ._errors import AccuracyWarning
from ._integrators.tolerance import Tolerance
from ._libraries import serial_blas
from ._limits import check_options, check_size
from ._problem.problem import Problem
from ._problem.reactions import Network
from ._results.assemble import Method, combined, result_of
from ._results.diagnosis import diagnose
from ._results.record import Record
from ._results.result import Result
from ._stopwatch import Stopwatch
from ._system.ledger import Ledger


@serial_blas()
def solve(
    problem: Problem,
    *,
    order: int = 4,
    bounded: bool = False,
    threads: int | None = None,
    time_tolerance: float | None = None,
    progress: Callable[[float], object] | None = None,
    on_output: Callable[[float, Array], object] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    identity: str = "",
) -> Result:
    """Solve a problem at order 2, 4, 6 or 8, and within its physical bounds if `bounded`.

    `time_tolerance` is the relative error allowed to automatic steps; by default it is well below the error in
    space. `progress` is called with the fraction done. With `on_output`, each output is handed over as it comes,
    and the result keeps only the last. A `checkpoint` file is written as the run goes and resumed if it exists;
    it is refused if the problem, the settings or the text `identity` differ.
    """
    watch, network, time = Stopwatch(), Network(problem), problem.time
    check_options(order, threads, time_tolerance)
    keep, outputs = on_output is None or checkpoint is not None, len(time.outputs) if time and time.outputs else 1
    check_size(network.statements[0], order, outputs * (len(network.names) - 1) + (outputs if keep else 1))
    inherited = bounded and time is not None and checkpoint is not None and predates_high_order_bounds(checkpoint)
    order = 2 if inherited else order

    def prepare(order: int) -> tuple[list[Substance], Tolerance, Run]:
        first, *others = spaces = spaces_of(network, order, bounded, watch)
        records = [Record(first, on_output if time else None, keep), *(Record(one, None, True) for one in others)]
        substances = [Substance(*parts) for parts in zip(network.names, spaces, records, strict=True)]
        tolerance = Tolerance(time_tolerance) if time_tolerance else Tolerance.automatic(first.order, max(first.shape))
        return substances, tolerance, Run(network, substances, tolerance, threads)

    substances, tolerance, run = prepare(order)
    if time is None:
        if (settled := run.settle()) is None:
            del substances, run
            substances, tolerance, run = prepare(2)
            settled = run.settle()
        assert settled is not None
        ledger, method = settled[0], Method(substances[0].space.order, 0, settled[1], 0)
    else:
        saving = None
        if checkpoint is not None:
            with watch.paused():
                settings = Settings(order, bounded, time_tolerance, identity)
                operators = [one.operator for one in substances]
                saving = Checkpoint(checkpoint, Identity(problem, settings, operators), inherited)
        stepper = Evolution(substances, run.stepper_for, time.step is not None, tolerance.value).run(progress, saving)
        ledger = stepper.ledger
        method = Method(substances[0].space.order, stepper.steps, stepper.description, stepper.order)

    result = _result(problem, substances, ledger, method, run.limited)
    for note in result.warnings:
        warnings.warn(str(note), AccuracyWarning, stacklevel=3)
    return result


def _result(problem: Problem, substances: Sequence[Substance], ledger: Ledger, method: Method, limited: bool) -> Result:
    results = {}
    for index, one in enumerate(substances):
        budget = one.budget(ledger, index)
        symptoms = diagnose(one.operator, one.record, budget)
        notes = [
            *one.space.notes,
            *(type(note)(f"{one.name}: {note}") if len(substances) > 1 else note for note in symptoms),
        ]
        result = result_of(problem, one.operator, one.record, budget, method, list(dict.fromkeys(notes)))
        results[one.name] = replace(result, limited=True) if limited else result
    return combined(results) if problem.species else results[substances[0].name]
