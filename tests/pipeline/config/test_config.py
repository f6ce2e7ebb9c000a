import pytest

from ivlab import IvlabError
from ivlab.pipeline.config.run import Run
from tests.support import checked_config


def test_numbers_are_read_as_people_write_them():
    config = checked_config("""
        babii: {table1: {replications: 1e3, chunk_size: 10.0, design: {grid: {J0: [1, inf]}}}}
        deaner: {horowitz: {ridge: 1e-3}}
        studies: {own: {file: a, y: 1e3, x: x, z: z, settings: {spline: {penalty: [1e-3, 1]}}}}
    """)
    table, study = config["babii"]["table1"], config["studies"]["own"]
    found = [table["replications"], table["chunk_size"], table["design"]["grid"]["J0"]]
    assert repr(found) == "[1000, 10, ['1', 'inf']]"
    assert config["deaner"]["horowitz"]["ridge"] == 0.001
    assert (study["y"], study["settings"]["spline"]["penalty"]) == ("1e3", [0.001, 1])


def test_nested_values_on_the_command_line_get_their_types():
    given = {"sieve": {"coverage": {"replications": "4"}}, "studies": {"engel_food": "null"}}
    config = Run.given([], given).config
    assert config == {"sieve": {"coverage": {"replications": 4}}, "studies": {"engel_food": None}}


def test_a_fraction_is_no_count():
    with pytest.raises(IvlabError, match=r"at sieve.coverage.replications: 10.5 is not"):
        checked_config("sieve: {coverage: {replications: 10.5}}")
