"""Steady problems: L·c + forcing = 0."""

import math
from functools import cached_property
from itertools import count

import numpy as np

from ._bounds import Comparison
from ._coefficients import Array
from ._errors import SolveError
from ._linear import SingularError, Solver, factoring_cost, factoriser, iterate, restore_balance
from ._monotone import MonotoneOperator, monotone_operator
from ._operator import Operator
from ._sparse import Matrix, scaled
from ._terms import Term, account_rows, assemble, forcing, matrix_of, supplied

_MOST_FACTORING = 4e8  # operations, above which iteration is quicker
_LAST_RESORT = 3e11  # and above which factors are not tried even if it fails
_NOW = np.zeros(1)


class Steady:
    def __init__(self, operator: Operator, tolerance: float, threads: int | None) -> None:
        space = operator.space
        self._operator, self._space, self._tolerance, self._threads = operator, space, tolerance, threads
        self._terms = operator.terms(_NOW)
        self._right = forcing(self._terms, space.shape).ravel()
        self._supply = supplied(self._terms, space.volumes, space.accounts, 1)[0]
        self._rows = account_rows(self._terms, space.volumes, space.accounts)
        self._direct = factoring_cost(space) <= _MOST_FACTORING
        self._check_anchored()

    @property
    def description(self) -> str:
        return "direct solve" if self._direct else "iteration preconditioned by algebraic multigrid"

    def solve(self) -> tuple[Array, Array]:
        """The field, and the rate on each account."""
        if isinstance(self._operator, MonotoneOperator):
            return self._bounded(self._operator)
        return self._balanced(self._linear(None), lambda c: self._rows @ c)

    def _check_anchored(self) -> None:
        if not self._rows.any():
            net = self._supply.sum()
            fate = (
                "builds up for ever" if net > 0 else "runs down for ever" if net < 0 else "is not determined"
            )
            raise SolveError(
                f"there is no steady state: nothing removes the substance, so its total {fate}; "
                "add decay or an open boundary, or solve in time"
            )
        ones, acting = np.ones(self._space.shape), [term for term in self._terms if not term.forcing]
        if not any(term.account == "decay" for term in acting):
            response = sum(term(ones) for term in acting)
            if (np.abs(response) <= 1e-13 * sum(term.magnitude()(ones) for term in acting)).all():
                raise SolveError(
                    "there is no unique steady state: no condition fixes the level of c, so any constant could be "
                    "added to it; give a value, a transfer or an inflow flux on some face"
                )

    def _linear(self, extra: Matrix | None) -> Array:
        if not self._direct:
            try:
                return self._iterated(extra)
            except SolveError:
                if factoring_cost(self._space) > _LAST_RESORT:
                    raise
                self._direct = True
        matrix = assemble(self._terms, self._space.shape)
        matrix = matrix if extra is None else matrix + extra
        try:
            solve = factoriser(self._space, matrix)(np.zeros(self._right.size))
            field = solve(self._right)
            with np.errstate(all="ignore"):
                change = solve(self._right + matrix @ field)
                # One step of refinement shows how much of the answer is round-off.
                if not np.abs(change).max() <= 1e-4 * np.abs(field).max() < math.inf:
                    raise SingularError("the matrix is singular to working precision")
        except SingularError as error:
            raise SolveError(
                f"there is no unique steady state: {error}; look for a region that nothing can leave or enter"
            ) from None
        return field + change

    def _iterated(self, extra: Matrix | None) -> Array:
        with self._space.watch.paused():
            from ._machine import Product

        product = Product(self._space, [term for term in self._terms if not term.forcing], 1, self._threads)

        def apply(c: Array) -> Array:
            rates = product(c[None])[0][0]
            return -rates if extra is None else -rates - extra @ c

        return iterate(apply, self._multigrid, self._right, self._tolerance)

    @cached_property
    def _multigrid(self) -> Solver:
        with self._space.watch.paused():
            import pyamg

        volume = self._space.volume.ravel()
        matrix = scaled(
            assemble(monotone_operator(self._operator).terms(_NOW, forcing=False), self._space.shape),
            rows=-volume,
        )
        if not (matrix.diagonal() > 0).all():
            raise SolveError("there is no unique steady state: nothing can leave some cell")
        size = float(matrix.diagonal().mean())
        matrix.data /= size
        smoothers = {
            "presmoother": ("gauss_seidel", {"sweep": "forward"}),
            "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
        }
        cycle = pyamg.ruge_stuben_solver(
            matrix, max_coarse=500, coarse_solver="splu", **smoothers
        ).aspreconditioner()
        return lambda residual: cycle @ (residual * (volume / size))

    def _balanced(self, field: Array, rates_of: Solver) -> tuple[Array, Array]:
        rates, responses = rates_of(field) + self._supply, rates_of(np.abs(field))
        change = restore_balance(rates.sum(keepdims=True), responses.sum().reshape(1, 1))[0]
        return (field + change * np.abs(field)).reshape(self._space.shape), rates + change * responses

    def _bounded(self, operator: MonotoneOperator) -> tuple[Array, Array]:
        """Second order wherever that stays in bounds: corrections are withdrawn round cells that do not, until none is left."""
        space = self._space
        lower, upper = Comparison(self._terms, space.shape).widened(math.inf, -math.inf)
        corrections = {}
        for axis, name in enumerate(space.lines):
            if parts := operator.corrections(name, _NOW):
                faces = tuple(
                    len(operator.lines[name].links) if k == axis else n for k, n in enumerate(space.shape)
                )
                matrices = [
                    scaled(matrix_of(term, space.shape), rows=np.broadcast_to(weight, faces).ravel())
                    for weight, term in parts
                ]
                corrections[axis] = faces, sum(matrices[1:], matrices[0])
        lines, suspect, active = list(operator.lines.values()), np.zeros(space.shape, bool), {}
        for attempt in count():
            extra = None
            for axis, (faces, matrix) in corrections.items():
                line = lines[axis]
                allowed = ~(
                    np.take(suspect, line.pairs[:, 0], axis) | np.take(suspect, line.pairs[:, 1], axis)
                )
                active[axis] = scaled(matrix, rows=allowed.ravel() * 1.0)
                part = matrix_of(Term(np.ones(()), line.convergence, axis), faces) @ active[axis]
                extra = part if extra is None else extra + part
            field = self._linear(extra)
            slack = (1e-13 if self._direct else 100 * self._tolerance) * np.abs(field).max()
            stray = ((field < lower - slack) | (field > upper + slack)).reshape(space.shape)
            if not corrections or not stray.any() or suspect.all():
                break
            grown = _dilated(stray, 1 + attempt**2 // 4)
            suspect |= grown if (grown & ~suspect).any() else _dilated(suspect, 2**attempt)

        def rates_of(c: Array) -> Array:
            fluxes = {axis: (matrix @ c).reshape(corrections[axis][0]) for axis, matrix in active.items()}
            return self._rows @ c + operator.boundary_rates(fluxes)

        field, rates = self._balanced(field, rates_of)
        return np.clip(field, lower, upper), rates


def _dilated(cells: Array, distance: int) -> Array:
    from scipy.ndimage import maximum_filter

    return maximum_filter(cells, 2 * min(distance, max(cells.shape)) + 1)
