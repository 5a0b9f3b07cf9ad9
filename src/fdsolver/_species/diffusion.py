"""The concentrations that a diffusivity sees, at whatever points the operator samples it."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Array, along
from .._axes.transfer import interpolation, positive_interpolation
from .._discretise.space import Space
from .._errors import ProblemError
from .._sparse import Matrix, apply_along


class Concentrations:
    """A call gives a species at coordinates that each lie along their own axis."""

    def __init__(self, names: Sequence[str], spaces: Sequence[Space], signed: Array) -> None:
        self._names, self._spaces, self.signed = names, spaces, signed
        self._matrices: dict[tuple[str, bytes], Matrix | None] = {}
        self._fields: Sequence[Array] = []
        self._times = np.zeros(1)

    def show(self, fields: Sequence[Array], times: Array) -> None:
        """Each species' field has a leading axis over the times. The field of a single time stands for any."""
        self._fields, self._times = [field.copy() for field in fields], times
        for stages, space in zip(self._fields, self._spaces, strict=True):
            for field, time in zip(stages, times.tolist(), strict=True):
                space.impose(field, time)

    def __call__(self, name: str, at: Mapping[str, Array]) -> Array:
        species = self._names.index(name)
        space, shown = self._spaces[species], 0
        if len(self._times) > 1:
            shown = np.abs(at[space.statement.clock].reshape(-1, 1) - self._times).argmin(axis=1)
        values = self._interpolated(self._fields[species][shown], space, at)
        if space.active is not None:
            values = values / np.maximum(self._interpolated(1.0 * space.active, space, at), 1e-300)
        values = self._with_given_values(values, space, at, self._times[shown])
        return values if self.signed[species] else np.maximum(values, 0)

    def _interpolated(self, values: Array, space: Space, at: Mapping[str, Array]) -> Array:
        for name, line in space.lines.items():
            points, axis = at[name], space.sample.axis[name]
            if points.size > 1 and (points.ndim < -axis or points.shape[axis] != points.size):
                raise ProblemError("cannot depend on a species on this kind of grid", "equation.diffusivity")
            key = name, points.tobytes()
            if key not in self._matrices:
                method = positive_interpolation if space.bounded or space.free is not None else interpolation
                same = np.array_equal(points.ravel(), line.centres)
                self._matrices[key] = None if same else method(line, points.ravel())
            if (matrix := self._matrices[key]) is not None:
                values = apply_along(matrix, values, axis)
        return values

    def _with_given_values(self, values: Array, space: Space, at: Mapping[str, Array], times: Array) -> Array:
        """On a face with a given value, the mean of that and the value inside.

        They agree to the scheme's order where c is smooth. Where a front is about to enter a medium that does not
        diffuse at c = 0, the value inside alone would keep it out for ever.
        """
        points = {name: at[name].ravel() for name in space.lines}
        for name, line in space.lines.items():
            for face, end in line.boundaries().items():
                patches = space.statement.boundary.get(face, [])
                here = np.abs(points[name] - end.position) <= 1e-9 * line.widths[end.cell]
                if len(patches) == 1 and patches[0].kind._imposes == "value" and here.any():
                    on_face = points | {name: np.array([end.position])}
                    given = space.sample.at(patches[0].data["value"], np.atleast_1d(times), on_face)
                    mean = (values + given.reshape(given.shape[-values.ndim :])) / 2
                    values = np.where(along(here, space.sample.axis[name], space.ndim), mean, values)
        return values
