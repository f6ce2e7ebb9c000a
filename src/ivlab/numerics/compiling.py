"""Numba, with its cache wherever that can be kept."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    # A callee that is not inlined is optimised once in the process that compiles it, and twice in
    # the caller's cache. The two would round differently, and equal runs would differ in bytes.
    options = {"fastmath": True, "no_cfunc_wrapper": True, "forceinline": True, **options}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        return njit(**options)(function)


def unchecked(function: Callable[..., Any]) -> Any:
    """`compiled`, for code that never divides by zero: that check stops vectorisation."""
    return compiled(function, error_model="numpy")


def recursion(function: Callable[..., Any]) -> Any:
    """`unchecked`, with sums in the order written: reordered, each step waits twice as long."""
    return compiled(function, error_model="numpy", fastmath={"contract"})
