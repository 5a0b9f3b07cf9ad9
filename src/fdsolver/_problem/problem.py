"""A problem as its user states it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from .boundaries import Condition
from .coefficients import Coefficient
from .grid import Grid
from .spans import March, Time
from .statement import Statement


@dataclass(frozen=True, eq=False)
class Source:
    """A release of `mass` at `time` (default: the start), or a `rate` kept up from `start` to `until`.

    An axis left out of `at` is spanned, and the strength is per unit of it (per unit area for r). When marching,
    `at["x"]` is where the stack stands.
    """

    at: Mapping[str, float]
    _: KW_ONLY
    mass: Coefficient | None = None
    time: float | None = None
    rate: Coefficient | None = None
    start: float | None = None
    until: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """∂(R c)/∂t + ∇·(u c) = ∇·(K ∇c) − k c + S on a grid, with R `capacity`, u `velocity`, K `diffusivity`,
    k `decay` and S `source`.

    With no `time` the problem is steady. A coefficient is a number, an array of cell values, or a function
    whose parameters are named after the coordinates it uses.
    """

    grid: Grid
    _: KW_ONLY
    time: Time | None = None
    velocity: Mapping[str, Coefficient] = field(default_factory=dict)
    diffusivity: Coefficient | Mapping[str, Coefficient] = 0.0
    decay: Coefficient = 0.0
    source: Coefficient = 0.0
    capacity: Coefficient = 1.0
    initial: Coefficient = 0.0
    sources: Sequence[Source] = ()
    boundary: Condition | Mapping[str, Condition | Sequence[Condition]] = field(default_factory=dict)
    probes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        Statement(self)

    @property
    def mode(self) -> str:
        """One of transient, march and steady."""
        return "steady" if self.time is None else "march" if isinstance(self.time, March) else "transient"
