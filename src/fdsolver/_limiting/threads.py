"""Sharing a compiled loop between threads."""

import threading
from collections.abc import Callable
from typing import Any

_CELLS_PER_THREAD = 40_000  # below this, starting a thread costs more than its share saves


def in_shares(loop: Callable[[int, int], Any], count: int, cells: int, threads: int) -> list[Any]:
    """What loop(first, last) returns for each share of range(count), which stands for work on so many cells."""
    threads = max(1, min(threads, cells // _CELLS_PER_THREAD, count))
    results: list[Any] = [None] * threads

    def work(share: int) -> None:
        results[share] = loop(count * share // threads, count * (share + 1) // threads)

    helpers = [threading.Thread(target=work, args=(share,), daemon=True) for share in range(1, threads)]
    for helper in helpers:
        helper.start()
    work(0)
    for helper in helpers:
        helper.join()
    return results
