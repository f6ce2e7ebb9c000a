"""Decorators that compile a function with Numba, and cache it on disk where that is possible.

Numba builds into a function the constants and the functions that it uses, but its own cache notices
only edits to the function's file. So here a cache file is named for the digest that the audit uses,
which also covers all that the file imports.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from ivlab.source_code.digest import logic_digest

# Numba keeps an index for each function, and machine code for each of its signatures.
CACHE_SUFFIXES = (".nbi", ".nbc")


class _NamedByDigest(CompileResultCacheImpl):
    """Names a function's cache files FUNCTION-DIGEST, where Numba has FUNCTION-LINE."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = logic_digest([function.__module__])
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{fullname}-{self.digest}.{sys.implementation.cache_tag}{abiflags}"


class _DigestCache(FunctionCache):
    """A function's cache, which keeps the files of one digest only."""

    _impl_class = _NamedByDigest

    def save_overload(self, signature: Any, compiled_code: Any) -> None:
        super().save_overload(signature, compiled_code)

        function_name, _, _ = self._impl.filename_base.partition("-")
        for file in Path(self.cache_path).glob(f"{function_name}-*"):
            if file.suffix in CACHE_SUFFIXES and self._impl.digest not in file.name:
                with suppress(OSError):  # another process may have been quicker
                    file.unlink()


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile with fast arithmetic, which may reorder sums. `options` go to `numba.njit`."""
    # A callee that is not inlined is optimised once in the process that compiles it, and twice in
    # the caller's cache. The two would round differently, and equal runs would differ in bytes.
    defaults = {"fastmath": True, "no_cfunc_wrapper": True, "forceinline": True}
    options = defaults | options
    dispatcher: Any = njit(**options)(function)

    # This is what `cache=True` does with Numba's own class. The error means that neither the
    # package's folder nor the home folder can be written.
    with suppress(RuntimeError):
        dispatcher._cache = _DigestCache(function)

    return dispatcher


def unchecked(function: Callable[..., Any]) -> Any:
    """Compile without the check for division by zero, which stops vectorisation."""
    return compiled(function, error_model="numpy")


def recursion(function: Callable[..., Any]) -> Any:
    """Compile as `unchecked` does, but keep sums in the order written.

    This is for loops in which each step needs the last. Reordered, a step waits twice as long.
    """
    return compiled(function, error_model="numpy", fastmath={"contract"})
