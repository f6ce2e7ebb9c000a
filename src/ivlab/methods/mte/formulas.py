"""Right-hand-side formulas, read by formulaic.

A formula is a sum of terms, and a term a product of factors. `role` is the argument of `mte_bounds`
that the formula came from, for error messages.
"""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token
from formulaic.utils.code import sanitize_variable_names

from ivlab.errors import InputError
from ivlab.inputs.allowed_syntax import FORMULA_FUNCTIONS, refuse_code
from ivlab.inputs.column_types import parsed
from ivlab.inputs.expression_size import refuse_oversize
from ivlab.inputs.expressions import with_numbers
from ivlab.numerics.linalg import Array

MAX_ENTRIES = 5 * 10**7  # 400 MB for a dense model matrix
MAX_TERMS = 10_000  # as products and powers are multiplied out, before repeats are dropped

INNERMOST_GROUP = r"`[^`]*`|\([^()]*\)|\{[^{}]*\}"  # in backticks, parentheses or braces
# Names in backticks and quoted text, with no quotation mark, backtick or backslash within either.
UNAMBIGUOUS_QUOTING = r"""(?:([`'"])[^`'"\\]+\1|[^`'"\\#])*"""
POWER = r"(\w+)\s*(\*\*|\^)\s*(\d+)"


@contextmanager
def as_input_errors(role: str) -> Iterator[None]:
    """Turn what goes wrong in a user's formula into an error that names the argument."""
    mistakes = (
        SyntaxError,
        NameError,
        TypeError,
        ValueError,
        AttributeError,
        KeyError,
        ArithmeticError,
    )
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{role}: the formula is too long, or too deeply nested.") from None
    except (FormulaicError, DataMismatchWarning, *mistakes) as error:
        raise InputError(f"{role}: {str(error).splitlines()[0]}") from None


def _reject_bare_powers(text: str, role: str) -> None:
    """Outside I(), x**2 is the interaction of x with itself, which nobody means."""
    outside_groups = text
    while re.search(INNERMOST_GROUP, outside_groups):
        outside_groups = re.sub(INNERMOST_GROUP, "", outside_groups)

    power = re.search(POWER, outside_groups)
    if power:
        name, operator, degree = power.groups()
        raise InputError(
            f"{role}: in a formula {name}{operator}{degree} is just {name}. "
            f"Write I({name}**{degree})."
        )


def _refuse_oversize(text: str, role: str) -> None:
    """Refuse a formula that would take too long to multiply out, or to evaluate."""
    # Each node of the syntax tree comes before its operands here. The list grows as it is read.
    nodes: list[Any] = [DefaultFormulaParser().get_ast(text)]
    for node in nodes:
        if isinstance(node, ASTNode):
            nodes.extend(node.args)

    n_terms: dict[int, int] = {}
    for node in reversed(nodes):
        if isinstance(node, ASTNode):
            n_terms[id(node)] = _count_terms(node, [n_terms[id(part)] for part in node.args])
        else:
            n_terms[id(node)] = 1
            if node is not None and node.kind is Token.Kind.PYTHON:
                _refuse_oversize_factor(str(node), role)

        if n_terms[id(node)] > MAX_TERMS:
            raise InputError(
                f"{role}: multiplied out, the formula passes the limit of {MAX_TERMS:,} terms."
            )


def _count_terms(node: ASTNode, counts: list[int]) -> int:
    """How many terms an operator forms at most, given the `counts` of its operands."""
    symbol = node.operator.symbol
    if symbol == ":":
        return prod(counts)
    if symbol == "*":
        return prod(counts) + sum(counts)

    if symbol in ("**", "^") and str(node.args[-1]).isdecimal():
        # Even with two terms, a higher power than this is past the limit.
        power = min(int(str(node.args[-1])), MAX_TERMS.bit_length())
        return max(counts[0], 2) ** power

    return sum(counts)


def _refuse_oversize_factor(factor: str, role: str) -> None:
    try:
        refuse_oversize(ast.parse(sanitize_variable_names(factor, {}, {}).strip()))
    except SyntaxError:
        return  # formulaic has a message for this
    except InputError as error:
        raise InputError(f"{role}: {error}.") from None


def parse_sides(text: object, role: str, max_sides: int = 2) -> list[SimpleFormula]:
    """The parts of "regressors | instruments", or the one part of a formula without a bar."""
    if not isinstance(text, str):
        raise InputError(f"{role} must be a formula such as 'z + x', not {type(text).__name__}.")
    _reject_bare_powers(text, role)

    with as_input_errors(role):
        _refuse_oversize(text, role)
        formula: object = Formula(text)
    # A formula with a left-hand side has no `root`.
    sides = [formula] if isinstance(formula, SimpleFormula) else getattr(formula, "root", [])
    if not 0 < len(sides) <= max_sides or any(len(side) == 0 for side in sides):
        raise InputError(f"{role}: give the right-hand side of a formula alone, not {text!r}.")
    return list(sides)


def parse(text: object, role: str) -> SimpleFormula:
    return parse_sides(text, role, max_sides=1)[0]


def wald_formula(d: object, instrument: object, start: object, end: object) -> str:
    """The formula of the Wald ratio between two values of an instrument."""
    values = np.array([start, end]).tolist()  # plain Python values, whose repr is a literal
    return f"`{d}` | I(`{instrument}` == {values[1]!r})"


