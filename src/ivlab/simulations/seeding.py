"""The random generators of a replication: its own `rng`, and the global ones of NumPy and Python.

`montecarlo.simulation.generator` defines a replication's `rng`. Making one takes as long as a cheap
estimator does, so `generators` makes many at once, with the same draws.
"""

import _random
import ctypes
import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.random.mtrand import get_bit_generator

from ivlab.montecarlo.simulation import generator

# Eight 32-bit words for `seed_globals`, for code that runs outside any replication.
FIXED_SEED = np.arange(8, dtype=np.uint32)

# A replication takes this many 32-bit words from its seed sequence. The first half seeds its
# `rng`, and the second half the global generators.
N_WORDS = 16

# The constants of SeedSequence's hash, which is O'Neill's (2015) seed_seq_fe. NumPy promises to
# keep it, and `generators` checks that it has.
POOL_SIZE = 4
POOL_START, POOL_FACTOR = 0x43B0D7E5, 0x931E8875
OUTPUT_START, OUTPUT_FACTOR = 0x8B51F9DD, 0x58F38DED
MIX_LEFT, MIX_RIGHT = 0xCA01F9DD, 0x4973F715

# For fewer replications than this, NumPy's own way is the quicker.
MIN_HASHED_TOGETHER = 8

# NumPy's global generator is a Mersenne Twister, whose state is 624 words and a position.
TWISTER_BYTES = 625 * 4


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
    if type(seed_sequence) is _HashedSequence:
        return seed_sequence.words[N_WORDS // 2 :]
    return seed_sequence.generate_state(N_WORDS)[N_WORDS // 2 :]


def generators(seed: int, stream: str, replications: Sequence[int]) -> Iterator[Generator]:
    """What `generator(seed, stream, replication)` gives for each replication, but faster."""
    if len(replications) >= MIN_HASHED_TOGETHER:
        first: Any = generator(seed, stream, replications[0]).bit_generator.seed_seq
        stream_number = first.spawn_key[0]
        words = _hashed_words(seed, stream_number, replications)

        if np.array_equal(words[0], first.generate_state(N_WORDS)):
            for replication, own_words in zip(replications, words, strict=True):
                sequence: Any = _HashedSequence(seed, (stream_number, replication), own_words)
                yield Generator(PCG64(sequence))
            return

    for replication in replications:
        yield generator(seed, stream, replication)


def _hashed_words(seed: int, stream_number: int, replications: Sequence[int]) -> np.ndarray:
    """`SeedSequence(seed, spawn_key=(stream_number, r)).generate_state(16)` for each replication r.

    The sequence stirs its inputs into a pool of four words, one input word after another, and
    hashes the pool for its output. The replication is the last input, so the pool before it is
    the same for all.

    Returns:
        Shape (replications, 16), of 32-bit words.
    """
    shared_pool = SeedSequence(seed, spawn_key=(stream_number,)).pool
    n_earlier_inputs = max(_n_words(seed), POOL_SIZE) + _n_words(stream_number)

    last_input = np.array(replications, dtype=np.uint32)[:, None]
    steps = range(POOL_SIZE * n_earlier_inputs, POOL_SIZE * (n_earlier_inputs + 1))
    hashed = _hash(last_input, POOL_START, POOL_FACTOR, steps)
    pool = np.uint32(MIX_LEFT) * shared_pool - np.uint32(MIX_RIGHT) * hashed
    pool ^= pool >> 16

    return _hash(np.tile(pool, N_WORDS // POOL_SIZE), OUTPUT_START, OUTPUT_FACTOR, range(N_WORDS))


def _hash(words: np.ndarray, start: int, factor: int, steps: range) -> np.ndarray:
    """Hash a column of words for each step k, whose key is start * factor^k modulo 2^32."""
    keys = np.array([start * pow(factor, k, 2**32) % 2**32 for k in steps], dtype=np.uint32)
    hashed = (words ^ keys) * (keys * np.uint32(factor))
    return hashed ^ (hashed >> 16)


def _n_words(number: int) -> int:
    return max(1, -(-int(number).bit_length() // 32))


class _HashedSequence(ISpawnableSeedSequence):
    """A `SeedSequence` whose first words are known. For anything else it makes the real one."""

    def __init__(self, seed: int, spawn_key: tuple[int, int], words: np.ndarray) -> None:
        self.entropy = seed
        self.spawn_key = spawn_key
        self.words = words
        self._real: SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        words = self.words.view(dtype)
        if n_words <= len(words):
            return words[:n_words].copy()
        return self._real_sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._real_sequence().spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real_sequence(), name)

    def __reduce__(self) -> Any:
        return self._real_sequence().__reduce__()

    def _real_sequence(self) -> SeedSequence:
        if self._real is None:
            self._real = SeedSequence(self.entropy, spawn_key=self.spawn_key)
        return self._real


class GlobalGenerators:
    """Seeds the global generators for one replication after another, and rewinds them within one.

    Their public `get_state` and `getstate` cost more than a cheap estimator does. So this looks at
    their memory to see whether they have been used, and saves or restores them only if they have.
    """

    def __init__(self) -> None:
        self._twister = get_bit_generator()
        self._numpy_memory = None
        if type(self._twister) is np.random.MT19937:
            self._numpy_memory = _memory(self._twister.ctypes.state_address, TWISTER_BYTES)

        # Python's generator is a C structure, in which the state follows the object's header.
        instance = random.seed.__self__  # type: ignore[attr-defined]
        n_bytes = _random.Random.__basicsize__ - object.__basicsize__
        self._python_memory = _memory(id(instance) + object.__basicsize__, n_bytes)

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
        if self._states:
            np.random.set_state(self._states[0])  # noqa: NPY002
            random.setstate(self._states[1])
        elif self._contents() != self._as_seeded:
            seed_globals(self._words)

    def _contents(self) -> object:
        if self._numpy_memory is None or get_bit_generator() is not self._twister:
            return object()  # equal to nothing, so that the generators count as used
        return self._numpy_memory.raw, self._python_memory.raw


def _memory(address: int, n_bytes: int) -> Any:
    """A view of some memory, whose `raw` is the bytes that are there at the time."""
    return (ctypes.c_char * n_bytes).from_address(address)
