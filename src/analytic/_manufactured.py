"""The method of manufactured solutions: choose c, and let the equation say what the source must be.

See Roache (2002), "Code verification by the method of manufactured solutions", J. Fluids Eng. 124.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_SPACE = ("x", "y", "z", "r")


@dataclass(frozen=True)
class Manufactured:
    """The terms that belong to a chosen c, as sympy expressions.

    Attributes:
        source: S in ∂(R c)/∂t + ∇·(u c − K ∇c) + k c = S.
        gradient: ∂c/∂axis for each axis.
        flux: the total flux u c − K ∇c along each axis.
    """

    source: Any
    gradient: Mapping[str, Any]
    flux: Mapping[str, Any]


def manufacture(
    c: Any,
    axes: Sequence[str],
    *,
    velocity: Mapping[str, Any] | None = None,
    diffusivity: Any = 0,
    decay: Any = 0,
    capacity: Any = 1,
) -> Manufactured:
    """Derive the source and the fluxes that make the sympy expression `c` an exact solution.

    Symbols named x, y, z, r and t are the coordinates, and r is a cylindrical radius. `axes` are the
    directions of transport. `diffusivity` is one value, or entries such as {"x": ..., "xy": ...} of a
    symmetric tensor. For a marching problem include x in `axes` and give no diffusivity along it.

    Where c or a coefficient is defined piecewise, the source holds on each piece. It is the whole source
    only if c and the flux across each seam are continuous.
    """
    import sympy

    if not isinstance(diffusivity, Mapping):
        diffusivity = dict.fromkeys(axes, diffusivity)
    velocity = velocity or {}
    _check_directions(axes, velocity, diffusivity)
    # Strict conversion takes numbers and refuses text, which sympy would otherwise evaluate.
    c, decay, capacity = (sympy.sympify(term, strict=True) for term in (c, decay, capacity))
    gradient = {axis: _derivative(c, axis) for axis in axes}
    flux = {
        axis: velocity.get(axis, 0) * c - sum(_entry(diffusivity, axis, other) * gradient[other] for other in axes)
        for axis in axes
    }
    source = _derivative(capacity * c, "t") + sum(_derivative(flux[axis], axis) for axis in axes) + decay * c
    if "r" in axes:
        (radius,) = _symbols(flux["r"], "r") or [sympy.Symbol("r")]
        on_axis = _derivative(flux["r"], "r")  # the limit of flux/r
        source += sympy.Piecewise((flux["r"] / radius, sympy.Ne(radius, 0)), (on_axis, True))
    return Manufactured(source, gradient, flux)


def _check_directions(axes: Sequence[str], velocity: Mapping[str, Any], diffusivity: Mapping[str, Any]) -> None:
    if not set(axes) <= set(_SPACE) or len(set(axes)) != len(axes):
        raise ValueError(f"axes = {axes!r}: name each of {', '.join(_SPACE)} at most once.")
    pairs = [one + other for one in axes for other in axes if _SPACE.index(one) < _SPACE.index(other)]
    for name, given, known in (
        ("velocity", velocity, [*axes]),
        ("diffusivity", diffusivity, [*axes, *pairs]),
    ):
        if unknown := set(given) - set(known):
            raise ValueError(f"{name} has the entry {unknown.pop()!r}. Choose from: {', '.join(known)}.")


def _entry(tensor: Mapping[str, Any], row: str, column: str) -> Any:
    return tensor.get("".join(sorted({row, column}, key=_SPACE.index)), 0)


def _symbols(term: Any, name: str) -> list[Any]:
    """Symbols are matched by name, so that the caller's may carry any assumptions."""
    return [symbol for symbol in term.free_symbols if symbol.name == name]


def _derivative(term: Any, name: str) -> Any:
    import sympy

    return sympy.Add(*(term.diff(symbol) for symbol in _symbols(term, name)))
