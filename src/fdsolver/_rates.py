"""How fast things happen on a grid: bounds on the operator's spectrum, and cell Péclet numbers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._boundaries import Flux, Gradient, Outflow, Transfer, Value, Wall
from ._coefficients import Array
from ._ends import end_spectra
from ._space import Space
from ._sparse import along
from ._traces import ratio

# Spectral radii on unit cells, closures included, rounded up.
_ADVECTION_RADIUS = {2: 1.05, 4: 1.4, 6: 1.62, 8: 1.76}
_DIFFUSION_RADIUS = {2: 4.0, 4: 7.3, 6: 10.3, 8: 10.7}
_RING_DIFFUSION_RADIUS = {2: 4.0, 4: 5.5, 6: 6.2, 8: 6.7}
# Central differences leave a sawtooth undamped. Above this cell Péclet number diffusion no longer does it either,
# and a term of higher order than the scheme takes over, at this fraction of the rate of advection across a cell.
_DAMPING = (24.0, 0.5)
# Flow into a wall makes a thin layer, whose sawtooth would feed back through the far end and grow.
_DAMPING_OF_LAYERS = (2.0, 1.0)


@dataclass(frozen=True)
class AxisRates:
    """The largest values across the axis, over capacity, for each cell along it."""

    speed: Array
    diffusivity: Array
    damping: Array  # the speed that the sawtooth damping works with
    peclet: float


class Rates:
    def __init__(self, space: Space) -> None:
        self._space, self._times = space, space.survey_times
        self._capacity = space.sample.capacity(self._times)
        self.axes = {name: self._axis_rates(name) for name in space.lines}
        decay = space.sample.at(space.statement.decay, self._times) / self._capacity
        self.decay, self.growth = max(float(decay.max()), 0.0), max(-float(decay.min()), 0.0)

    def _axis_rates(self, name: str) -> AxisRates:
        space, line = self._space, self._space.lines[name]
        axis = space.sample.axis[name]
        nodes = np.arange(len(line.nodes))
        diffusivity = space.sample.diffusivity(name, self._times, nodes, line.nodes)
        if diffusivity.shape[axis] > 1:
            lower = np.searchsorted(line.node_faces, np.arange(line.cells), side="right") - 1
            upper = (lower + 1) % len(nodes)
            diffusivity = np.maximum(np.take(diffusivity, lower, axis), np.take(diffusivity, upper, axis))
        speed = np.zeros((1,) * space.ndim)
        if name in space.statement.velocity:
            velocity = space.sample.at(space.statement.velocity[name], self._times)
            # Reducing first, wherever nothing else varies, spares whole-grid temporaries.
            others = np.broadcast_shapes(diffusivity.shape, self._capacity.shape, (1,) * velocity.ndim)
            idle = tuple(k for k in range(-velocity.ndim, 0) if others[k] == 1 and k != axis)
            speed = np.maximum(velocity.max(idle, keepdims=True), -velocity.min(idle, keepdims=True))
        conductance = diffusivity / along(line.widths, axis, space.ndim)

        onset, strength = _DAMPING_OF_LAYERS if self._has_blocked_end(name) else _DAMPING

        def peak(values: Array) -> Array:
            across = tuple(k for k in range(-values.ndim, 0) if k != axis)
            return np.broadcast_to(values.max(across), line.cells)

        damping = strength * peak(np.maximum(speed - onset * conductance, 0) / self._capacity)
        # One speed along the whole axis is cheaper to apply, and reaches the stagnant corners, where it adds little stiffness.
        if (
            damping.max() / line.widths.min()
            <= 2 * (peak(speed / self._capacity) / line.widths).max() * strength
        ):
            damping = np.full(line.cells, damping.max())
        return AxisRates(
            peak(speed / self._capacity),
            peak(diffusivity / self._capacity),
            damping,
            float(np.where(speed > 0, ratio(speed, conductance, np.inf), 0).max()),
        )

    def _has_blocked_end(self, name: str) -> bool:
        """Whether the flow runs into a face that sets the flux, or out of one that sets the gradient."""
        statement = self._space.statement
        for face, end in self._space.lines[name].boundaries().items() if name in statement.velocity else ():
            kinds = {patch.kind for patch in statement.boundary.get(face, ())}
            if not all(issubclass(kind, Value) for kind in kinds):
                inflow = end.inward * self._space.sample.at(
                    statement.velocity[name], self._times, {name: np.array([end.inside])}
                )
                least = (
                    1e-6
                    * np.abs(self._space.sample.at(statement.velocity[name], self._times).flat[::97]).max()
                )
                if (kinds & {Wall, Flux, Transfer} and inflow.min() < -least) or (
                    kinds & {Outflow, Gradient} and inflow.max() > least
                ):
                    return True
        return False

    @cached_property
    def advection(self) -> float:
        """A bound on the imaginary part of the spectrum."""
        lines = self._space.lines
        return sum(
            _ADVECTION_RADIUS[lines[name].order] * float((rates.speed / lines[name].widths).max())
            for name, rates in self.axes.items()
        )

    @cached_property
    def rough_dissipation(self) -> float:
        """A bound on minus the real part, for a medium that is nearly uniform across each closure."""
        return self.decay + sum(self._dissipation(name, 0.0) for name in self.axes)

    @cached_property
    def dissipation(self) -> float:
        """The same, for any medium."""
        total = self.decay
        for name in self.axes:
            spectra = end_spectra(self._space.sample, name, self._times, 2.0)
            total += self._dissipation(
                name, max((float(np.abs(rates).max()) for rates in spectra), default=0.0)
            )
        return total

    @property
    def stable_step(self) -> float:
        """For classical Runge-Kutta, whose stability region holds a half-disc of radius 2.61; the rest is for the ends."""
        radius = math.hypot(self.dissipation, self.advection)
        return 2.3 / radius if radius else math.inf

    def _dissipation(self, name: str, at_ends: float) -> float:
        line, rates = self._space.lines[name], self.axes[name]
        radius = (_RING_DIFFUSION_RADIUS if line.ring else _DIFFUSION_RADIUS)[line.order]
        radius *= 2.5 if line.order > 2 and not line.ring and self._space.statement.is_skewed(name) else 1
        diffusion = max(radius * float((rates.diffusivity / line.widths**2).max()), 1.05 * at_ends)
        # Open ends, and the upwinding of a bounded scheme, damp at about the rate of advection across a cell.
        upwind = 2.0 if self._space.bounded else 0.0 if line.ring else 0.6
        return diffusion + float(
            (
                (rates.damping * (1 if line.ring or line.order == 2 else 3) + upwind * rates.speed)
                / line.widths
            ).max()
        )

    @cached_property
    def crossings(self) -> float:
        """Cells crossed per unit time by the flow at its typical speed, however small the smallest cells are."""
        lines = self._space.lines
        return sum(
            float(np.median(rates.speed) / lines[name].widths.mean()) for name, rates in self.axes.items()
        )
