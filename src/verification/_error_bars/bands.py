"""The error bar that a quantity earns from its values on a few grids, and the distance between two fields.

Richardson's estimate of the error on the finest grid is |f(h) − f(h₀)| / ((h/h₀)ᵖ − 1), used with a factor of safety
as in Roache's grid convergence index (Celik and others 2008). All hangs on the order p. A norm over the field shows its
order fairly well. A value at one point does not: the first-order error that a jump or a corner sheds can hide behind
the scheme's own error, or cancel it. So a probe is credited with no higher order than both it and the field show,
unless a fit with a first-order term finds that term small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdsolver import Result

from .._convergence.gci import SAFETY, gci
from .._convergence.norms import Norms, error_norms
from .._convergence.series import remaining_change, three_grid_order
from .._references.exact import time_name
from .._references.field import Field, open_grid

Region = Callable[..., NDArray]

# Factors of safety: larger ones cover more errors, and take more cells. The first is for a value at a point, and the
# second for a series that shows no order to extrapolate by, or is too short to show whether it keeps to one.
PROBE_SAFETY, _ERRATIC_SAFETY = 1.4, 2.0
_FIELD_SAFETY = (1.5, 3.0)
_FIT_SAFETY = 1.5  # for the terms of a fit; the scatter about it counts half as much again
# A series is erratic if it turns, or if the orders that its triples show are further apart than this.
_CONSISTENT = 1.5
# It is credited with these shares of the scheme's order, from the nearest grid to the coarsest. The nearest may be
# close by luck, while the coarsest is more often far off because it is not yet asymptotic.
_ERRATIC_SHARES, _HIGHEST_ERRATIC_ORDER = (0.6, 0.75), 4
# Below this order the changes shrink too slowly for their sum to be extrapolated.
LOWEST_ORDER = 0.5


@dataclass(frozen=True)
class Band:
    """An absolute half-width. Unless the series has `settled`, it is a guess from the spread.

    A `regular` series converges at about the scheme's order.
    """

    width: float
    settled: bool = True
    regular: bool = False


def nominal_error(h: Sequence[float], values: Sequence[float], order: float) -> float:
    """Richardson's error of the first of two values, if the scheme has its nominal order."""
    return abs(remaining_change(np.array(h), np.array(values), order))


def band(h: Sequence[float], values: Sequence[float], order: float) -> Band:
    """The band about the first of three `values`, finest first, from a scheme of nominal `order`."""
    series = gci(h, values, expected_order=order)
    near, far = (abs(value - values[0]) for value in values[1:])
    if series.behaviour == "constant":
        return Band(max(near, far))
    # The coarsest value vouches for the other two, which may be close by luck.
    nominal = max(nominal_error(h[:2], values[:2], order), nominal_error(h[::2], values[::2], order))
    if series.order is not None and series.extrapolated is not None and series.order >= LOWEST_ORDER:
        return Band(SAFETY * max(nominal, abs(series.extrapolated - values[0])), regular=series.order > order - 1)
    if series.order is None and near < far / 2**0.5:  # Closing in, though not from one side.
        return Band(max(SAFETY * nominal, _ERRATIC_SAFETY * near))
    remaining = abs((series.extrapolated or values[0]) - values[0])
    return Band(max(_ERRATIC_SAFETY * max(near, far), min(SAFETY * remaining, 10 * far)), settled=False)


def field_band(h: Sequence[float], values: Sequence[float], order: float) -> Band:
    """The band of a norm, whose `values` are 1 plus the distance from the finest field.

    Its factor of safety is the larger one unless it shows about the scheme's order (Oberkampf and Roy 2010).
    """
    if len(h) < 3:
        return probe_band(h, values, order, 0)
    found, shown = band(h, values, order), observed_order(h, np.subtract(values[1:], values[0]))
    return replace(found, width=found.width / SAFETY * _FIELD_SAFETY[bool(abs(shown - order) > _CONSISTENT / 2)])


