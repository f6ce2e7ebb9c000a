"""Calling a user's function with those of the keywords on offer that it names."""

import copy
import inspect
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ivlab.simulations.definition import DefinitionError

# Values of these types are copied for each call, so that the next finds them unchanged.
MUTABLE = (list, dict, np.ndarray)

# A sample with more parts than this is given a deep copy.
MAX_PLAIN_VALUES = 100

# How many decorators, one inside another, are looked through.
MAX_DECORATORS = 10


@dataclass(frozen=True)
class UserFunction:
    """A user's function, with the keywords that it takes out of those on offer.

    Attributes:
        label: How messages refer to it.
        call: The function itself.
        keywords: The keywords that it is to be given.
        fixed: If it names `fixed`, what gives that for a cell.
        takes_data: Whether it is a `truth` that names `data`, and so is called for each draw.
    """

    label: str
    call: Callable[..., Any]
    keywords: tuple[str, ...]
    fixed: Callable[[Mapping[str, Any]], Any] | None = None
    takes_data: bool = False

    @classmethod
    def from_signature(
        cls,
        label: str,
        call: Callable[..., Any],
        positional: str | None,
        offered: Collection[str],
        settings: Collection[str] = (),
        fixed: Callable[[Mapping[str, Any]], Any] | None = None,
        takes_data: bool = False,
    ) -> "UserFunction":
        """Work out which keywords a function takes, and check that it can be called with them.

        Args:
            label: How messages refer to it.
            call: The function.
            positional: What it gets by position: "rng" for `draw`, "data" for an estimator, and
                None for `truth` and `prepare`.
            offered: Keywords that it gets if it names them. A design's function with **keywords
                gets them all. An estimator does not, as it may pass its **keywords on.
            settings: Keywords that it gets in any case.
            fixed: What gives a cell's `fixed`, if the simulation has a `prepare`.
            takes_data: Whether it is to be given the keyword `data`.
        """
        is_estimator = positional == "data"
        try:
            signature = inspect.signature(call)
        except ValueError:  # compiled code may have none
            taken = [] if is_estimator else list(offered)
            return cls(label, call, (*taken, *settings))

        leading = [positional] if positional else []
        named = named_parameters(call, skip=len(leading))
        if _takes_any_keyword(signature) and not is_estimator:
            taken = list(offered)
        else:
            taken = [key for key in offered if key in named]
        keywords = (*taken, *settings)

        if "fixed" not in named or "fixed" in settings:
            fixed = None
        _check_nothing_is_hidden(label, call, [key for key in offered if key not in keywords])

        all_keywords = list(keywords)
        if fixed:
            all_keywords.append("fixed")
        if takes_data:
            all_keywords.append("data")

        try:
            signature.bind(*leading, **dict.fromkeys(all_keywords))
            first = next(iter(signature.parameters), None)
            if positional and first != positional and first in offered:
                raise TypeError(f"its first parameter must be for `{positional}`")
        except TypeError as error:
            available = ", ".join([*leading, *offered])
            hint = " For `fixed`, set `prepare`." if "fixed" in named and not fixed else ""
            raise DefinitionError(
                f"{label}{signature} cannot be called: {error}. It can be given: {available}.{hint}"
            ) from None
        return cls(label, call, keywords, fixed, takes_data)

    def __call__(self, offered: Mapping[str, Any], *positional: Any, **further: Any) -> Any:
        """Call it with `positional`, `further`, and its own keywords out of `offered`."""
        keywords = {}
        for key in self.keywords:
            value = offered[key]
            keywords[key] = copy.deepcopy(value) if isinstance(value, MUTABLE) else value
        if self.fixed:
            keywords["fixed"] = self.fixed(offered)

        try:
            return self.call(*positional, **keywords, **further)
        except SystemExit as error:
            raise RuntimeError(f"{self.label} called exit({error.code!r})") from error


def copy_of(sample: Any) -> Any:
    """A copy that a user's function may change. A design may hand out one object every time."""
    kind = type(sample)
    if kind is dict:
        copies = _plain_copies(sample.values())
        if copies:
            return dict(zip(sample, copies))  # noqa: B905
    if kind is tuple:
        copies = _plain_copies(sample)
        if copies:
            return tuple(copies)
    if kind is np.ndarray and not sample.dtype.hasobject:
        return sample.copy(order="K")
    if isinstance(sample, pd.DataFrame):
        return sample.copy()
    return copy.deepcopy(sample)


def _plain_copies(values: Collection[Any]) -> list[Any] | None:
    """Copies of numbers and distinct arrays of numbers. None if a slow, deep copy is needed."""
    if len(values) > MAX_PLAIN_VALUES:
        return None

    copies: list[Any] = []
    arrays: list[np.ndarray] = []
    for value in values:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            # Not by `id`, each call of which is reported to the hook of `opened_files`.
            for earlier in arrays:
                if earlier is value:
                    return None
            arrays.append(value)
            copies.append(value.copy("K"))
        elif isinstance(value, int | float):
            copies.append(value)
        else:
            return None
    return copies


def named_parameters(call: Callable[..., Any], skip: int = 0) -> dict[str, inspect.Parameter]:
    """The parameters that a function names, after the first `skip`.

    A decorator without `functools.wraps` shows only (*args, **keywords). The parameters of the
    function that it holds then count too.
    """
    named: dict[str, inspect.Parameter] = {}
    for _ in range(MAX_DECORATORS):
        try:
            signature = inspect.signature(call)
        except (TypeError, ValueError):
            break

        for position, (name, parameter) in enumerate(signature.parameters.items()):
            is_starred = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            if position >= skip and not is_starred:
                named.setdefault(name, parameter)

        held = _held_functions(call)
        if not _takes_any_keyword(signature) or len(held) != 1:
            break
        call = held[0]
    return named


def _takes_any_keyword(signature: inspect.Signature) -> bool:
    parameters = signature.parameters.values()
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def _held_functions(call: Callable[..., Any]) -> list[Callable[..., Any]]:
    """The functions that a closure or a callable object holds, as a decorator's result does."""
    values = []
    if inspect.isfunction(call):
        for closure_cell in call.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                values.append(closure_cell.cell_contents)
    elif not isinstance(call, partial | type):
        values = list(getattr(call, "__dict__", {}).values())

    held = [value for value in values if callable(value) and value is not call]
    return [value for value in held if not inspect.isbuiltin(value) and not inspect.isclass(value)]


def _check_nothing_is_hidden(label: str, call: Callable[..., Any], not_given: list[str]) -> None:
    """Refuse a decorated function that names a keyword which its decorator would keep from it."""
    if hasattr(call, "__signature__"):  # the decorator has said what it takes
        return

    kinds = [parameter.kind.name for parameter in inspect.signature(call).parameters.values()]
    only_passes_on = kinds == ["VAR_POSITIONAL", "VAR_KEYWORD"]

    inside = _held_functions(call)
    for _ in range(MAX_DECORATORS):
        for function in filter(inspect.isfunction, inside):
            is_the_decorated_one = function.__globals__.get(function.__name__) is call
            hidden = [key for key in not_given if key in named_parameters(function, skip=1)]
            if hidden and (is_the_decorated_one or only_passes_on):
                raise DefinitionError(
                    f"{label} names {hidden[0]!r}, but its decorator hides that. Let the "
                    "decorator pass on **keywords, and mark its wrapper with functools.wraps."
                )
        inside = [held for function in inside for held in _held_functions(function)]
