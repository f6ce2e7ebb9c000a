"""Every public name is documented in full, and its example gives what it shows."""

import dataclasses
import doctest
import functools
import inspect
import re
import textwrap

import pytest

import ivlab
from tests.support import ROOT

NAMES = [name for name in ivlab.__all__ if name not in ("IvlabError", "IvlabWarning")]

HEADING = re.compile(r"^(Args|Attributes|Returns|Raises|Examples):\n", re.MULTILINE)
ENTRY = re.compile(r"^(\w+): (.*(?:\n    .*)*)", re.MULTILINE)


def sections(thing):
    """A Google-style docstring's sections by heading. The description's heading is empty."""
    description, *rest = HEADING.split(inspect.getdoc(thing) or "")
    texts = {"": description.strip()}
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        texts[heading] = textwrap.dedent(body).strip()

    return texts


def entries(text):
    """The description of each name in a section such as Args."""
    return {name: " ".join(words.split()) for name, words in ENTRY.findall(text)}


def public_members(kind, predicate):
    members = inspect.getmembers(kind, predicate)
    return {name: member for name, member in members if not name.startswith("_")}


def attributes(kind):
    """The description of each public field and property of a result, inherited ones included."""
    described = {}
    for base in reversed(kind.__mro__[:-1]):
        described.update(entries(sections(base).get("Attributes", "")))

    names = [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    descriptions = {name: described.get(name, "") for name in names}

    def is_property(member):
        return isinstance(member, property | functools.cached_property)

    for name, member in public_members(kind, is_property).items():
        descriptions[name] = " ".join(sections(member)[""].split()) or described.get(name, "")

    return descriptions


def returned_class(thing):
    """The dataclass that a function returns, if any."""
    returned = getattr(thing, "__annotations__", {}).get("return")
    return returned if dataclasses.is_dataclass(returned) else None


def undocumented_arguments(function):
    texts = sections(function)
    text = f"{texts.get('Args', '')}\n{texts.get('Attributes', '')}"
    return set(inspect.signature(function).parameters) - {"self", *entries(text)}


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_and_attribute_is_described(name):
    thing = getattr(ivlab, name)
    assert undocumented_arguments(thing) == set()

    result = returned_class(thing)
    if result:
        described = attributes(result)
        assert [attribute for attribute, words in described.items() if not words] == []

        for method in public_members(result, inspect.isfunction).values():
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


@pytest.mark.parametrize("name", ivlab.__all__)
def test_the_reference_has_the_name_and_its_result(name):
    page = (ROOT / "docs/reference.md").read_text()
    assert f":: ivlab.{name}\n" in page

    result = returned_class(getattr(ivlab, name))
    if result:
        assert f":: {result.__module__}.{result.__name__}()" in page
