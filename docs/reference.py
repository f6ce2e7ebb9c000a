"""docs/reference.md, from the signatures and docstrings of the public names."""

import dataclasses
import functools
import inspect
import re
import textwrap

import ivlab

INTRODUCTION = """# Reference

The public names of `ivlab`, generated from their docstrings by `make docs`. Anything else is
internal. [Which method?](methods.md) helps to choose, and [specifications](specifications.md) has
the arguments that all share.
"""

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


def bullets(descriptions):
    return "\n".join(f"- `{name}`: {words}" for name, words in descriptions.items())


def prose(thing):
    """A docstring as Markdown."""
    paragraphs = []
    for heading, text in sections(thing).items():
        if heading in ("Args", "Attributes"):
            paragraphs.append(bullets(entries(text)))
        elif heading == "Examples":
            paragraphs.append(f"```pycon\n{text}\n```")
        elif heading:
            paragraphs.append(f"*{heading}:* {' '.join(text.split())}")
        else:
            paragraphs.append(text)

    return "\n\n".join(filter(None, paragraphs))


def signature(name, function):
    """A call's signature without annotations, which name internal aliases."""
    full = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in full.parameters.values()
        if parameter.name != "self"
    ]
    return name + str(full.replace(parameters=parameters, return_annotation=full.empty))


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


def result(kind):
    """The attributes and methods of the class that a function returns."""
    paragraphs = ["### The result", sections(kind)[""], bullets(attributes(kind))]
    for name, method in public_members(kind, inspect.isfunction).items():
        paragraphs += [f"#### `{signature(name, method)}`", prose(method)]

    return "\n\n".join(filter(None, paragraphs))


def returned_class(thing):
    """The dataclass that a function returns, if any."""
    returned = getattr(thing, "__annotations__", {}).get("return")
    return returned if dataclasses.is_dataclass(returned) else None


def page():
    paragraphs = [INTRODUCTION.strip()]
    for name in sorted(ivlab.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(ivlab, name)
        paragraphs.append(f"## `{name}`")

        is_exception = inspect.isclass(thing) and issubclass(thing, Exception)
        if not is_exception:
            call = textwrap.fill(signature(name, thing), 96, subsequent_indent="    ")
            paragraphs.append(f"```text\n{call}\n```")

        paragraphs.append(prose(thing))
        if returned_class(thing):
            paragraphs.append(result(returned_class(thing)))

    return "\n\n".join(paragraphs) + "\n"
