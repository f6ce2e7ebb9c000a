"""Evaluates arithmetic and conditions on columns, such as `log(wage / hours)` or `age > 30`.

Python's parser makes the syntax tree, but nothing in it is ever executed. `parse` refuses all
syntax but the operators and functions listed below, and `evaluate` walks the tree with NumPy.

Every value is an array of n floats, so integers cannot overflow. A condition is 1 where it holds
and 0 where it does not. A value is NaN on the rows where a column that it needs is missing.
"""

import ast
import operator
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs.column_types import numbers, parsed, parsed_exactly
from ivlab.numerics.linalg import Array

FUNCTIONS: dict[str, np.ufunc] = {
    "I": np.positive,  # the identity
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "asinh": np.arcsinh,
    "abs": np.abs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
}
ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

MAX_DEPTH = 200  # the walks over a tree are recursive, and Python allows 1,000 calls within calls

# As in pandas, & and | bind less tightly than a comparison. As in R and Stata, ^ is a power.
SYNONYMS = {"&": "and", "|": "or", "~": "not", "^": "**"}
KEYWORDS = ("and", "or", "not", "in", "True", "False")
TOKEN = re.compile(
    r"""
      (?P<text>     '[^']*' | "[^"]*" )
    | (?P<number>   (?: \d[\d_]* \.? \d* | \.\d+ ) (?: [eE] [-+]? \d+ )? )
    | (?P<name>     `[^`]+` | [^\W\d] [\w.]* )
    | (?P<operator> \*\* | // | [<>=!]= | \S )
    """,
    re.VERBOSE,
)


def parse(source: str) -> ast.expr:
    """The syntax tree of an expression, in which each `ast.Name` holds a name as the user meant it.

    A name may have dots in it or be one of Python's reserved words. Any other goes in backticks.
    """
    names: dict[str, str] = {}  # by the identifier that stands in for each
    words = []
    for token in TOKEN.finditer(source):
        word = token[0]
        if token.lastgroup == "name" and word not in KEYWORDS:
            identifier = f"name{len(names)}"
            names[identifier] = word.strip("`")
            words.append(identifier)
        elif token.lastgroup == "text":
            words.append(repr(word[1:-1]))  # so that a backslash is an ordinary character
        else:
            words.append(SYNONYMS.get(word, word))

    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            "it is not written like log(wage), I(age**2) or I(`home town` == 'Leeds')."
        ) from None

    if _depth(tree) > MAX_DEPTH:
        raise InputError(f"it nests more operations than the limit of {MAX_DEPTH}.")

    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            if node.id not in names:  # as in "1e", where the parser splits a word differently
                raise InputError(f"{node.id!r} must stand in backticks.")
            node.id = names[node.id]

        match node:
            case ast.Constant(value=int() | float() as number) if number > sys.float_info.max:
                raise InputError("it has a number that is too large to compute with.")
            case ast.Attribute() | ast.keyword():
                raise InputError("attributes and named arguments are not allowed.")
    return tree


def _depth(tree: ast.AST) -> int:
    depth = 0
    level = [tree]
    while level:
        depth += 1
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    return depth


def column_names(node: ast.expr) -> list[str]:
    """The columns that an expression needs, from left to right. Other Python is refused here."""
    if isinstance(node, ast.Name):
        return [node.id]

    names = [name for operand in operands(node) for name in column_names(operand)]
    return list(dict.fromkeys(names))


def operands(node: ast.expr) -> list[ast.expr]:
    """The expressions from which this one is computed. This defines the syntax that is allowed."""
    match node:
        case ast.Name() | ast.Constant(value=int() | float()):
            return []
        case ast.BinOp() if type(node.op) in ARITHMETIC:
            return [node.left, node.right]
        case ast.UnaryOp():
            return [node.operand]
        case ast.BoolOp():
            return node.values
        case ast.Compare():
            return [side for side in [node.left, *node.comparators] if _literals(side) is None]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            _check_call(name, len(node.args))
            return node.args

    raise InputError(
        f"{ast.unparse(node)} is not allowed. Use columns, numbers, arithmetic, comparisons and "
        f"the functions {', '.join(FUNCTIONS)}."
    )


