"""[equation]: the coefficients, as expressions."""

from dataclasses import dataclass, replace
from itertools import combinations

from .._expressions.tree import Expression
from .entry import Entry
from .frame import AXES, Frame

_EQUATIONS = {
    "transient": "∂(R c)/∂t + ∇·(u c) = ∇·(K ∇c) − k c + S",
    "march": "∂(u_x c)/∂x + ∇·(u c) = ∇·(K ∇c) − k c + S, with ∇ across the wind",
    "steady": "∇·(u c) = ∇·(K ∇c) − k c + S",
}
_SYMBOLS = {"capacity": "R", "velocity": "u", "diffusivity": "K", "decay": "k", "source": "S"}


@dataclass(frozen=True)
class Equation:
    """Velocity and diffusivity are pairs of a direction and its value, so that equations can be hashed."""

    velocity: tuple[tuple[str, Expression], ...]
    diffusivity: tuple[tuple[str, Expression], ...]
    decay: Expression
    source: Expression
    capacity: Expression


def read_equation(entry: Entry, frame: Frame) -> Equation:
    entry.only(*_SYMBOLS)
    return Equation(
        velocity=_expressions(_velocity(_without_zeros(entry["velocity"], frame), frame), frame),
        diffusivity=_expressions(_diffusivity(_without_zeros(entry["diffusivity"], frame), frame), frame),
        decay=entry["decay"].otherwise(0).expression(frame.variables),
        source=entry["source"].otherwise(0).expression(frame.variables),
        capacity=entry["capacity"].otherwise(1).expression(frame.variables),
    )


def _expressions(entries: dict[str, Entry], frame: Frame) -> tuple[tuple[str, Expression], ...]:
    return tuple((name, entry.expression(frame.variables)) for name, entry in entries.items())


def _without_zeros(entry: Entry, frame: Frame) -> Entry:
    """A component that is 0 is harmless, even along an axis that the case lacks."""
    if not isinstance(entry.value, dict):
        return entry
    kept = {
        name: part.value
        for name, part in entry.entries().items()
        if not set(name) <= set(AXES) or part.expression(frame.variables).constant != 0
    }
    return replace(entry, value=kept)


def _velocity(entry: Entry, frame: Frame) -> dict[str, Entry]:
    if not entry or isinstance(entry.value, dict):
        return frame.by_axis(entry, frame.directions)
    if len(frame.directions) > 1:
        raise entry.error(f"has no direction. Name its axis, as in {{ {frame.directions[0]} = ... }}.")
    return {frame.directions[0]: entry}


def _diffusivity(entry: Entry, frame: Frame) -> dict[str, Entry]:
    if entry and not isinstance(entry.value, dict):
        return dict.fromkeys(frame.axes, entry)
    if frame.mode == "march" and entry["x"]:
        raise entry["x"].error(
            "cannot be used with [march], which neglects diffusion along the wind. "
            "Remove it, or solve a steady case with x in [domain]."
        )
    return frame.by_axis(entry, [*frame.axes, *map("".join, combinations(frame.axes, 2))])


def describe(root: Entry, mode: str) -> str:
    """The equation and, below it, its coefficients and parameters as the file writes them."""
    lines = [_EQUATIONS[mode]]
    for name, symbol in _SYMBOLS.items():
        given = root["equation"][name].value
        if name == "source" and root["exact"]["manufacture"].flag():
            given = f"manufactured from c = {root['exact']['expression'].value}"
        if isinstance(given, dict):
            lines += [f"{symbol}_{axis} = {value}" for axis, value in given.items()]
        elif given is not None:
            lines.append(f"{symbol} = {given}")
    if parameters := root.scope.parameters:
        lines.append(", ".join(f"{name} = {parameters[name].value:.6g}" for name in root["parameters"].value))
    return "\n".join(" ".join(line.split()) for line in lines)
