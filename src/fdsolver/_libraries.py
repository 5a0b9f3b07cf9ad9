"""Getting the numerical libraries ready for a solve."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any

_lock, _limit = threading.Lock(), ExitStack()
_solves = 0


@cache
def _thread_pools() -> Any:
    # Imports are no part of `seconds`, and a solve would otherwise set these off somewhere inside it.
    for module in ("numpy.ma", "scipy.sparse", "scipy.linalg"):
        import_module(module)
    return import_module("threadpoolctl").ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any solve runs. Its idle threads spin, on the cores that the kernel needs."""
    global _solves
    pools = _thread_pools()
    with _lock:
        if not _solves:
            _limit.enter_context(pools.limit(limits=1, user_api="blas"))
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _limit.close()
