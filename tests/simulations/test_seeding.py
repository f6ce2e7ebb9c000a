"""The quick way to make generators gives NumPy's own."""

import copy

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ivlab.montecarlo.simulation import generator
from ivlab.simulations import seeding


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**200), st.integers(0, 2**64 - 1), st.integers(0, 2**32 - 4))
def test_the_hash_is_that_of_numpys_seed_sequence(seed, stream, start):
    replications = range(start, start + 3)
    sequences = [np.random.SeedSequence(seed, spawn_key=(stream, r)) for r in replications]
    expected = [sequence.generate_state(16) for sequence in sequences]
    assert np.array_equal(seeding._hashed_words(seed, stream, replications), expected)


def test_a_generator_draws_spawns_and_copies_as_numpys_does():
    def uses(rng):
        sequence = rng.bit_generator.seed_seq
        children = [*rng.spawn(2), *rng.spawn(1), *copy.deepcopy(rng).spawn(1)]
        draws = [each.random() for each in [rng, *children, np.random.default_rng(sequence)]]
        return draws, list(sequence.generate_state(40)), list(seeding.global_words(rng))

    for replication, rng in enumerate(seeding.generators(7, "cell", range(10))):
        assert uses(rng) == uses(generator(7, "cell", replication))
