"""Right-hand-side formulas, read by formulaic."""

import ast
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from ivlab.errors import InputError
from ivlab.inputs.column_types import parsed
from ivlab.inputs.expressions import with_numbers
from ivlab.numerics.linalg import Array

MAX_ENTRIES = 5 * 10**7


@contextmanager
def explained(role: str) -> Iterator[None]:
    """Turn what goes wrong in a user's formula into an error that names the argument."""
    mistakes = (SyntaxError, NameError, TypeError, ValueError, AttributeError, KeyError)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except InputError:
        raise
    except (FormulaicError, DataMismatchWarning, *mistakes) as error:
        raise InputError(f"{role}: {str(error).splitlines()[0]}") from None


def parse_sides(text: Any, role: str, most: int = 2) -> list[SimpleFormula]:
    """The parts of "regressors | instruments"."""
    if not isinstance(text, str):
        raise InputError(f"{role} must be a formula such as 'z + x', not {type(text).__name__}.")
    bare = text
    while bare != (shorter := re.sub(r"`[^`]*`|\([^()]*\)|\{[^{}]*\}", "", bare)):
        bare = shorter
    if power := re.search(r"(\w+)(\*\*|\^)(\d+)", re.sub(r"\s*(\*\*|\^)\s*", r"\1", bare)):
        name, _, degree = power.groups()
        raise InputError(
            f"{role}: in a formula {power[0]} is just {name}. Write I({name}**{degree})."
        )
    with explained(role):
        formula: Any = Formula(text)
    sides = [formula] if isinstance(formula, SimpleFormula) else getattr(formula, "root", [])
    if not 0 < len(sides) <= most or not all(map(len, sides)):
        raise InputError(f"{role}: give the right-hand side of a formula alone, not {text!r}.")
    return list(sides)


def parse(text: Any, role: str) -> SimpleFormula:
    return parse_sides(text, role, most=1)[0]


def names_in(expression: str, role: str) -> list[str]:
    """The columns in a Python expression. Odd names stand between backticks."""
    with explained(role):
        tree = ast.parse(re.sub("`[^`]+`", "0", expression).strip())
    nodes = list(ast.walk(tree))
    callees = [node.func for node in nodes if isinstance(node, ast.Call)]
    callees += [node.value for node in nodes if isinstance(node, ast.Attribute)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in callees]
    return names + re.findall("`([^`]+)`", expression)


def factor_names(factor: Factor, role: str) -> list[str]:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return [factor.expr]
    return names_in(factor.expr, role)


def variables(formula: SimpleFormula, role: str) -> list[str]:
    factors = [factor for term in formula for factor in term.factors]
    return sorted({name for factor in factors for name in factor_names(factor, role)})


def _code_function(frame: pd.DataFrame) -> str:
    """A name that no column has, since formulaic looks among the columns first."""
    name = "_code_"
    while name in frame.columns:
        name += "_"
    return name


def as_written(name: str) -> str:
    """A term or column of `on_codes`, as the user spelt it."""
    return re.sub(r"\b_code_+\((`[^`]*`|\w+)\)", r"\1", name)


def on_codes(formula: SimpleFormula, frame: pd.DataFrame, role: str) -> SimpleFormula:
    """A labelled column is categories by itself, and its codes in arithmetic."""

    def spell(name: str) -> str:
        return f"{_code_function(frame)}({name if name.isidentifier() else f'`{name}`'})"

    def coded(factor: Factor) -> Factor:
        if factor.eval_method is not Factor.EvalMethod.PYTHON:
            return factor
        return Factor(with_numbers(factor.expr, frame, role, spell), eval_method="python")

    with explained(role):
        return SimpleFormula([Term(list(map(coded, term.factors))) for term in formula])


def evaluate(
    formula: SimpleFormula | ModelSpec, frame: pd.DataFrame, role: str, **options: Any
) -> tuple[Array, ModelSpec]:
    """The model matrix, and the specification that repeats its coding on other data."""
    context = {_code_function(frame): lambda column: parsed(frame[column.name])}
    with explained(role):
        matrix = formula.get_model_matrix(
            frame, context, output="sparse", na_action="ignore", **options
        )
    if np.prod(matrix.shape) > MAX_ENTRIES:
        raise InputError(
            f"{role}: {matrix.shape[1]:,} columns on {len(frame):,} distinct rows are too many. "
            "Group the categories, or round the continuous covariates so that rows repeat."
        )
    dense = matrix.toarray().astype(float, copy=False)
    if not (finite := np.isfinite(dense).all(axis=0)).all():
        name = matrix.model_spec.column_names[finite.argmin()]
        raise InputError(f"{role}: the term {as_written(name)} is not finite on every row.")
    return dense, matrix.model_spec
