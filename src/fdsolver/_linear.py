"""Linear algebra: factors for small systems, and preconditioned iteration for large ones."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs

from ._coefficients import Array
from ._errors import SolveError
from ._space import Space
from ._sparse import Matrix, diagonal, row_indices, scaled

Solver = Callable[[Array], Array]


class SingularError(SolveError):
    pass


def factoring_cost(space: Space) -> float:
    """About how many operations nested dissection takes, from the size of the cut across the longest axis."""
    *others, longest = sorted(space.shape)
    if math.prod(others) == 1:
        return 0.0
    reach = max(line.order for line in space.lines.values()) / 2
    return 10 * (math.prod(others) * reach) ** 3 * longest / others[-1]


class Factoriser:
    """Makes solvers of (diag(d) − L)·x = b, for one L and any d."""

    def __init__(self, matrix: Matrix, banded: bool) -> None:
        self._matrix, self._banded = matrix, banded
        rows = row_indices(matrix)
        self._sizes = np.bincount(rows, np.abs(matrix.data), matrix.shape[0])
        if banded:
            self._reach = int(np.abs(matrix.indices - rows).max(initial=0))
            self._bands = np.zeros((3 * self._reach + 1, matrix.shape[0]), order="F")
            self._bands[2 * self._reach + rows - matrix.indices, matrix.indices] = -matrix.data
            offsets = np.arange(3 * self._reach + 1)[:, None] - 2 * self._reach
            self._band_rows = np.asfortranarray(
                np.clip(np.arange(matrix.shape[0]) + offsets, 0, matrix.shape[0] - 1)
            )

    def __call__(self, shift: Array) -> Solver:
        # Rows of a graded grid differ by many orders of magnitude, which would mislead pivoting.
        sizes = self._sizes + np.abs(shift)
        if not sizes.all():
            raise SingularError("the equation in some cell does not involve c")
        scale = 1 / sizes
        solve = self._banded_solver(shift, scale) if self._banded else self._sparse_solver(shift, scale)
        return lambda right: solve(right * scale)

    def _banded_solver(self, shift: Array, scale: Array) -> Solver:
        bands, reach = (self._bands * scale[self._band_rows]).astype(shift.dtype, copy=False), self._reach
        bands[2 * reach] += shift * scale
        factor, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (bands,))
        factors, pivots, failure = factor(bands, reach, reach, overwrite_ab=True)
        if failure:
            raise SingularError("the matrix is singular")
        return lambda right: solve(factors, reach, reach, right, pivots)[0]

    def _sparse_solver(self, shift: Array, scale: Array) -> Solver:
        from scipy.sparse.linalg import splu

        matrix = (diagonal(shift * scale) - scaled(self._matrix, rows=scale)).tocsc()
        try:
            factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise SingularError("the matrix is singular") from error
        return factors.solve


def factoriser(space: Space, matrix: Matrix) -> Factoriser:
    return Factoriser(matrix, space.ndim == 1 and not any(line.periodic for line in space.lines.values()))


def iterate(
    apply: Solver, precondition: Solver, right: Array, tolerance: float, guess: Array | None = None
) -> Array:
    """Solve apply(x) = right. The residual is measured after preconditioning, where it stands for the error."""
    from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

    def product(x: Array) -> Array:
        return precondition(apply(x.reshape(right.shape))).ravel()

    target = precondition(right).ravel()
    size = float(np.abs(target).max())
    if size == 0 or not math.isfinite(size):
        return target.reshape(right.shape)
    # The library's tests for breakdown are absolute, so it is given a problem of unit size.
    target, x = target / size, None if guess is None else guess.ravel() / size
    system, best = LinearOperator((right.size,) * 2, product, dtype=float), math.inf
    for method, rounds in ((bicgstab, 400), (gcrotmk, 60)):
        with np.errstate(all="ignore"):
            trial = method(system, target, x, rtol=tolerance, maxiter=rounds)[0]
            residual = float(np.linalg.norm(target - product(trial)) / np.linalg.norm(target))
        if residual <= max(10 * tolerance, 1e-11):
            return trial.reshape(right.shape) * size
        if residual < min(best, 1):
            best, x = residual, trial
    raise SolveError(
        f"the linear solve did not converge: its relative residual stopped at {best:.1e}, above {tolerance:.1e}"
    )


def restore_balance(defects: Array, responses: Array) -> Array:
    """Relative changes to a linear solve's results that bring the sum of its residuals to zero.

    A solve leaves residuals of the size of its tolerance, or of round-off times the stiffness, and their sum is
    substance lost or made. Removing it is one more Galerkin correction. A change larger than a solve could
    account for is not made, so that a real leak shows in the budget.
    """
    changes = (
        np.linalg.lstsq(responses, -defects, rcond=1e-14)[0] if np.isfinite(responses).all() else defects * 0
    )
    return changes if np.abs(changes).max() < 1e-6 else np.zeros_like(changes)
