"""Where an expression jumps or kinks along one variable, to round-off."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, islice, product

import numpy as np

from .operations import COMPARISONS, LOGIC
from .tree import Expression, apply

Profile = Callable[[np.ndarray], np.ndarray]
Span = tuple[float, float]

MAX_SWITCH_OPERATIONS = 10_000

_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 10, 1 << 18
_MOST_BRANCHES = 64


def find_jumps(expression: Expression, spans: Mapping[str, Span]) -> dict[str, list[float]]:
    """For each variable, the sorted positions inside its span at which `expression` is not smooth.

    A switch that depends on several variables at once, such as x + y < 1, has no such position.
    """
    found: dict[str, set[float]] = {name: set() for name in spans}

    def visit(node: Expression, _: list[None]) -> None:
        for switch, levels in _switches(node):
            if len(switch.variables) == 1 and (name := min(switch.variables)) in spans:
                found[name].update(_crossings(switch, np.array(levels), spans[name], found[name]))

    expression.fold(visit)
    inside = {name: _distinct_inside(sorted(found[name]), spans[name]) for name in spans}
    return {name: positions for name, positions in inside.items() if positions}


def is_searchable(expression: Expression) -> bool:
    """Whether the search ends within seconds. Each switch is evaluated with all that is nested inside it."""
    nodes: list[Expression] = []
    expression.fold(lambda node, _: nodes.append(node))
    work = accumulate(len(switch.steps) for node in nodes for switch, _ in _switches(node))
    return all(total <= MAX_SWITCH_OPERATIONS for total in work)


def _switches(node: Expression) -> Iterator[tuple[Expression, Sequence[float]]]:
    """Quantities, each with the levels at which it makes `node` change from one formula to another."""
    if node.operation == "table":
        yield node.operands[0], node.value.knots
    elif node.operation == "abs":
        yield node.operands[0], [0.0]
    elif node.operation in ("min", "max", *COMPARISONS):
        for one, other in islice(product(*map(_branches, node.operands)), _MOST_BRANCHES):
            yield apply("-", one, other), [0.0]


def _branches(node: Expression) -> list[Expression]:
    """What a value may equal. This finds the sides of the square max(abs(x), abs(y)) < 1."""
    branches: list[Expression] = []
    pending = [node]
    while pending and len(branches) < _MOST_BRANCHES:
        part = pending.pop()
        if len(part.variables) > 1 and part.operation in ("min", "max", "where"):
            pending += part.operands[-2:]
        elif part.operation not in LOGIC:
            branches.append(part)
    return branches


def _crossings(switch: Expression, levels: np.ndarray, span: Span, known: set[float]) -> list[float]:
    (name,) = switch.variables
    if line := _straight_line(switch):
        return ((levels - line[1]) / line[0]).tolist() if line[0] else []

    def profile(positions: np.ndarray) -> np.ndarray:
        return switch(**{name: positions})

    # Kinks found so far are sampled too: they are the middles of windows such as abs(t - 5) < 1e-6.
    samples = _samples(profile, span, [place for place in known if span[0] < place < span[1]])
    values = profile(samples)
    samples, values = samples[~np.isnan(values)], values[~np.isnan(values)]
    band = np.searchsorted(levels, values, side="right")
    brackets = [
        (i, level) for i in np.flatnonzero(np.diff(band)) for level in range(min(band[i : i + 2]), max(band[i : i + 2]))
    ]
    if not brackets:
        return []
    left, crossed = np.array(brackets).T
    return _bisect(profile, samples[left], samples[left + 1], levels[crossed])


def _straight_line(expression: Expression) -> tuple[float, float] | None:
    """Slope and intercept, if the expression is of the first degree."""

    def visit(node: Expression, lines: list[tuple[float, float] | None]) -> tuple[float, float] | None:
        match node.operation, lines:
            case "number", _:
                return 0.0, node.value
            case "variable", _:
                return 1.0, 0.0
            case "negative", [(a, b)]:
                return -a, -b
            case "+", [(a, b), (c, d)]:
                return a + c, b + d
            case "-", [(a, b), (c, d)]:
                return a - c, b - d
            case "*", [(a, b), (c, d)] if a == 0 or c == 0:
                return a * d + b * c, b * d
            case "/", [(a, b), (0, d)] if d != 0:
                return a / d, b / d
        return None

    return expression.fold(visit)


def _samples(profile: Profile, span: Span, known: list[float]) -> np.ndarray:
    """Points between which the profile is monotone, as far as sampling can tell."""
    count, previous = _FEWEST_SAMPLES, -1
    while True:
        # The odd count keeps the samples out of step with periodic switches.
        points = np.linspace(*span, count + 7)
        with np.errstate(all="ignore"):
            slopes = np.sign(np.diff(profile(points)))
        turns = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
        if turns.size == previous and 8 * turns.size < count:
            break
        if count >= _MOST_SAMPLES:  # round-off noise, or ripples: only the coarse crossings mean anything
            return np.unique([*np.linspace(*span, _FEWEST_SAMPLES + 7), *known])
        count, previous = 2 * count, turns.size
    extremes = _extremes(profile, points[turns], points[turns + 2], slopes[turns]) if turns.size else turns
    return np.unique(np.concatenate([points, extremes, known]))


def _extremes(profile: Profile, left: np.ndarray, right: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """The peak (sign 1) or trough (sign -1) in each bracket, where a narrow window may hide."""
    for _ in range(60):
        third = (right - left) / 3
        rising = sign * profile(left + third) < sign * profile(right - third)
        left, right = np.where(rising, left + third, left), np.where(rising, right, right - third)
    return (left + right) / 2


def _bisect(profile: Profile, left: np.ndarray, right: np.ndarray, level: np.ndarray) -> list[float]:
    starts_above = profile(left) >= level
    for _ in range(64):
        middle = left + (right - left) / 2
        same = (profile(middle) >= level) == starts_above
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return [_tidy(position) for position in np.where(starts_above, left, right).tolist()]


def _tidy(position: float) -> float:
    """Prefer 0.3 to 0.30000000000000004, so that a jump meets the output or break written the same way."""
    short = float(f"{position:.13g}")
    return short if abs(short - position) <= 2 * np.spacing(abs(position)) else position


def _distinct_inside(positions: list[float], span: Span) -> list[float]:
    kept = [span[0]]
    for position in positions:
        gap = 4 * np.spacing(abs(position)) + 1e-18 * (span[1] - span[0])
        if kept[-1] + gap < position < span[1] - gap:
            kept.append(position)
    return kept[1:]
