"""The series and Tikhonov estimators that a user's simulation can name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ivlab.errors import ArgumentError, InputError
from ivlab.simulations.designs import beyhum
from tests.literal import beyhum as literal

pytestmark = pytest.mark.filterwarnings("ignore:Cross-validation chose")
AT = np.linspace(-4, 4, 9)


@pytest.mark.parametrize("decimals", [10, 1])
def test_both_equal_their_literal_transcriptions(decimals):
    data = beyhum.draw(np.random.default_rng(0), 121, "g2").round(decimals)
    y, x, z = data.to_numpy().T
    first_half = np.random.default_rng(1).permutation(121) < 60

    renamed = data.rename(columns={"z": "cost"})
    tikhonov = beyhum.tikhonov(renamed, np.random.default_rng(1), AT, z="cost")
    assert_allclose(tikhonov, literal.tikhonov(y, x, z, first_half, AT), atol=1e-6)
    assert_allclose(beyhum.series(renamed, AT, z="cost"), literal.series(y, x, z, AT), atol=1e-9)


def test_what_they_cannot_estimate_is_refused():
    data = beyhum.draw(np.random.default_rng(0), 50)
    with pytest.raises(ArgumentError, match="estimates a curve"):
        beyhum.series(data, None)
    with pytest.raises(ArgumentError, match="one numeric instrument"):
        beyhum.series(data.assign(w=data.z**2), AT, z=["z", "w"])
    with pytest.raises(InputError, match="Too few rows"):
        beyhum.tikhonov(data[:12], np.random.default_rng(0), AT)
