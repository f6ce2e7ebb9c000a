"""A function's arguments as flags, with its docstring as their help."""

import argparse
import inspect
import json
import re
from collections.abc import Callable, Collection
from typing import Any

COLUMNS = {
    "y": "The outcome.",
    "x": "The endogenous regressor.",
    "z": "The instrument, or several.",
    "controls": "Exogenous covariates. Categorical ones become dummies.",
    "absorb": "Fixed effects: as dummies among the controls, but never built.",
    "weights": "Sampling weights.",
    "clusters": "Labels within which errors may be correlated.",
    "controls_at": "Draw the curve with the controls at zero, or at their mean.",
}


def number(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def as_value(word: str) -> str:
    """argparse would take -1,2 or -1e-3 for a flag, but nothing that starts with a space."""
    is_plain = re.fullmatch(r"-\d*\.?\d+", word)
    return f" {word}" if re.fullmatch(r"-([\d.][-+\d.,eE]*|inf)", word) and not is_plain else word


def estimand(text: str) -> Any:
    return json.loads(text) if re.match(r'\s*\{\s*"', text) else text


def setting(text: str) -> tuple[str, float | str]:
    name, value = text.rsplit("=", 1)
    return name.strip(), number_or_word(value.strip())


class Several(argparse.Action):
    """Takes values after one flag or after several. Numbers may have commas between them."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        flat = [each for value in values for each in (value if type(value) is list else [value])]
        setattr(namespace, self.dest, [*getattr(namespace, self.dest, []), *flat])


def numbers(text: str) -> list[float | str]:
    return [number_or_word(part) for part in text.split(",")]


SEVERAL: dict[str, Any] = {"nargs": "+", "action": Several}
FORMS: dict[str, dict[str, Any]] = {
    "x|z|controls|absorb": SEVERAL | {"metavar": "COLUMN"},
    "y|d|weights|clusters": {"metavar": "COLUMN"},
    "propensity|m0|m1": {"metavar": "FORMULA"},
    r"\w+_shape|equal|missing|text": SEVERAL,
    "ivlike": SEVERAL | {"type": estimand, "metavar": "FORMULA"},
    "at|u_grid|candidates|b|penalty": SEVERAL | {"type": numbers},
    r"\w+_range": {"nargs": 2, "type": number, "metavar": ("LOW", "HIGH")},
}


def _form(parameter: inspect.Parameter) -> dict[str, Any]:
    for pattern, form in FORMS.items():
        if re.fullmatch(pattern, parameter.name):
            return form
    if parameter.annotation is bool:
        return {"action": argparse.BooleanOptionalAction}
    for kind in (int, float):
        if parameter.annotation in (kind, kind | None) or type(parameter.default) is kind:
            return {"type": kind, "metavar": "N"}
    return {}


def add_flags(group: Any, function: Callable, without: Collection[str] = ()) -> list[str]:
    """A flag that is not given stays out of the namespace, so the function's default applies."""
    arguments = (inspect.getdoc(function) or "").partition("Args:")[2]
    described = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", arguments, re.MULTILINE)
    helps, names = COLUMNS | dict(described), []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and name not in without:
            required = parameter.default is parameter.empty
            default = (
                "" if required or parameter.default in (None, ()) else f" [{parameter.default}]"
            )
            group.add_argument(
                f"--{name.replace('_', '-')}",
                required=required,
                default=argparse.SUPPRESS,
                help=(helps[name] + default).replace("%", "%%"),
                **_form(parameter),
            )
            names.append(name)
    return names
