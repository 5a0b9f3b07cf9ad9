"""Saving a run as it goes, so that a killed one resumes to the same result."""

import time
import zipfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import ProblemError
from .._files import check_writable, whole_file
from .._version import __version__
from .identity import Identity, same

FORMAT = 2
_LEAST_INTERVAL = 0.5  # seconds between saves
_WORK_PER_SAVE = 10  # so that saving takes at most a tenth of the time
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


def predates_high_order_bounds(path: str | PathLike[str]) -> bool:
    """Whether the file's run began when `bounded` meant order 2. It must end at that order, whatever is asked for."""
    try:
        with np.load(path) as file:
            return "order" not in file
    except _UNREADABLE:
        return False


class Checkpoint:
    def __init__(self, path: str | PathLike[str], identity: Identity, inherited: bool = False) -> None:
        """`inherited` says that the run `predates_high_order_bounds`, which its later saves must show too."""
        self._path, self._identity = Path(path), identity
        self._header = {
            "checkpoint_format": np.array(FORMAT),
            "release": np.array(__version__),
            "fingerprint": identity.stated,
            "discrete_fingerprint": identity.discrete,
        } | ({} if inherited else {"order": np.array(identity.settings.order)})
        check_writable(self._path)
        self._next = time.monotonic() + _LEAST_INTERVAL

    def load(self) -> dict[str, Array] | None:
        if not self._path.exists():
            return None
        try:
            with np.load(self._path) as file:
                state = dict(file)
            version, fingerprint = int(state.pop("checkpoint_format")), state.pop("fingerprint")
        except _UNREADABLE:
            raise self._refusal("is not a checkpoint, or is damaged") from None
        if version > FORMAT:
            raise self._refusal(f"has format {version}, from a newer fdsolver; this one reads up to {FORMAT}")
        belongs = same(fingerprint, self._identity.stated if version > 1 else self._identity.of_format_1)
        if state.get("release") == __version__:
            belongs = belongs and same(state["discrete_fingerprint"], self._identity.discrete)
        if not belongs:
            raise self._refusal("belongs to a different case, or to other settings")
        return state

    def _refusal(self, reason: str) -> ProblemError:
        return ProblemError(
            f"{self._path} {reason}; it was left as it is, so remove it or name another file", "checkpoint"
        )

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, state: Mapping[str, Array]) -> None:
        began = time.monotonic()
        with whole_file(self._path) as temporary, Path(temporary).open("wb") as file:
            np.savez(file, allow_pickle=False, **self._header, **state)
        self._next = time.monotonic() + max(_LEAST_INTERVAL, _WORK_PER_SAVE * (time.monotonic() - began))
