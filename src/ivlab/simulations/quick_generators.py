"""Each replication's `rng`, made for many replications at once. Only speed depends on this module.

`montecarlo.simulation.generator` defines a replication's `rng`. NumPy turns the seed, the stream
and the replication's number into the generator's starting point by scrambling ("hashing") them in
a `SeedSequence`. That takes as long as a cheap estimator does. The scrambling is only integer
arithmetic, so here it is done for a whole block of replications in a few array operations, which
is nine times as quick.

Nothing is taken on trust. In each block, the first and the last generator are compared with
NumPy's own, and if either differs, the whole block is made in NumPy's way.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence

from ivlab.montecarlo.simulation import generator
from ivlab.simulations.seeding import N_WORDS, global_words

# The constants of SeedSequence's hash, which is O'Neill's (2015) seed_seq_fe. NumPy promises to
# keep it, and `generators` checks that it has.
POOL_SIZE = 4
POOL_START = 0x43B0D7E5
POOL_FACTOR = 0x931E8875
OUTPUT_START = 0x8B51F9DD
OUTPUT_FACTOR = 0x58F38DED
MIX_LEFT = 0xCA01F9DD
MIX_RIGHT = 0x4973F715

# For fewer replications than this, NumPy's own way is the quicker.
MIN_HASHED_TOGETHER = 8

# Generators are made this many in a row, which is quicker than one between each two estimates.
BATCH = 100

# A replication's `rng`, and its eight words for `seeding.seed_globals`.
Seeds = tuple[Generator, np.ndarray]


def generators(seed: int, stream: str, replications: Sequence[int]) -> Iterator[Seeds]:
    """For each replication, `generator(seed, stream, replication)` and its `global_words`."""

    def in_numpys_way(position: int) -> Seeds:
        rng = generator(seed, stream, replications[position])
        return rng, global_words(rng)

    def in_the_quick_way(position: int) -> Seeds:
        spawn_key = (stream_number, replications[position])
        sequence: Any = _HashedSequence(seed, spawn_key, words[position])
        return Generator(PCG64(sequence)), words[position, N_WORDS // 2 :]

    make = in_numpys_way
    if len(replications) >= MIN_HASHED_TOGETHER:
        numpys_sequence: Any = in_numpys_way(0)[0].bit_generator.seed_seq
        stream_number = numpys_sequence.spawn_key[0]
        words = _hashed_words(seed, stream_number, replications)
        if all(_agree(in_the_quick_way(end), in_numpys_way(end)) for end in (0, -1)):
            make = in_the_quick_way

    positions = range(len(replications))
    for start in positions[::BATCH]:
        yield from [make(position) for position in positions[start : start + BATCH]]


def _agree(first: Seeds, second: Seeds) -> bool:
    first_rng, first_words = first
    second_rng, second_words = second
    have_one_state = first_rng.bit_generator.state == second_rng.bit_generator.state
    return have_one_state and np.array_equal(first_words, second_words)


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
    """How many 32-bit words hold a whole number. Zero takes one."""
    return max(1, math.ceil(int(number).bit_length() / 32))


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
