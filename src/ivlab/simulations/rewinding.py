"""Putting the global generators back to where a draw left them, before each further estimator.

The plain way is to save and restore their states, which takes as long as four cheap estimates. Yet
most code draws only from its `rng`, and leaves the global generators where they were seeded. To
see that cheaply, this module compares the bytes in which they keep their states. It never writes to
those bytes, and never reads a number from them.

Neither Python nor NumPy promises where those bytes are. So they are read only within the
generator's own object, and only after a trial has shown that they change with each draw. Otherwise
the states are saved and restored every time, which gives the same values more slowly.
"""

import _random
import ctypes
import functools
import random
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.mtrand import get_bit_generator

from ivlab.simulations.seeding import seed_globals

# NumPy's global generator is a Mersenne Twister, whose state is 624 words and a position.
TWISTER_BYTES = 625 * 4


class GlobalGenerators:
    """Seeds the global generators for one replication after another, and rewinds them in one."""

    def __init__(self) -> None:
        self._twister = get_bit_generator()
        self._python_generator = random.seed.__self__  # type: ignore[attr-defined]
        self._views = None
        if type(self._twister) is np.random.MT19937 and _views_show_every_draw():
            self._views = _numpy_view(self._twister), _python_view(self._python_generator)

    def seed(self, words: np.ndarray) -> None:
        """Do what `seed_globals` does."""
        seed_globals(words)
        self._words = words
        self._as_seeded = self._contents()

    def mark(self) -> None:
        """Note where the generators stand, for `rewind`."""
        self._states = None
        if self._contents() != self._as_seeded:
            self._states = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002

    def rewind(self) -> None:
        """Go back to the mark: by the saved states or, if none were needed, by seeding again."""
        if self._states:
            np.random.set_state(self._states[0])  # noqa: NPY002
            random.setstate(self._states[1])
        elif self._contents() != self._as_seeded:
            seed_globals(self._words)

    def _contents(self) -> object:
        """A value that is equal at two moments only if neither generator has moved."""
        if self._views is None or get_bit_generator() is not self._twister:
            return object()  # equal to nothing, so that the generators count as used
        return self._views[0].raw, self._views[1].raw


@functools.cache
def _views_show_every_draw() -> bool:
    """The trial, on generators of its own, for this version of Python and of NumPy."""
    if sys.implementation.name != "cpython":  # elsewhere, `id` is not an address
        return False

    twister = np.random.MT19937(1)
    python_generator = random.Random(1)
    try:
        numpy_view = _numpy_view(twister)
        python_view = _python_view(python_generator)
    except (AttributeError, ValueError):
        return False

    numpy_shows = _changes_with_each(twister.random_raw, numpy_view)
    return numpy_shows and _changes_with_each(python_generator.random, python_view)


def _changes_with_each(draw: Callable[[], object], view: Any) -> bool:
    """Most draws move only the position. A few renew the words, and the position comes round."""
    n_draws = 630  # a few more than the 624 words, so that they are renewed
    seen = set()
    for _ in range(n_draws):
        draw()
        seen.add(view.raw)
    return len(seen) == n_draws


def _numpy_view(twister: Any) -> Any:
    return _view(twister, twister.ctypes.state_address, TWISTER_BYTES)


def _python_view(generator: random.Random) -> Any:
    """Python's generator keeps its state straight after the header that every object has."""
    header = object.__basicsize__
    return _view(generator, id(generator) + header, _random.Random.__basicsize__ - header)


def _view(owner: object, address: int, n_bytes: int) -> Any:
    """A window on part of an object, whose `raw` is the bytes that are there at the time."""
    if not id(owner) <= address <= id(owner) + type(owner).__basicsize__ - n_bytes:
        raise ValueError("The state is not within its generator.")
    return (ctypes.c_char * n_bytes).from_address(address)
