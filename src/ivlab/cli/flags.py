"""A function's keyword-only arguments as flags, with its docstring as their help.

`add_flags` makes the flag `--x-degree` of the argument `x_degree`. How a flag's values are parsed
follows from the argument's name, by `PARSING_BY_NAME`, or else from its type. The small functions
that parse one value have plain names because argparse quotes them: "invalid number value".
"""

import argparse
import inspect
import json
import re
from collections.abc import Callable, Collection
from typing import Any

from ivlab.inputs.weights import WEIGHTS_TYPES

# Keyword arguments of argparse's `add_argument`.
FlagOptions = dict[str, Any]

# The help for arguments that a function's own docstring leaves out.
SHARED_HELP = {
    "y": "The outcome.",
    "x": "The endogenous regressor.",
    "z": "The instrument, or several.",
    "controls": "Exogenous covariates. Categorical ones become dummies.",
    "absorb": "Fixed effects: as dummies among the controls, but never built.",
    "weights": "A weight for each row.",
    "weights_type": 'What the weights are: "sampling", or "frequency" for counts of rows.',
    "clusters": "Labels within which errors may be correlated.",
    "controls_at": "Draw the curve with the controls at zero, or at their mean.",
}


def number(text: str) -> float | None:
    """A number, or None for "none", as at the open end of a range."""
    return None if text.lower() == "none" else float(text)


def number_or_word(text: str) -> float | str:
    """A number if the text is one, or else the text, as in `--penalty cv5`."""
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> list[float | str]:
    """Values with commas between them. The method itself rejects a word that it does not know."""
    return [number_or_word(part) for part in text.split(",")]


def estimand(text: str) -> str | dict[str, Any]:
    """An IV-like estimand: a formula, or a JSON object for one that has options."""
    is_json_object = re.match(r'\s*\{\s*"', text)
    return json.loads(text) if is_json_object else text


def setting(text: str) -> tuple[str, float | str]:
    """The column and the value of COLUMN=VALUE. The column's name may itself have an "="."""
    name, value = text.rsplit("=", 1)
    return name.strip(), number_or_word(value.strip())


def protect_negative(word: str) -> str:
    """Put a space before a value such as -1,2 or -1e-3, which argparse would take for a flag."""
    is_negative = re.fullmatch(r"-([\d.][-+\d.,eE]*|inf)", word)
    is_known_to_argparse = re.fullmatch(r"-\d*\.?\d+", word)
    if is_negative and not is_known_to_argparse:
        return f" {word}"
    return word


class Several(argparse.Action):
    """Collects values in one flat list: `--b 1 2`, `--b 1 --b 2` and `--b 1,2` are the same."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        flag: str | None = None,
    ) -> None:
        collected = list(getattr(namespace, self.dest, []))
        for value in values:
            if isinstance(value, list):
                collected.extend(value)
            else:
                collected.append(value)
        setattr(namespace, self.dest, collected)


SEVERAL: FlagOptions = {"nargs": "+", "action": Several}

# The keys are regular expressions for the whole of an argument's name.
PARSING_BY_NAME: dict[str, FlagOptions] = {
    "x|z|controls|absorb": SEVERAL | {"metavar": "COLUMN"},
    "y|d|weights|clusters": {"metavar": "COLUMN"},
    "weights_type": {"choices": WEIGHTS_TYPES},
    "propensity|m0|m1": {"metavar": "FORMULA"},
    r"\w+_shape|equal|missing|text": SEVERAL,
    "ivlike": SEVERAL | {"type": estimand, "metavar": "FORMULA"},
    "at|u_grid|candidates|b|penalty": SEVERAL | {"type": numbers},
    r"\w+_range": {"nargs": 2, "type": number, "metavar": ("LOW", "HIGH")},
}


def _parsing(parameter: inspect.Parameter) -> FlagOptions:
    """How argparse is to read a parameter's flag. With no options, it reads one word as text."""
    for pattern, options in PARSING_BY_NAME.items():
        if re.fullmatch(pattern, parameter.name):
            return options

    if parameter.annotation is bool:
        return {"action": argparse.BooleanOptionalAction}

    for kind in (int, float):
        if parameter.annotation in (kind, kind | None) or type(parameter.default) is kind:
            return {"type": kind, "metavar": "N"}
    return {}


def described_arguments(function: Callable) -> dict[str, str]:
    """What the `Args:` section of a Google-style docstring says of each argument, on one line.

    An entry is indented once, and its further lines more than that. It may describe several
    arguments, as in "m0, m1: ...". The section ends at the next line that is not indented.
    """
    docstring = inspect.getdoc(function) or ""
    after_heading = docstring.partition("\nArgs:\n")[2]
    section = re.split(r"^\S", after_heading, maxsplit=1, flags=re.MULTILINE)[0]

    descriptions = {}
    for entry in re.split(r"^ {4}(?=\S)", section, flags=re.MULTILINE):
        names, _, description = entry.partition(":")
        for name in re.findall(r"\w+", names):
            descriptions[name] = " ".join(description.split())
    return descriptions


def add_flags(
    group: argparse._ArgumentGroup, function: Callable, without: Collection[str] = ()
) -> list[str]:
    """Add a flag for each keyword-only argument of a function.

    A flag that is not given stays out of the namespace, so the function's default applies.

    Args:
        group: The part of a parser that gets the flags.
        function: Its signature gives the flags, and its docstring their help.
        without: Arguments that get no flag.

    Returns:
        The names of the arguments that got a flag.
    """
    descriptions = SHARED_HELP | described_arguments(function)

    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is not parameter.KEYWORD_ONLY or name in without:
            continue

        is_required = parameter.default is parameter.empty
        help_text = descriptions[name]
        if not is_required and parameter.default not in (None, ()):
            help_text += f" [{parameter.default}]"

        group.add_argument(
            f"--{name.replace('_', '-')}",
            required=is_required,
            default=argparse.SUPPRESS,
            help=help_text.replace("%", "%%"),  # argparse formats the help with %
            **_parsing(parameter),
        )
        names.append(name)
    return names