def require_plain_formulas(arguments: Mapping[str, object]) -> None:
    """Refuse arguments of `mte_bounds` whose formulas could do more than compute from columns.

    A formula's factors are run as Python. That suits a caller in Python, but the formulas of a
    study or of a command line may have come from someone else.
    """
    for role in ("propensity", "m0", "m1", "ivlike"):
        for text in _formula_texts(arguments.get(role), arguments.get("d")):
            for factor in _python_factors(text, role):
                try:
                    _refuse_code_in(factor)
                except InputError as error:
                    raise InputError(
                        f"{role}: in {factor}, {error}. Here a formula only computes from "
                        "columns. Add the column to your file, or call mte_bounds from Python."
                    ) from None


def _formula_texts(argument: object, d: object) -> list[str]:
    """The formulas in an argument: itself, a list's items, or an estimand's formula."""
    if isinstance(argument, Mapping) and set(argument) == {"wald", "start", "end"}:
        return [wald_formula(d, argument["wald"], argument["start"], argument["end"])]
    if isinstance(argument, Mapping):
        return _formula_texts(argument.get("formula"), d)
    if isinstance(argument, list | tuple):
        return [text for item in argument for text in _formula_texts(item, d)]
    return [argument] if isinstance(argument, str) else []


def _python_factors(text: str, role: str) -> list[str]:
    """The source of each factor that would be run as Python."""
    try:
        sides = parse_sides(text, role)
    except InputError:
        return []  # it is a column's name, or else `mte_bounds` refuses it with this same error

    factors: list[Factor] = []
    for side in sides:
        for term in side:
            factors.extend(term.factors)
    return [factor.expr for factor in factors if factor.eval_method is not Factor.EvalMethod.LOOKUP]


def _refuse_code_in(factor: str) -> None:
    """Check a factor both as formulaic runs it, and as it stands, which is how one in u is run."""
    is_mixed = "`" in factor and ("'" in factor or '"' in factor)
    if is_mixed and not re.fullmatch(UNAMBIGUOUS_QUOTING, factor):
        raise InputError("a name in backticks and text in quotation marks may overlap")

    for source in (sanitize_variable_names(factor, {}, {}), factor.strip()):
        with suppress(SyntaxError):  # what cannot be parsed cannot be run
            refuse_code(ast.parse(source, mode="eval"), FORMULA_FUNCTIONS)


def columns_in(expression: str, role: str) -> list[str]:
    """The columns in a Python expression. Odd names stand between backticks."""
    with as_input_errors(role):
        tree = ast.parse(re.sub("`[^`]+`", "0", expression).strip())

    nodes = list(ast.walk(tree))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    modules = [node.value for node in nodes if isinstance(node, ast.Attribute)]
    not_columns = functions + modules
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in not_columns]
    return names + re.findall("`([^`]+)`", expression)


def factor_columns(factor: Factor, role: str) -> list[str]:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return [factor.expr]
    return columns_in(factor.expr, role)


def variables(formula: SimpleFormula, role: str) -> list[str]:
    """The distinct names that a formula uses, sorted. They include u if it occurs."""
    names = set()
    for term in formula:
        for factor in term.factors:
            names.update(factor_columns(factor, role))
    return sorted(names)


def _code_function(frame: pd.DataFrame) -> str:
    """The name of the function that gives a labelled column's codes.

    No column may have that name, since formulaic looks among the columns first.
    """
    name = "_code_"
    while name in frame.columns:
        name += "_"
    return name


def on_codes(formula: SimpleFormula, frame: pd.DataFrame, role: str) -> SimpleFormula:
    """Rewrite a formula so that arithmetic on a labelled column uses its numeric codes.

    For example, I(region**2) becomes I(_code_(region)**2). By itself, the column stays categorical.
    """

    def as_codes(name: str) -> str:
        quoted = name if name.isidentifier() else f"`{name}`"
        return f"{_code_function(frame)}({quoted})"

    def rewritten(factor: Factor) -> Factor:
        if factor.eval_method is not Factor.EvalMethod.PYTHON:
            return factor
        return Factor(with_numbers(factor.expr, frame, role, as_codes), eval_method="python")

    with as_input_errors(role):
        terms = []
        for term in formula:
            terms.append(Term([rewritten(factor) for factor in term.factors]))
        return SimpleFormula(terms)


def as_written(name: str) -> str:
    """A term or column of `on_codes`, as the user spelt it."""
    return re.sub(r"\b_code_+\((`[^`]*`|\w+)\)", r"\1", name)


def evaluate(
    formula: SimpleFormula | ModelSpec, frame: pd.DataFrame, role: str, **options: bool
) -> tuple[Array, ModelSpec]:
    """The dense model matrix, and the specification that repeats its coding on other data.

    The `options` go to formulaic's `get_model_matrix`.
    """
    context = {_code_function(frame): lambda column: parsed(frame[column.name])}
    with as_input_errors(role):
        matrix = formula.get_model_matrix(
            frame, context, output="sparse", na_action="ignore", **options
        )
    if np.prod(matrix.shape) > MAX_ENTRIES:
        raise InputError(
            f"{role}: {matrix.shape[1]:,} columns on {len(frame):,} distinct rows are too many. "
            "Group the categories, or round the continuous covariates so that rows repeat."
        )

    dense = matrix.toarray().astype(float, copy=False)
    is_finite = np.isfinite(dense).all(axis=0)
    if not is_finite.all():
        name = matrix.model_spec.column_names[is_finite.argmin()]
        raise InputError(f"{role}: the term {as_written(name)} is not finite on every row.")
    return dense, matrix.model_spec
