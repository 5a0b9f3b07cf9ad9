"""The adjoint of a semi-discrete system, as a system of the same kind, so that the same steppers solve it.

For d(M·c)/dt = L·c + f and volumes V, the sum Σ V·y·M·c changes only by Σ V·y·f if M·dy/dτ = L*·y, where τ = −t and
L* = V⁻¹·Lᵀ·V. The terms themselves are transposed, so this holds on the grid to round-off.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Array
from .._discretise.operator import Operator
from .._discretise.space import Space
from .._discretise.terms import Term, collapsed
from .._formulas.recipe import Recipe
from .._semidiscrete.algebra import adjoint
from .._semidiscrete.grid_system import GridSystem
from .._species.kinetics import LinearNetwork
from .._stencils import lagrange
from .._system.system import GivenTimeline

_STENCIL = np.arange(-4.0, 5.0)  # for dM/dτ, which it gives to about 1e-12
_SPACING = 1 / 512  # of its points, relative to the interval in which M is smooth


class Backward(GivenTimeline):
    """The times −t, from the end of a part of the run to its start."""

    @classmethod
    def of(cls, space: Space, start: float, end: float) -> "Backward":
        def reversed_within(times: Array, ends: list[float]) -> Array:
            return np.unique(-np.r_[times[(times > start) & (times < end)], ends])

        line = space.timeline
        surveyed = reversed_within(line.survey_times, [(start + end) / 2])
        return cls(
            reversed_within(line.stops, [start, end]), reversed_within(line.smooth_stops, [start, end]), surveyed
        )


class AdjointSystem(GridSystem):
    """`supply` gives, for forward times, what forces y: the weights of a probe that is integrated or steady."""

    def __init__(
        self,
        operator: Operator,
        threads: int | None,
        mobile: bool,
        timeline: Backward,
        supply: Callable[[Array], Array] | None,
    ) -> None:
        self._backward, self._supply = timeline, supply
        super().__init__(operator, threads, mobile)

    def _timeline(self) -> Backward:
        return self._backward

    def terms(self, times: Array) -> list[Term]:
        return [*self._transposed(super().terms(-times)), *self._added(times)]

    def varying_terms(self, times: Array) -> list[Term]:
        added = [term for term in self._added(times) if term.field.ndim > self.dimensions]
        return [*self._transposed(super().varying_terms(-times)), *added]

    def varying_data(self, times: Array) -> list[Array]:
        """Transposing moves the matrices of a term and leaves its field, so it need not be done again."""
        return [field for group in self.varying_groups() for field in group(times)]

    def varying_groups(self) -> list[Callable[[Array], list[Array]]]:
        def backward(group: Callable[[Array], list[Term]]) -> Callable[[Array], list[Array]]:
            return lambda times: [term.field for term in self._own(group(-times)) if not term.forcing]

        def added(times: Array) -> list[Array]:
            return [term.field for term in self._added(times) if term.field.ndim > self.dimensions]

        return [*map(backward, self.operator.varying_parts()), added]

    def varying_recipes(self) -> dict[int, Callable[[Array], Recipe]]:
        return {index: partial(_backward, make) for index, make in super().varying_recipes().items()}

    def monotone_terms(self, time: float) -> tuple[list[Term], Array]:
        terms, volume = super().monotone_terms(-time)
        return [adjoint(term, self._monotone.space.volumes) for term in terms], volume

    def _transposed(self, terms: Sequence[Term]) -> list[Term]:
        acting = (collapsed(term, self.dimensions) for term in terms if not term.forcing)
        return [replace(adjoint(term, self.volumes), zero_row_sums=term.zero_row_sums) for term in acting]

    def _added(self, times: Array) -> Iterator[Term]:
        if self.mass_varies:
            # Steppers advance M·y, and d(M·y)/dτ = L*·y + y·dM/dτ.
            yield Term(self._mass_rate(times))
        if self._supply is not None:
            yield Term(self._supply(-times), forcing=True, account="sources")

    def _mass_rate(self, times: Array) -> Array:
        """By central differences, whose points move aside where they would cross a stop."""
        stops = self._backward.smooth_stops
        after = np.clip(np.searchsorted(stops, times), 1, len(stops) - 1)
        spacing = (stops[after] - stops[after - 1]) * _SPACING
        margin = (_STENCIL[-1] + 0.01) * spacing
        middles = np.clip(times, stops[after - 1] + margin, stops[after] - margin)
        weights = lagrange(_STENCIL, (times - middles) / spacing, 1) / spacing[:, None]
        masses = self.mass((middles[:, None] + spacing[:, None] * _STENCIL).ravel())
        return np.einsum("tk,tk...->t...", weights, masses.reshape(*weights.shape, *masses.shape[1:]))

    def mass(self, times: Array) -> Array:
        return super().mass(-times)

    def mass_at(self, time: float, side: int = -1) -> Array:
        """`side` is +1 for just after this time instead of just before."""
        start, end = self._backward.stops[[0, -1]]
        side = 1 if time <= start else -1 if time >= end else side
        mass = self.mass(np.array([time + side * max(4 * np.spacing(abs(time)), 1e-14 * (end - start))]))
        return mass.reshape(mass.shape[-self.dimensions :])

    def sampling_densely(self, start: float, end: float) -> AbstractContextManager[None]:
        return super().sampling_densely(-end, -start)


def _backward(make: Callable[[Array], Recipe], times: Array) -> Recipe:
    return make(-times)


class TransposedNetwork(LinearNetwork):
    """Influence runs from each product back to what it is made from."""

    def entries(self, times: Array, varying: bool) -> Iterator[tuple[int, int | None, Array]]:
        forward = super().entries(-times, varying)
        return ((source, gainer, values) for gainer, source, values in forward if source is not None)
