"""What keeps a round from the tolerance, and the mesh and time steps that the next round should have."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .assessment import FIELD, TIGHTER, Assessment, Error, Quantity
from .hidden_layers import all_layers
from .hot_spots import hot_spots
from .meshes import Mesh, Spot
from .probes import narrow_inputs

TIGHTEST_STEPPING = 1e-12

# A band that is only a guess has to be this many times inside the tolerance.
_DISTRUST = 4.0
# The error in time is kept this many times inside it.
_TIME_MARGIN = 30.0
# Below this share of the solution's peak, a band that stops shrinking is put down to round-off.
_NOISY = 1e-9
# A hidden layer of this share of the peak can set off the wiggles that the solver warns of.
_WIGGLY_LAYER = 3e-3
# Grading toward hot spots goes on while it divides the error by this, and otherwise rests for some rounds.
_WORTHWHILE, _REST = 1.8, 2
# Cells grow by the factor that should just meet the tolerance, times a margin, since a near miss costs a round.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.15, 1.4, 2.0
_MOST_GROWTH_ON_A_LINE = 4.0


@dataclass
class Planner:
    tolerance: float
    targets: Sequence[Quantity]
    order: float

    def __post_init__(self) -> None:
        self._before_grading: float | None = None
        self._failures, self._resting = 0, 0

    def unmet(self, last: Assessment) -> list[Quantity]:
        return [quantity for quantity in self.targets if self._excess(last.errors[quantity]) > 1]

    def stepping(self, last: Assessment, errors: Sequence[Error]) -> float | None:
        """Time must stay far inside the tolerance, or its noise would pass for an error in space."""
        noisy = any(each.time > max(self.tolerance * each.size / _TIME_MARGIN, each.floor) for each in errors)
        return (
            max(last.time_tolerance / TIGHTER, TIGHTEST_STEPPING)
            if last.time_tolerance and noisy
            else last.time_tolerance
        )

    def mesh(self, last: Assessment, errors: Sequence[Error]) -> Mesh:
        """Graded if the trouble has a place, and else finer along the axes that need it."""
        mesh, warned = last.mesh, bool(last.objections)
        worst = max(last.errors[quantity].relative for quantity in self.targets)
        if self._before_grading is not None:
            self._failures = self._failures + 1 if worst * _WORTHWHILE > self._before_grading else 0
            if self._failures >= len(mesh.spacings):  # At a corner, nothing is gained until every axis is graded.
                self._resting = _REST + 1
        self._before_grading, self._resting = None, max(self._resting - 1, 0)
        if (graded := mesh.graded(self._known_spots(last, errors, warned))) != mesh:
            return graded
        irregular = warned or (FIELD not in self.targets and not all(each.space.regular for each in errors))
        worth_a_look = irregular and not self._resting and len(last.ladder) > 2
        if worth_a_look and (graded := mesh.graded(hot_spots(last.ladder, worst / self.tolerance or 1.0))) != mesh:
            self._before_grading = worst
            return graded
        factors = dict.fromkeys(_needy_axes(last.errors[self.targets[0]]) if warned else (), _MOST_GROWTH)
        for error in errors:
            for axis in _needy_axes(error) if error.time <= error.space.width else ():
                factors[axis] = max(factors.get(axis, 0), self._growth(error))
            factors |= {spot.axis: _MOST_GROWTH for spot in self.layers([error])}
        return mesh.refined(factors)

    def layers(self, errors: Iterable[Error]) -> list[Spot]:
        """The hidden layers that count against the tolerance."""
        return [layer.spot for each in errors for layer in each.layers if self._matters(layer.error, each)]

    def _known_spots(self, last: Assessment, errors: Sequence[Error], warned: bool) -> list[Spot]:
        spots = self.layers(errors)
        if warned:
            fine, coarse = last.ladder[0], last.ladder[-1]
            if not errors:  # Until then, wiggles from elsewhere may wash against a boundary and pass for a layer.
                spots += [layer.spot for layer in all_layers(fine, coarse) if layer.error > _WIGGLY_LAYER]
            spots += [Spot(each.axis, each.position, each.width) for each in narrow_inputs(fine)]
        return spots

    def _matters(self, part: float, error: Error) -> bool:
        return part > self.tolerance * error.size / (2 * len(error.layers))

    def _growth(self, error: Error) -> float:
        wanted = _MARGIN * self._excess(error) ** (1 / self.order)
        least = _LEAST_GROWTH if error.space.regular else _MOST_GROWTH
        return min(max(wanted, least), _MOST_GROWTH_ON_A_LINE if len(error.axes) == 1 else _MOST_GROWTH)

    def _excess(self, error: Error) -> float:
        """The bar over what the tolerance allows."""
        doubt = 0.0 if error.space.settled else (_DISTRUST - 1) * error.space.width
        return error.relative * (1 + doubt / (error.width or 1.0)) / self.tolerance


def at_round_off(error: Error, earlier: Error | None) -> bool:
    stalled = earlier is not None and error.width > 0.8 * earlier.width
    return error.width < max(_NOISY * error.scale * stalled, 3 * error.floor)


def _needy_axes(error: Error) -> list[str]:
    return [axis for axis, part in error.axes.items() if part >= max(error.axes.values()) / 4]
