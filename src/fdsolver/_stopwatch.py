"""Wall time, less the intervals that are not the solver's own work."""

import time
from contextlib import AbstractContextManager, nullcontext

_RUNNING = nullcontext()


class Stopwatch:
    def __init__(self) -> None:
        self._origin = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    def paused(self, condition: bool = True) -> AbstractContextManager[None]:
        return _Pause(self) if condition else _RUNNING


class _Pause(AbstractContextManager[None]):
    def __init__(self, watch: Stopwatch) -> None:
        self._watch = watch

    def __enter__(self) -> None:
        self._before = self._watch.seconds

    def __exit__(self, *_: object) -> None:
        self._watch._origin = time.perf_counter() - self._before