def _check_call(name: str, n_arguments: int) -> None:
    if name == "C":
        raise InputError("C() takes one column, and cannot be part of arithmetic: write C(a):b.")

    if name not in FUNCTIONS:
        without_module = name.rpartition(".")[2]
        if without_module in FUNCTIONS:
            raise InputError(f"write {without_module}() in place of {name}().")
        raise InputError(f"there is no function {name!r}. There are C, {', '.join(FUNCTIONS)}.")

    if n_arguments != FUNCTIONS[name].nin:
        expected = "one argument" if FUNCTIONS[name].nin == 1 else "two arguments"
        raise InputError(f"{name}() takes {expected}.")


def _literals(node: ast.expr) -> list[Any] | None:
    """The values of a number, of quoted text, or of a list of these. None for anything else."""
    match node:
        case ast.Constant(value=int() | float() | str() as value):
            return [value]
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
            return [-value]
        case ast.List() | ast.Tuple():
            items = [_literals(item) for item in node.elts]
            if items and all(items):
                return [value for item in items for value in item or []]
    return None


def evaluate(node: ast.expr, columns: Mapping[str, pd.Series], role: str) -> Array:
    """The expression's value on each row, of shape (n,).

    Args:
        node: From `parse`.
        columns: At least one column, and each of `column_names(node)`. They share an index.
        role: The argument that the expression came from, for messages.
    """
    index = next(iter(columns.values())).index
    return _Interpreter(columns, index, role).value(node)


