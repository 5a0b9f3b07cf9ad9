"""Tasks for the executor's tests, in a module that worker processes can import."""

import os
import signal
import warnings
from pathlib import Path


class AwkwardError(Exception):
    """Pickles, but cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def perform(order):
    """Square a number, or misbehave as `order` says."""
    if isinstance(order, Path):  # Die the first time only.
        if not order.exists():
            order.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "survived"
    if order == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if order == "raise":
        raise ValueError("as ordered")
    if order == "awkward":
        raise AwkwardError("this", "that")
    if order == "warn":
        warnings.warn("take care", stacklevel=1)
        return "warned"
    if order == "hang":
        signal.pause()
    return order**2
