"""Decorators that compile a function with Numba, and cache it on disk where that is possible."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile with fast arithmetic, which may reorder sums. `options` go to `numba.njit`."""
    # A callee that is not inlined is optimised once in the process that compiles it, and twice in
    # the caller's cache. The two would round differently, and equal runs would differ in bytes.
    defaults = {"fastmath": True, "no_cfunc_wrapper": True, "forceinline": True}
    options = defaults | options
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        return njit(**options)(function)


def unchecked(function: Callable[..., Any]) -> Any:
    """Compile without the check for division by zero, which stops vectorisation."""
    return compiled(function, error_model="numpy")


def recursion(function: Callable[..., Any]) -> Any:
    """Compile as `unchecked` does, but keep sums in the order written.

    This is for loops in which each step needs the last. Reordered, a step waits twice as long.
    """
    return compiled(function, error_model="numpy", fastmath={"contract"})
