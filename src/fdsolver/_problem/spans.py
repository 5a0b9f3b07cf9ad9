"""The span of a run, in time or along the wind."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from .._errors import ProblemError, check_names, finite_number, within

STEPPERS = ("auto", "explicit", "implicit")


@dataclass(frozen=True)
class Time:
    """The span of a transient run. `outputs` (default: the end) are hit exactly.

    `step` fixes the step, and `stepper` overrules the solver's choice between "explicit" and "implicit".
    """

    end: float
    _: KW_ONLY
    start: float = 0.0
    outputs: Sequence[float] | None = None
    step: float | None = None
    stepper: str = "auto"
    _key: ClassVar[str] = "time"

    def __post_init__(self) -> None:
        start, end = (finite_number(getattr(self, name), f"{self._key}.{name}") for name in ("start", "end"))
        if end <= start:
            raise ProblemError(f"{end:g} must come after the start, {start:g}", f"{self._key}.end")
        if self.outputs is not None:
            key = f"{self._key}.outputs"
            outputs = sorted({within(at, start, end, key) for at in self.outputs})
            if not outputs:
                raise ProblemError("is empty; leave it out to get the end alone", key)
            object.__setattr__(self, "outputs", tuple(outputs))
        if self.step is not None and finite_number(self.step, f"{self._key}.step") <= 0:
            raise ProblemError(f"must be positive, not {self.step:g}", f"{self._key}.step")
        check_names([self.stepper], STEPPERS, f"{self._key}.stepper")


@dataclass(frozen=True)
class March(Time):
    """The span in x of a steady plume marched along the wind."""

    _key: ClassVar[str] = "march"
