"""Every public name is documented in full, and its example gives what it shows."""

import doctest
import inspect
import runpy

import pytest

import ivlab
from tests.support import ROOT

REFERENCE = runpy.run_path(str(ROOT / "docs/reference.py"))
NAMES = [name for name in ivlab.__all__ if name not in ("IvlabError", "IvlabWarning")]


def undocumented_arguments(function):
    sections = REFERENCE["sections"](function)
    text = f"{sections.get('Args', '')}\n{sections.get('Attributes', '')}"
    return set(inspect.signature(function).parameters) - {"self", *REFERENCE["entries"](text)}


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_and_attribute_is_described(name):
    thing = getattr(ivlab, name)
    assert undocumented_arguments(thing) == set()

    result = REFERENCE["returned_class"](thing)
    if result:
        attributes = REFERENCE["attributes"](result)
        assert [attribute for attribute, words in attributes.items() if not words] == []

        for method in REFERENCE["public_members"](result, inspect.isfunction).values():
            assert inspect.getdoc(method), method
            assert undocumented_arguments(method) == set(), method


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(ivlab, name), name):
        runner.run(test)

    assert runner.tries > 0
    assert runner.failures == 0
