"""From a problem and one of its probes to that probe's footprint."""

import warnings
from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from ._driver.run import spaces_of
from ._errors import AccuracyWarning, ProblemError, check_names
from ._integrators.tolerance import Tolerance
from ._libraries import serial_blas
from ._limits import check_options, check_size
from ._problem.probes import Probe
from ._problem.problem import Problem
from ._problem.reactions import Network
from ._results.footprint import Footprint, FootprintRecord
from ._stopwatch import Stopwatch


@serial_blas()
def footprint(
    problem: Problem,
    probe: str,
    *,
    points: Mapping[str, ArrayLike] | None = None,
    snapshots: int = 0,
    order: int = 4,
    threads: int | None = None,
    time_tolerance: float | None = None,
    progress: Callable[[float], object] | None = None,
) -> Footprint:
    """How much of a probe's value a unit source at each place gives, from one solve of the discrete adjoint.

    The source is a unit rate when steady or marching, and a unit mass at each place and time when transient. `points`
    gives coordinates at which the values are wanted exactly, and `snapshots` how many further times keep their field.
    """
    watch, network = Stopwatch(), Network(problem)
    check_options(order, threads, time_tolerance)
    check_names([probe], problem.probes, "probe")
    if network.nonlinearities:
        cause = network.nonlinearities[0]
        raise ProblemError(
            f"sources add up only in a linear problem, but {cause} makes this one nonlinear", "footprint"
        )
    species = next(index for index, one in enumerate(network.statements) if probe in one.probes)
    statement = network.statements[species]
    reading = Probe.of(statement.probes[probe], statement.clock)
    if reading.measure not in (None, "integral"):
        raise ProblemError(
            f"a {reading.measure} is not a sum over sources; use the value at one time, or the integral",
            f"probes.{probe}",
        )
    check_size(statement, order, len(network.names) * (1 + (snapshots if isinstance(snapshots, int) else 0)))
    with watch.paused():
        from ._adjoint.backward import BackwardSolve

    spaces = spaces_of(network, order, False, watch)
    record = FootprintRecord(problem, probe, dict(zip(network.names, spaces, strict=True)), points, snapshots)
    automatic = Tolerance.automatic(spaces[0].order, max(spaces[0].shape))
    backward = BackwardSolve(
        network, spaces, species, reading, Tolerance(time_tolerance) if time_tolerance else automatic, threads
    )
    if problem.time is None:
        backward.steady(record)
    else:
        backward.transient(record, progress)
    notes = list(dict.fromkeys(note for space in spaces for note in space.notes))
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    return record.result(spaces[0].order, watch.seconds, notes)
