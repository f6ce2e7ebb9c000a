"""Users' expressions in columns: conditions such as `age > 30`, and the terms of formulas.

A labelled column from Stata or SPSS has two readings. In `sex == 'female'` it means its labels, and
in `sex == 2` the codes behind them. Text that holds numerals is alike. `with_numbers` finds out
from the syntax which reading each mention has. `evaluate_condition` has pandas evaluate a
condition, once `allowed_syntax` has found that it can only select rows.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs.allowed_syntax import MATH_FUNCTIONS, refuse_code
from ivlab.inputs.column_types import codes_of, parsed, parsed_exactly
from ivlab.inputs.columns import find_column, refuse_left_out, with_plain_dtype
from ivlab.inputs.expression_size import refuse_oversize

# In single or in double quotation marks, within which a backslash escapes the next character.
STRING_LITERAL = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""


@dataclass(frozen=True)
class _Scope:
    """What the names in an expression refer to.

    Attributes:
        frame: The data.
        backticked: For each identifier that replaced a `name in backticks`, that name.
    """

    frame: pd.DataFrame
    backticked: dict[str, str]

    def name(self, node: ast.Name) -> str:
        return self.backticked.get(node.id, node.id)

    def as_written(self, node: ast.Name) -> str:
        return f"`{self.name(node)}`" if node.id in self.backticked else node.id

    def column(self, node: ast.Name) -> pd.Series:
        """The column, or an empty one if the name is something else, such as a function's."""
        name = self.name(node)
        return self.frame[name] if list(self.frame).count(name) == 1 else pd.Series()

    def has_numbers(self, node: ast.AST) -> bool:
        """Whether this is arithmetic, a numeric column or a labelled one."""
        if not isinstance(node, ast.Name):
            return isinstance(node, ast.BinOp)
        column = self.column(node)
        return _is_numeric(column) or bool(codes_of(column))


def with_numbers(
    expression: str, frame: pd.DataFrame, role: str, spell: Callable[[str], str]
) -> str:
    """Rewrite an expression so that columns of labels give their numbers where numbers are meant.

    A mention of a text or categorical column means numbers, unless it is compared with text in
    quotation marks or is used as it is (see `_operands_used_as_is`). So if `spell` puts a name in
    `number()`, then `grade > 2 and sex == 'f'` becomes `number(grade) > 2 and sex == 'f'`.

    Args:
        expression: One line of Python, in which a column's name may stand in backticks.
        frame: The data.
        role: The argument that the expression came from, for messages.
        spell: Given a column's name, returns the code that evaluates to its numbers.
    """
    source, backticked = _without_backticks(expression)
    scope = _Scope(frame, backticked)
    nodes = list(ast.walk(_parse(source)))

    compared_with_text: set[ast.AST] = set()
    used_as_is: set[ast.AST] = set()
    for node in nodes:
        compared_with_text.update(_operands_compared_with_text(node))
        used_as_is.update(_operands_used_as_is(node, scope))

    # The parser's offsets count bytes. Going from the right keeps those still to come valid.
    rewritten = source.encode()
    mentions = [node for node in nodes if isinstance(node, ast.Name)]
    for mention in sorted(mentions, key=lambda node: node.col_offset, reverse=True):
        name = scope.name(mention)
        column = scope.column(mention)
        replacement = scope.as_written(mention)

        if mention in compared_with_text:
            if _is_numeric(column):
                raise InputError(
                    f"{role}: column {name!r} holds numbers. Drop the quotation marks."
                )
        elif mention not in used_as_is and _has_labels(column):
            _require_numbers(column, name, role)
            replacement = spell(name)

        before = rewritten[: mention.col_offset]
        after = rewritten[mention.end_col_offset :]
        rewritten = before + replacement.encode() + after

    return rewritten.decode()


def _without_backticks(expression: str) -> tuple[str, dict[str, str]]:
    """Replace each `name in backticks` by an identifier, and say which name each stands for."""
    identifiers: dict[str, str] = {}

    def replacement(match: re.Match[str]) -> str:
        name = match[1]
        if name is None:
            return match[0]  # a string, in which a backtick is an ordinary character
        return identifiers.setdefault(name, f"_q{len(identifiers)}_")

    source = re.sub(f"{STRING_LITERAL}|`([^`]+)`", replacement, expression).strip()
    return source, {identifier: name for name, identifier in identifiers.items()}


def _parse(source: str) -> ast.AST:
    """Parse with pandas' precedence, in which & and | bind less tightly than a comparison.

    Commas bind so too. Putting them in place of & and | leaves every name at its offset.
    """
    return ast.parse(_with_connectives(source, {"&": ",", "|": ","}))


def _with_connectives(source: str, spellings: dict[str, str]) -> str:
    """Respell & and |, except within strings."""
    return re.sub(f"{STRING_LITERAL}|[&|]", lambda match: spellings.get(match[0], match[0]), source)


