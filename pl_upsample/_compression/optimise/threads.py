"""Share independent pieces of work among threads, with the result that one thread would give."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would mostly wait for each other's Python code


def thread_count() -> int:
    """The cores that this process may use, or ``NUMBA_NUM_THREADS`` if that is set."""
    import numba

    return min(numba.config.NUMBA_NUM_THREADS, _MOST_THREADS)


_pools: dict[int, ThreadPoolExecutor] = {}  # by process, as a fork has none of its parent's threads


def in_order(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    ends: Callable[[Result], bool],
    threads: int,
) -> list[Result]:
    """The result for each item, up to the first that ``ends`` the list. This thread works too."""
    results: list[Any] = [None] * len(items)
    indices, ended = iter(range(len(items))), list[int]()

    def work() -> None:
        # An index that is taken is always done, so every result before an ending one is there.
        while not ended and (index := next(indices, None)) is not None:
            results[index] = function(items[index])
            if ends(results[index]):
                ended.append(index + 1)

    if os.getpid() not in _pools:
        _pools[os.getpid()] = ThreadPoolExecutor(_MOST_THREADS, "pl_upsample")
    count = min(threads, len(items)) - 1
    helpers = [_pools[os.getpid()].submit(work) for _ in range(count)]
    try:
        work()
    finally:
        ended.append(len(items))  # after Ctrl-C, the others take no more
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results[: min(ended)]
