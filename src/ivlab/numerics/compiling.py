"""Numba, with its cache wherever that can be kept."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, fastmath=True)(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        return njit(fastmath=True)(function)