def probe_band(
    h: Sequence[float], values: Sequence[float], order: float, field_order: float, nearby: float = 0.0, fit: bool = True
) -> Band:
    """The band about the first of two or more `values` at a point, finest first.

    The scheme has nominal `order`, and the field as a whole converges on these grids at `field_order`. `nearby` is the
    mean change from the first grid to the second at the neighbouring points. With `fit`, a fit may show that the point
    has less of a first-order error than the field has.
    """
    if len(h) < 3:
        return Band(_ERRATIC_SAFETY * nominal_error(h, values, 1), settled=False)
    sizes, changes = np.array(h) / h[0], np.array(values) - values[0]
    safety = PROBE_SAFETY if len(h) > 3 else _ERRATIC_SAFETY

    def richardson(assumed: float | NDArray, seen: float | NDArray = changes[1:]) -> NDArray:
        return safety * np.abs(seen) / (sizes[1:] ** assumed - 1)

    credited, steps, modest = min(max(field_order, 1), order), np.diff(changes), min(order, _HIGHEST_ERRATIC_ORDER)
    erratic = max(
        *richardson(np.minimum(credited, modest * np.linspace(*_ERRATIC_SHARES, len(steps)))),
        richardson(modest / 2, nearby)[0],
    )
    if not ((steps > 0).all() or (steps < 0).all()):
        closing = abs(changes[1]) < abs(changes[-1]) / 2**LOWEST_ORDER or field_order >= LOWEST_ORDER
        return Band(float(erratic), settled=bool(closing), regular=field_order > order / 2)
    shown = {pair: observed_order(sizes[[0, *pair]], changes[list(pair)]) for pair in combinations(range(1, len(h)), 2)}
    least, most, overall = min(shown.values()), max(shown.values()), shown[1, len(h) - 1]
    # One low order may be an accident. If all are low, they are believed.
    own = richardson(float(np.clip(least, np.clip(most, LOWEST_ORDER / 2, LOWEST_ORDER), order)))[0]
    masked = min(richardson(credited).max(), _mixed_order_error(sizes, changes, order) if fit else np.inf)
    width = float(max(own, masked, *richardson(order), erratic if most - least > _CONSISTENT else 0.0))
    return Band(width, settled=overall >= LOWEST_ORDER / 2, regular=overall > order - 1)


def observed_order(h: ArrayLike, changes: ArrayLike) -> float:
    """The order that the changes from the first of three grids to the other two show, or 0 if they do not grow."""
    near, far = np.abs(changes).tolist()
    return max(three_grid_order(np.asarray(h), far / near - 1) or 0.0, 0.0) if far > near > 0 else 0.0


def _mixed_order_error(sizes: NDArray, changes: NDArray, order: float) -> float:
    """Fit f + a·h + b·hᵖ by least squares, and count both terms and the scatter."""
    weighted = np.stack([sizes**0, sizes, sizes**order], axis=1) / sizes[:, None] ** 2
    terms = np.linalg.lstsq(weighted, changes / sizes**2)[0]
    scatter = np.linalg.norm(weighted @ terms - changes / sizes**2)
    return float(_FIT_SAFETY * (np.abs(terms[1:]).sum() + 1.5 * scatter))


def seen_from(coarse: Result, fine: Result, output: int = -1) -> NDArray:
    """A field of `fine` at the points of `coarse`; the other way round adds more error."""
    if all(np.array_equal(line, fine.centres[name]) for name, line in coarse.centres.items()):
        return field_at(fine, output)
    points = open_grid(coarse.centres)
    if (heights := coarse.elevation(output)) is not None:
        points["z"] = np.where(np.isnan(heights), points["z"], heights)
    return fine.interpolate(output=output, **points)


def field_at(result: Result, output: int) -> NDArray:
    return result.c[output] if len(result.times) else result.c


def departure(coarse: Result, fine: Result, output: int = -1) -> NDArray:
    """A field of `coarse` less that of `fine`, and 0 in solid cells."""
    return np.nan_to_num(field_at(coarse, output) - seen_from(coarse, fine, output))


def inside(result: Result, region: Region | None) -> NDArray:
    if region is None:
        return np.array(True)
    when = {time_name(result.problem): time for time in result.times[-1:]}
    return region(**when, **Field.of_result(result).points)


def distance(coarse: Result, fine: Result, region: Region | None) -> Norms:
    """How far the last field of `coarse` is from that of `fine`, relative to the latter. Solid cells are left out."""
    own, other = coarse.final, seen_from(coarse, fine)
    solid = np.isnan(own) | np.isnan(other)
    return error_norms(np.where(solid, 0, own), other, coarse.volume, where=inside(coarse, region) & ~solid)


def largest_distance(coarse: Result, fine: Result, region: Region | None) -> float:
    """The L2 `distance` of the species that is furthest off."""
    return max(distance(own, fine.species[name], region).l2 for name, own in coarse.species.items())