@dataclass(frozen=True)
class _Interpreter:
    """Walks a syntax tree. The attributes are the arguments of `evaluate`, and the rows' index."""

    columns: Mapping[str, pd.Series]
    index: pd.Index
    role: str

    def value(self, node: ast.expr) -> Array:
        """The node's value on each row, as floats of shape (n,)."""
        match node:
            case ast.Name():
                return self._numbers(self.columns[node.id])
            case ast.Constant(value=int() | float() as number):
                return np.full(len(self.index), float(number))
            case ast.Compare():
                return self._comparisons(node)
            case ast.UnaryOp(op=ast.Not()):
                return 1 - self._truth(node.operand)
            case ast.BoolOp():
                combine = np.minimum if isinstance(node.op, ast.And) else np.maximum
                return reduce(combine, map(self._truth, node.values))
            case ast.BinOp() | ast.UnaryOp():
                return self._apply(ARITHMETIC[type(node.op)], node)
            case ast.Call(func=ast.Name(id=name)):
                return self._apply(FUNCTIONS[name], node)
        raise self._error(node, "is neither a number nor a column.")

    def _error(self, node: ast.expr, complaint: str) -> InputError:
        return InputError(f"{self.role}: {ast.unparse(node)} {complaint}")

    def _numbers(self, column: pd.Series) -> Array:
        """The column as floats. A labelled column gives its codes, and words are refused."""
        is_present = column.notna().to_numpy()
        values = np.full(len(column), np.nan)
        values[is_present] = numbers(column[is_present], self.role)
        return values

    def _truth(self, node: ast.expr) -> Array:
        """The value of an operand of and, or or not, which must be 0, 1 or missing."""
        values = self.value(node)
        if not np.isin(values[~np.isnan(values)], [0, 1]).all():
            raise self._error(node, "is not true or false. Compare it with something, as in a > 0.")
        return values

    def _apply(self, function: np.ufunc, node: ast.expr) -> Array:
        """Apply a function to the node's operands, and refuse a result that is not finite."""
        arguments = [self.value(operand) for operand in operands(node)]
        is_missing = np.isnan(arguments).any(axis=0)
        with np.errstate(all="ignore"):
            values = function(*arguments)

        is_undefined = ~np.isfinite(values) & ~is_missing
        if is_undefined.any():
            first = is_undefined.argmax()
            given = " and ".join(f"{argument[first]:g}" for argument in arguments)
            raise self._error(
                node,
                f"has no finite value on {is_undefined.sum():,} of {len(values):,} rows, such as "
                f"row {self.index[first]}, where it is given {given}. Drop those rows first, or "
                "change the term.",
            )

        return np.where(is_missing, np.nan, values)

    def _comparisons(self, node: ast.Compare) -> Array:
        """A chain such as 20 < age <= 30, which holds where each of its links does."""
        sides = [node.left, *node.comparators]
        holds = np.ones(len(self.index))
        for left, relation, right in zip(sides[:-1], node.ops, sides[1:], strict=True):
            link = ast.Compare(left, [relation], [right])
            holds = holds * self._comparison(link)
        return holds

    def _comparison(self, node: ast.Compare) -> Array:
        """One link of a chain: 1 where it holds, 0 where it does not, NaN if a side is missing."""
        relation = type(node.ops[0])
        sides = [node.left, node.comparators[0]]
        is_membership = relation in (ast.In, ast.NotIn)

        # A list stands to the right of `in`, and nowhere else. Two literals would compare no rows.
        left_is_list, right_is_list = (isinstance(side, ast.List | ast.Tuple) for side in sides)
        if left_is_list or right_is_list != is_membership or not operands(node):
            raise self._error(node, "is not written like age > 30 or region in ['east', 'west'].")

        if self._compares_text(sides):
            if relation not in (ast.Eq, ast.NotEq, ast.In, ast.NotIn):
                raise self._error(node, "puts text in order. Use ==, != or in.")
            left, right = self._as_text(node, sides)
        else:
            left, right = map(self._as_stored, sides)

        if is_membership:
            holds = reduce(operator.or_, [left == value for value in _literals(sides[1]) or []])
            holds = ~holds if relation is ast.NotIn else holds
        else:
            holds = COMPARISONS[relation](left, right)

        is_missing = pd.isna(left) | pd.isna(right)
        return np.where(is_missing, np.nan, holds)

    def _compares_text(self, sides: list[ast.expr]) -> bool:
        """Whether a side is quoted text, or both are columns and one has words with no codes."""
        if any(isinstance(value, str) for side in sides for value in _literals(side) or []):
            return True

        columns = [self.columns[side.id] for side in sides if isinstance(side, ast.Name)]
        return len(columns) == 2 and any(parsed(column.dropna()).hasnans for column in columns)

    def _as_text(self, node: ast.Compare, sides: list[ast.expr]) -> list[Any]:
        """Both sides as text. A label that never occurs is refused, as it is probably misspelt."""
        texts: list[Any] = []
        labels: set[str] = set()
        wanted = []
        for side in sides:
            literals = _literals(side)
            if literals and all(isinstance(value, str) for value in literals):
                wanted += literals
                texts.append(literals[0])
            elif isinstance(side, ast.Name) and self.columns[side.id].dtype.kind == "O":
                column = self.columns[side.id].astype(object).map(str, na_action="ignore")
                labels.update(column.dropna().unique())
                texts.append(column.reset_index(drop=True))
            else:
                raise self._error(node, "compares text with something that is not text.")

        for label in wanted:
            if label not in labels:
                examples = ", ".join(map(repr, sorted(labels)[:10]))
                raise self._error(
                    node, f"names {label!r}, which no row holds. Some hold {examples}."
                )
        return texts

    def _as_stored(self, node: ast.expr) -> Any:
        """A side of a comparison of numbers, with a column in its own precision.

        Converted to doubles, a single-precision 0.1 would exceed 0.1, and long identifiers would
        merge.
        """
        literals = _literals(node)
        if literals:
            return literals[0]
        if not isinstance(node, ast.Name):
            return pd.Series(self.value(node))

        column = self.columns[node.id]
        if column.dtype.kind not in "biuf":
            self._numbers(column)  # only for its errors
            column = parsed_exactly(column)
        return column.reset_index(drop=True)
