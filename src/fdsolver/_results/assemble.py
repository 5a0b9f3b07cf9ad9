"""From what was recorded of one species to its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._discretise.operator import Operator
from .._problem.problem import Problem
from .record import Record
from .result import Result
from .solution import Budget


@dataclass(frozen=True)
class Method:
    """How a problem was solved."""

    order: int
    steps: int
    stepper: str
    time_order: int


def result_of(
    problem: Problem, operator: Operator, record: Record, budget: Budget, method: Method, notes: Sequence[str]
) -> Result:
    space, time = operator.space, problem.time
    kept = slice(-1, None) if record.streams else slice(None)
    return Result(
        problem=problem,
        order=method.order,
        bounded=space.bounded,
        times=record.times[kept] if time else np.zeros(0),
        c=record.fields[kept] if time else record.fields[0],
        min=record.min,
        max=record.max,
        budget=budget,
        probes=record.probing.values,
        steps=method.steps,
        stepper=method.stepper,
        time_order=method.time_order,
        warnings=tuple(notes),
        unresolved=tuple(space.sample.unresolved),
        velocity_change=space.velocity_change,
        _open=tuple(record.open_fractions),
        _series=record.probing.series(record.times),
        _samples=record.probing.samples(),
        _lines=space.lines,
        _capacity=tuple(record.capacities),
        _boundary_terms=record.face_terms(operator),
        seconds=space.watch.seconds,
    )


def combined(results: Mapping[str, Result]) -> Result:
    """The first species' result, holding the others and everyone's probes and warnings."""
    first, *others = (replace(result, name=name) for name, result in results.items())
    parts: dict[str, Any] = {
        key: {name: found for one in results.values() for name, found in getattr(one, key).items()}
        for key in ("probes", "_series", "_samples")
    }
    parts["probes"] = {name: parts["probes"][name] for name in first.problem.probes}
    parts["warnings"] = tuple(dict.fromkeys(note for one in results.values() for note in one.warnings))
    parts["unresolved"] = tuple(found for one in results.values() for found in one.unresolved)
    return replace(first, _others=tuple(others), **parts)
