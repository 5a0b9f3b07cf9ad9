"""A linear network whose species share one transport operator T: dcᵢ/dt = dᵢ·T·cᵢ + Σⱼ Rᵢⱼ·cⱼ + fᵢ/Mᵢ.

The numbers d and R are the same in every cell. So each species may have a retardation of its own, or be immobile.
"""

from collections.abc import Callable
from dataclasses import dataclass

from .._arrays import Array
from .registers import Registers
from .system import System


@dataclass(frozen=True)
class Sharing:
    """The last of each species' accounts is that of the reactions."""

    speeds: Array  # d, of which the largest is 1
    basis: Array  # orthonormal, in which R is triangular but for round-off
    rates: Array  # R in that basis, with each species' own decay
    reacts: Array  # whether a reaction changes each species
    decays: Array  # the part of the diagonal of R that goes on the account "decay", as a loss
    capacities: Array  # each Mᵢ, over the mass of T
    mass: Array  # of T, in the shape of the grid; zero in solid cells
    support: Callable[[Array], Array]  # of the spectrum of T
    registers: Callable[[int], Registers]  # of T alone, on one field and one set of accounts


class SharingSystem(System):
    sharing: Sharing
