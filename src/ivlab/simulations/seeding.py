"""Seeding the global generators of NumPy and Python, from the same source as a replication's `rng`.

This module and `montecarlo.simulation.generator` define every draw. `quick_generators` and
`rewinding` only reach the same draws sooner.
"""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.random import Generator

# Eight 32-bit words for `seed_globals`, for code that runs outside any replication.
FIXED_SEED = np.arange(8, dtype=np.uint32)

# A replication takes this many 32-bit words from its seed sequence. The first half seeds its
# `rng`, and the second half the global generators.
N_WORDS = 16


def seed_globals(words: np.ndarray) -> None:
    """Seed the global generators of NumPy and Python, with four of eight 32-bit words each.

    A user's code is then repeatable even if it draws from those, and not from its `rng`.
    """
    np.random.seed(words[:4])  # noqa: NPY002
    random.seed(words[4:8].tobytes())


@contextmanager
def globals_restored() -> Iterator[None]:
    """Put the global generators back afterwards to where they are now."""
    numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
    python_state = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def global_words(rng: Generator) -> np.ndarray:
    """The eight words for `seed_globals` that go with a replication's generator."""
    seed_sequence: Any = rng.bit_generator.seed_seq
    return seed_sequence.generate_state(N_WORDS)[N_WORDS // 2 :]
