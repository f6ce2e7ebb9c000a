"""docs/reference.md, from the signatures and docstrings of the public names."""

import dataclasses
import inspect
import re
import textwrap

import ivlab

INTRODUCTION = """# Reference

The public names of `ivlab`, generated from their docstrings by `make docs`. Anything else is
internal. [Which method?](methods.md) helps to choose, and [specifications](specifications.md) has
the arguments that all share.
"""


def signature(name, function):
    """Without annotations, which name internal aliases."""
    full = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return name + str(full.replace(parameters=kept, return_annotation=full.empty))


def prose(thing):
    text, *listed = re.split(r"\n(?:Args|Attributes):\n", inspect.getdoc(thing) or "")
    entries = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", "".join(listed), re.MULTILINE)
    items = (f"- `{name}`: {' '.join(words.split())}" for name, words in entries)
    return "\n\n".join(filter(None, [text.strip(), "\n".join(items)]))


def result(kind):
    names = [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    names += [name for name, each in inspect.getmembers(kind) if isinstance(each, property)]
    attributes = ", ".join(f"`{name}`" for name in names if not name.startswith("_"))
    lines = [f"The result has {attributes}.\n", *filter(None, [prose(kind) + "\n"])]
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_"):
            purpose = " ".join(prose(method).split())
            lines.append(f"- `{signature(name, method)}`" + f": {purpose}" * bool(purpose))
    return "\n".join(lines)


def page():
    sections = [INTRODUCTION.strip()]
    for name in sorted(ivlab.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(ivlab, name)
        sections.append(f"## `{name}`")
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            call = textwrap.fill(signature(name, thing), 96, subsequent_indent="    ")
            sections.append(f"```text\n{call}\n```")
        sections.append(prose(thing))
        returned = getattr(thing, "__annotations__", {}).get("return")
        if dataclasses.is_dataclass(returned):
            sections.append(result(returned))
    return "\n\n".join(sections) + "\n"
