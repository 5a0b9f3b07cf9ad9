"""Approximate inverses of diag(shift) − L that ask nothing of the coefficients: incomplete factors, and multigrid."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._arrays import Array
from .._discretise.terms import Term, matrix_of, merged
from .._linalg.inverse import Inverse, SingularError, Solver
from .._sparse import Matrix
from .coarse import coarse_solver
from .products import Layout

_DROPPED = {2: 5e-4, 3: 6e-3}  # by dimension; less makes fewer iterations, but each costs more
# The share of the monotone operator in what is factored, on open paths and in loops. Its diffusion damps what dropping
# gets wrong, and with more it smears.
_UPWIND_SHARE = {2: (0.0, 0.02), 3: (0.05, 0.1)}
_FEW_IN_LOOPS = 1e-3  # of the cells, which iteration copes with unaided


class Preconditioners:
    """L is the `terms` and `extra`. `monotone` are the terms of its monotone counterpart, which conserves `volume`."""

    def __init__(
        self,
        layout: Layout,
        terms: Sequence[Term],
        extra: Matrix | None,
        shift: Array,
        monotone: Sequence[Term],
        volume: Array,
    ) -> None:
        self._layout, self._terms, self._extra, self._shift = layout, terms, extra, shift
        self._flat, self._volume = np.broadcast_to(shift, layout.shape).ravel(), volume.ravel()
        self._monotone = self._shifted(merged(monotone, len(layout.shape)))

    def multigrid(self) -> Inverse:
        """A cycle on the monotone operator, whose matrix is the kind that algebraic multigrid is made for."""
        with self._layout.watch.paused():
            from .._factors.multigrid import multigrid_cycle

        cycle = multigrid_cycle(self._monotone, self._volume, self._layout.watch)
        return _inverse(cycle, "algebraic multigrid")

    def for_a_fast_flow(self, apply: Solver, periodic: Sequence[bool], may_return: bool) -> Iterator[Inverse]:
        """`apply` is L. What `may_return` lasts long enough to come round a loop, if there is one."""
        with self._layout.watch.paused():
            from .._factors.downwind import Downwind
            from .._factors.incomplete import incomplete_solver

            one = csr_array(np.eye(1))  # on which their compiled code is loaded
            Downwind(one, (1,)).cut(one, [False])
            incomplete_solver(one, np.zeros(1), 1.0)(np.ones(1))

        ndim = max(len(self._layout.shape), 2)
        downwind = Downwind(diags_array(-self._volume) @ self._monotone, self._layout.shape)

        def factors(in_loops: bool) -> Solver:
            matrix = self._blended(_UPWIND_SHARE[ndim][in_loops])
            if in_loops:
                downwind.cut(matrix, periodic)
            return incomplete_solver(matrix, downwind.order, _DROPPED[ndim])

        if not may_return or (downwind.looping < _FEW_IN_LOOPS and not any(periodic)):
            with suppress(SingularError):
                yield _inverse(factors(False), "incomplete factors")
        with suppress(SingularError):
            coarse = partial(coarse_solver, self._terms, self._shift, self._layout.volumes, periodic)
            yield _inverse(partial(self._two_levels, apply, factors(True), coarse()), "incomplete factors and splines")

    def _two_levels(self, apply: Solver, fine: Solver, coarse: Solver, right: Array) -> Array:
        smooth = coarse(right)
        return smooth + fine(right - self._flat * smooth + apply(smooth))

    def _blended(self, upwind: float) -> csr_array:
        matrix = self._shifted(self._terms)
        matrix = matrix if self._extra is None else matrix - self._extra.csr
        if upwind:
            matrix.data *= 1 - upwind
            matrix = matrix + upwind * self._monotone
        return matrix

    def _shifted(self, terms: Sequence[Term]) -> csr_array:
        """Term by term, since a list of all entries would take more memory than the factors."""
        matrix = diags_array(self._flat, format="csr")
        for term in terms:
            matrix = matrix - matrix_of(term, self._layout.shape).csr
        return matrix


def _inverse(solve: Solver, name: str) -> Inverse:
    def real_or_complex(right: Array) -> Array:
        return solve(right.real) + 1j * solve(right.imag) if np.iscomplexobj(right) else solve(right)

    return Inverse(real_or_complex, False, f"iteration preconditioned by {name}")
