"""The quick way to make generators gives NumPy's own."""

import copy
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ivlab.montecarlo.simulation import generator
from ivlab.simulations import quick_generators, rewinding, seeding


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**200), st.integers(0, 2**64 - 1), st.integers(0, 2**32 - 4))
def test_the_hash_is_that_of_numpys_seed_sequence(seed, stream, start):
    replications = range(start, start + 3)
    sequences = [np.random.SeedSequence(seed, spawn_key=(stream, r)) for r in replications]
    expected = [sequence.generate_state(16) for sequence in sequences]
    assert np.array_equal(quick_generators._hashed_words(seed, stream, replications), expected)


def test_a_generator_draws_spawns_and_copies_as_numpys_does():
    def uses(rng):
        sequence = rng.bit_generator.seed_seq
        children = [*rng.spawn(2), *rng.spawn(1), *copy.deepcopy(rng).spawn(1)]
        draws = [each.random() for each in [rng, *children, np.random.default_rng(sequence)]]
        return draws, list(sequence.generate_state(40)), list(seeding.global_words(rng))

    for replication, (rng, words) in enumerate(quick_generators.generators(7, "cell", range(110))):
        assert type(rng.bit_generator.seed_seq) is quick_generators._HashedSequence
        assert list(words) == list(seeding.global_words(generator(7, "cell", replication)))
        assert uses(rng) == uses(generator(7, "cell", replication))


def test_numpys_way_is_taken_if_its_hash_is_another(monkeypatch):
    monkeypatch.setattr(quick_generators, "MIX_LEFT", 3)
    draws = [rng.random() for rng, _ in quick_generators.generators(7, "cell", range(10))]
    assert draws == [generator(7, "cell", replication).random() for replication in range(10)]


def test_the_trial_passes_here_and_fails_for_bytes_that_miss_the_position(monkeypatch):
    trial = rewinding._views_show_every_draw.__wrapped__
    assert trial()
    for n_bytes in (624 * 4, 10**6):
        monkeypatch.setattr(rewinding, "TWISTER_BYTES", n_bytes)
        assert not trial()


@pytest.mark.parametrize("has_views", [True, False])
@pytest.mark.parametrize("n_in_the_draw", [0, 1])
def test_each_estimator_finds_the_globals_as_the_draw_left_them(
    monkeypatch, has_views, n_in_the_draw
):
    def normals(n):
        return [(np.random.normal(), random.gauss(0, 1)) for _ in range(n)]  # noqa: NPY002

    monkeypatch.setattr(rewinding, "_views_show_every_draw", lambda: has_views)
    with seeding.globals_restored():
        seeding.seed_globals(seeding.FIXED_SEED)
        expected = normals(n_in_the_draw + 3)[n_in_the_draw:]

        generators = rewinding.GlobalGenerators()
        generators.seed(seeding.FIXED_SEED)
        normals(n_in_the_draw)
        generators.mark()
        for _ in range(2):
            assert normals(3) == expected
            generators.rewind()
