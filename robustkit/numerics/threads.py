"""Work that threads can share, because it is spent in LAPACK."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def mapped(function: Callable[[Item], Value], items: Sequence[Item], threads: int) -> list[Value]:
    """The function's values, in order. Each call sees the caller's clock and NumPy's error state."""
    if min(threads, len(items)) <= 1:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        futures = [pool.submit(copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]
