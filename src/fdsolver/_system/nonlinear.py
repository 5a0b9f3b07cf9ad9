"""The semi-discrete system with reactions and sorption: dS(c, t)/dt = L(t)·c + f(t) + r(c, t).

S is the stored amount per volume. It and r act cell by cell. L may itself depend on c, through a diffusivity.
Concentrations and amounts are indexed [species, cell], and the rate of each species' last account is its total of r.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._arrays import Array
from .resolvent import Resolvent
from .system import System

Rates = Callable[[Array], tuple[Array, Array]]  # from c to a rate of change, and the rate on each account


class Correction(NamedTuple):
    """S after an iteration, and for each species the largest change, which is NaN if any is, and the largest S."""

    stored: Array
    changes: Array
    peaks: Array


class StageSolver(Protocol):
    """For S = known + weight·F, with F linearised."""

    def corrected(self, known: Array, stored: Array, gains: Array) -> Correction:
        """From S, and F there."""

    def damped(self, amounts: Array) -> Array:
        """What an implicit step of this weight leaves of a small change of S."""


class NonlinearSystem(System):
    linear = False  # whether S and r are linear and constant after all, so that one Newton correction is exact
    sorbs = False  # whether S is nonlinear, so that its inverse needs a guess
    singular = False  # whether S or r changes abruptly where a species runs out
    reacts: Array  # whether r changes each species
    scales: Array  # the least size that the data imply for each species

    @abstractmethod
    def transport(self, times: Array) -> list[Rates]:
        """L·c + f at each of these times."""

    @abstractmethod
    def transport_together(self, times: Array) -> Rates:
        """The same for all of them in one call, on [species, time, cell]. The accounts' rates are [time, account]."""

    @abstractmethod
    def reactions_together(self, c: Array, times: Array) -> Array:
        """r, on [species, time, cell]."""

    @abstractmethod
    def concentrations(self, stored: Array, times: Array, guess: Array) -> Array:
        """The inverse of S, on [species, time, cell]."""

    @abstractmethod
    def reactions(self, c: Array, time: float, restoring: bool = True) -> Array:
        """r. Without `restoring` it leaves out the stiff part that only undoes negative concentrations."""

    @abstractmethod
    def reaction_jacobian(self, c: Array, time: float) -> Array:
        """∂r/∂c, indexed [gainer, source, cell]. Like ∂S/∂c, it may have one cell if all are alike."""

    @abstractmethod
    def storage_slope(self, c: Array, time: float) -> Array:
        """∂S/∂c."""

    @abstractmethod
    def storage(self, c: Array, time: float) -> Array:
        """S."""

    @abstractmethod
    def concentration(self, stored: Array, time: float, guess: Array) -> Array:
        """The inverse of S."""

    @abstractmethod
    def linearised(self, c: Array, time: float, jacobian: Array) -> Resolvent:
        """L at these concentrations, plus this Jacobian of r."""

    @abstractmethod
    def cell_solver(self, slope: Array, jacobian: Array, weight: float) -> StageSolver:
        """Where F is r alone."""

    def has_kinks(self, c: Array) -> bool:
        """Whether a species has run out somewhere, and a function of it leaves a kink in the solution there."""
        return False

    def emerged(self, before: Array, after: Array) -> bool:
        """Whether a species has risen out of the sliver above zero in which a singular slope holds."""
        return False

    def soften(self, factor: float) -> None:
        """Widen that sliver by this factor, which makes Newton's method converge from further away."""

    def check(self, c: Array, time: float) -> None:
        """Refuse functions that turn out to be invalid at concentrations that the run has reached."""