def _literal_types(node: ast.AST) -> set[type]:
    """The kinds of constant within a node: str for text, and float for any other."""
    types: set[type] = set()
    for part in ast.walk(node):
        if isinstance(part, ast.Constant):
            types.add(str if isinstance(part.value, str) else float)
    return types


def _operands_compared_with_text(node: ast.AST) -> list[ast.expr]:
    """The sides of a comparison whose constant sides are all text, as in `sex in ['f', 'm']`."""
    if not isinstance(node, ast.Compare):
        return []

    sides = [node.left, *node.comparators]
    types: set[type] = set()
    for side in sides:
        is_constant = not any(isinstance(part, ast.Name) for part in ast.walk(side))
        if is_constant:
            types |= _literal_types(side)
    return sides if types == {str} else []


def _operands_used_as_is(node: ast.AST, scope: _Scope) -> list[ast.expr]:
    """The operands of this node that keep their labels.

    These are `town` in each of `town == birthplace`, `town.isin(['Leeds'])`, `town.isna()`,
    `town.str.len()` and a formula's `C(town)`.
    """
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        has_literals = any(_literal_types(side) for side in sides)
        all_have_numbers = all(scope.has_numbers(side) for side in sides)
        return [] if has_literals or all_have_numbers else sides

    if isinstance(node, ast.Attribute) and node.attr in ("str", "cat"):
        return [node.value]

    if isinstance(node, ast.Call):
        function = node.func
        if isinstance(function, ast.Attribute) and _literal_types(node) != {float}:
            return [function.value]
        if isinstance(function, ast.Name) and function.id == "C":
            return node.args

    return []


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) == "integer"


def _has_labels(column: pd.Series) -> bool:
    """Whether the column has rows, and is categorical or (judged by its first value) text."""
    if column.empty:
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return column.dtype.kind == "O" and column.dropna()[:1].map(type).isin([str]).all()


def _require_numbers(column: pd.Series, name: str, role: str) -> None:
    is_word = parsed(column).isna() & column.notna()
    if is_word.any():
        raise InputError(
            f"{role}: column {name!r} holds text such as {column[is_word].iloc[0]!r}, and is "
            "used as a number. Compare it with text in quotation marks."
        )


def _evaluate_checked(frame: pd.DataFrame, expression: str, role: str) -> object:
    """What `DataFrame.eval` gives, for an expression that has only the allowed syntax.

    pandas is given the tree that was checked, written out again without any backtick. So it cannot
    read the user's text in another way than the check did.
    """
    source, backticked = _without_backticks(expression)
    tree = ast.parse(_with_connectives(source, {"&": " and ", "|": " or "}), mode="eval")
    try:
        refuse_oversize(tree)
    except InputError as error:
        raise InputError(f"{role}: {error}.") from None

    try:
        refuse_code(tree, MATH_FUNCTIONS)
    except InputError as error:
        raise InputError(
            f"{role}: {error}. A condition only selects rows, as age > 30 and wage.notna() does."
        ) from None

    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            refuse_left_out(frame, node.id, role)

    columns = {alias: find_column(frame, name, role) for alias, name in backticked.items()}
    checked = ast.unparse(tree).replace("`", r"\x60")  # any that is left is within a string
    return frame.assign(**columns).eval(checked, engine="python", local_dict={}, global_dict={})


def evaluate_condition(frame: pd.DataFrame, condition: str, role: str) -> pd.Series:
    """Whether a condition, in the syntax of `DataFrame.eval`, is true on each row."""
    numeric_columns: dict[str, pd.Series] = {}

    def add_numeric_column(name: str) -> str:
        alias = f"_number{len(numeric_columns)}_"
        numeric_columns[alias] = parsed_exactly(find_column(frame, name, role))
        return alias

    try:
        mentioned = [name for name in frame if str(name) in condition]
        frame = frame.assign(**{str(name): with_plain_dtype(frame[name]) for name in mentioned})
        one_line = " ".join(condition.splitlines())
        expression = with_numbers(one_line, frame, role, add_numeric_column)
        is_true = _evaluate_checked(frame.assign(**numeric_columns), expression, role)
    except InputError:
        raise
    except Exception as error:  # the expression is the user's, and can fail in any way
        hint = "Write it like age > 30 and `home town` == 'Leeds'."
        raise InputError(f"{role}: cannot evaluate {condition!r} ({error}). {hint}") from None

    if not isinstance(is_true, pd.Series) or is_true.dtype.kind != "b":
        raise InputError(
            f"{role}: {condition!r} must be true or false on each row, as age == 30 is."
        )
    return is_true.fillna(False).astype(bool)


def filter_rows(data: pd.DataFrame, condition: str, role: str) -> pd.DataFrame:
    """The rows that satisfy a condition, of which there must be some."""
    is_kept = evaluate_condition(data, condition, role)
    if not is_kept.any():
        raise InputError(f"{role}: no row satisfies {condition!r}.")
    return data[is_kept]
