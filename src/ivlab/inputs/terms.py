"""Terms, which a role may hold in place of a column's name: `log(wage)`, `C(region):age`.

A *term* is one *part*, or an interaction of several with colons between them. A part is a column,
an expression for the `interpreter`, or either of these within `C()`, which makes it categorical.

    numeric : numeric            their product
    categorical : categorical    one categorical column, with a level for each combination
    categorical : numeric        a column for each level, so that each has its own slope

`columns.complete_rows` reads a text as a term only if no column has that name.
"""

import ast
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import interpreter
from ivlab.inputs.column_types import categories, is_categorical
from ivlab.reading import folded
from ivlab.reading.numerals import EXACT_INTEGER_LIMIT

NUMERIC_ROLES = ("y", "x", "d", "weights")
GROUPING_ROLES = ("absorb", "clusters")  # in which every column holds categories
MAX_SLOPE_ENTRIES = 10**8  # of the (n, levels) matrix of a slope for each level, which is 800 MB
OPENING_BRACKETS = ("(", "[")
CLOSING_BRACKETS = (")", "]")

# Between two columns, these mean one thing in arithmetic and another in a model's formula.
AMBIGUOUS_OPERATORS = {
    ast.Add: "+ could mean a sum or two terms. Write I(a + b), or list a and b separately.",
    ast.Mult: (
        "* could mean a product, or that and both columns. Write a:b for the product, and list a "
        "and b too if you want them."
    ),
    ast.Pow: "a^b could mean a power or an interaction. Write I(a**b) or a:b.",
}


@dataclass(frozen=True)
class Part:
    """What stands between the colons of a term.

    Attributes:
        expression: Its syntax tree, less any `C()` around it.
        is_marked: Whether it had `C()` around it.
    """

    expression: ast.expr
    is_marked: bool


@dataclass(frozen=True)
class Term:
    """A term whose syntax has been checked.

    Attributes:
        text: As the user wrote it. The term's column has this name.
        parts: One, or several for an interaction.
        sources: The names of the columns from which it is computed.
    """

    text: str
    parts: tuple[Part, ...]
    sources: tuple[str, ...]


def could_be_term(name: object) -> bool:
    """Whether this is text with an operator, a bracket or a backtick, rather than only words."""
    if not isinstance(name, str):
        return False
    tokens = interpreter.TOKEN.finditer(name)
    return "`" in name or any(token.lastgroup == "operator" for token in tokens)


def parse_term(text: str) -> Term:
    """Check a term's syntax. An error's message is a clause, for the caller to introduce."""
    parts = []
    sources = []
    for source in _between_colons(text):
        expression = interpreter.parse(source)
        match expression:
            case ast.Call(func=ast.Name(id="C"), args=[argument], keywords=[]):
                part = Part(argument, is_marked=True)
            case _:
                part = Part(expression, is_marked=False)
                _refuse_ambiguous(expression)

        parts.append(part)
        sources += interpreter.column_names(part.expression)

    if not sources:
        raise InputError("it names no column.")
    return Term(text, tuple(parts), tuple(dict.fromkeys(sources)))


def _between_colons(text: str) -> list[str]:
    """Split an interaction into its parts. `a:b - c` is refused, as it could be read two ways."""
    pieces: list[list[str]] = [[]]
    depth = 0
    has_bare_operator = False
    for token in interpreter.TOKEN.finditer(text):
        word = token[0]
        if word in OPENING_BRACKETS:
            depth += 1
        elif word in CLOSING_BRACKETS:
            depth -= 1

        if word == ":" and depth:
            raise InputError("a colon cannot stand within brackets. There, * gives a product.")
        if word == ":":
            pieces.append([])
            continue

        is_operator = token.lastgroup == "operator" or word in interpreter.KEYWORDS
        if is_operator and depth == 0 and word not in CLOSING_BRACKETS:
            has_bare_operator = True
        pieces[-1].append(word)

    if len(pieces) > 1 and has_bare_operator:
        raise InputError(
            "arithmetic beside a colon goes within I(), as in female:I(age**2). List several "
            "terms separately."
        )
    return [" ".join(piece) for piece in pieces]


def _refuse_ambiguous(node: ast.expr) -> None:
    """Refuse `a + b`, `a * b` and `a ^ b`, unless they are within a function or a comparison."""
    if not isinstance(node, ast.BinOp | ast.UnaryOp):
        return

    if isinstance(node, ast.BinOp) and type(node.op) in AMBIGUOUS_OPERATORS:
        is_between_columns = _has_name(node.left) and _has_name(node.right)
        if is_between_columns:
            raise InputError(AMBIGUOUS_OPERATORS[type(node.op)])

    for operand in interpreter.operands(node):
        _refuse_ambiguous(operand)


def _has_name(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Name) for part in ast.walk(node))


def formula_spelling(name: str) -> str:
    """A name with its function calls spaced as formula packages print them: `I(age ** 2)`."""

    def respaced(part: str) -> str:
        with suppress(InputError):
            expression = interpreter.parse(part)
            is_call = isinstance(expression, ast.Call) and "`" not in part
            if is_call and part.partition("(")[0] in interpreter.FUNCTIONS:
                return ast.unparse(expression)
        return part

    return ":".join(map(respaced, name.split(":")))


def source_columns(role_text: str, available_names: Iterable[object]) -> list[str]:
    """The columns of the data that a name or a term needs, spelt as in `available_names`.

    A name that is not available comes back as it is, and so does a text that is no valid term. The
    error is left for `complete_rows`, which knows the role.
    """
    labels = [str(name) for name in available_names]

    def matches(name: str) -> list[str]:
        if name in labels:
            return [name]
        return [label for label in labels if folded(label) == folded(name)]

    if matches(role_text) or not could_be_term(role_text):
        return matches(role_text) or [role_text]

    try:
        sources = parse_term(role_text).sources
    except InputError:
        return [role_text]

    needed = []
    for name in sources:
        needed += matches(name) or [name]
    return list(dict.fromkeys(needed))


@dataclass(frozen=True)
class TermValues:
    """A column or a term on n rows, as a number times the dummies of some groups.

    Attributes:
        numeric: The product of the numeric parts, or None if there is none. A plain column stands
            here whatever its type.
        groups: The combinations of the categorical parts, or None if there is none.
    """

    numeric: pd.Series | None
    groups: pd.Series | None = None


def evaluate_term(term: Term, sources: Mapping[str, pd.Series], role: str) -> TermValues:
    """Compute a term from its source columns, which share an index."""
    index = sources[term.sources[0]].index
    if len(term.parts) == 1 and not term.parts[0].is_marked:
        expression = term.parts[0].expression
        if isinstance(expression, ast.Name):  # only in backticks, so it keeps its type and codes
            return TermValues(sources[expression.id])

    numeric_parts = []
    groupings = []
    for part in term.parts:
        if not _holds_categories(part, term, sources, role):
            numeric_parts.append(part.expression)
        elif isinstance(part.expression, ast.Name):
            groupings.append(_levels(sources[part.expression.id]))
        else:
            values = interpreter.evaluate(part.expression, sources, role)
            groupings.append(_levels(pd.Series(values)))

    numeric = None
    if numeric_parts:
        product = reduce(lambda left, right: ast.BinOp(left, ast.Mult(), right), numeric_parts)
        numeric = pd.Series(interpreter.evaluate(product, sources, role), index, name=term.text)

    groups = None
    if groupings:
        groups = pd.Series(reduce(_combinations, groupings), index, name=term.text)

    if numeric is None and role in NUMERIC_ROLES:
        raise InputError(
            f"{role}: {term.text!r} is categorical, but {role} takes numbers. For the dummy of one "
            "category, write a term like I(region == 'east')."
        )
    return TermValues(numeric, groups)


def _holds_categories(part: Part, term: Term, sources: Mapping[str, pd.Series], role: str) -> bool:
    """Whether a part is categorical. A bare column means what it would mean alone in this role."""
    if part.is_marked:
        return True

    column = sources[part.expression.id] if isinstance(part.expression, ast.Name) else None
    if role in GROUPING_ROLES:
        is_number = column is None or column.dtype.kind in "iuf"
        if is_number and any(other.is_marked for other in term.parts):
            raise InputError(
                f"{role}: {term.text!r} could mean groups or a slope for each group. For groups, "
                "put every part in C(). Slopes go among the controls."
            )
        return True

    if column is None or role in ("y", "d", "weights"):
        return False
    return is_categorical(column.dropna(), role)


def _levels(column: pd.Series) -> pd.Categorical:
    """The column as categories. Whole numbers lose their decimal point, to give `C(year)[1930]`."""
    levels = categories(column)
    labels = levels.categories
    if labels.dtype.kind != "f":
        return levels

    is_whole = (labels % 1 == 0) & (abs(labels) < EXACT_INTEGER_LIMIT)
    if is_whole.all():
        return levels.rename_categories(labels.astype(np.int64))
    return levels


def _combinations(first: pd.Categorical, second: pd.Categorical) -> pd.Categorical:
    """A level, such as "east:1930", for each pair of levels that occurs."""
    n_second = len(second.categories)
    pairs = first.codes.astype(np.int64) * n_second + second.codes
    occurring, codes = np.unique(pairs, return_inverse=True)

    def escaped(labels: pd.Index) -> list[str]:
        """Without this, "a:b" with "c" would have the same label as "a" with "b:c"."""
        return [str(label).replace("\\", "\\\\").replace(":", "\\:") for label in labels]

    first_labels = first.categories[occurring // n_second]
    second_labels = escaped(second.categories[occurring % n_second])
    labels = [f"{left}:{right}" for left, right in zip(first_labels, second_labels, strict=True)]
    return pd.Categorical.from_codes(codes, pd.Index(labels))


def model_columns(values_by_role: Mapping[str, list[TermValues]]) -> dict[str, list[pd.Series]]:
    """Each role's columns, with a column for each level where a term gives each its own slope.

    The slopes of `C(region):age` add up to `age`. So if the model has `age` already, in the same
    role or among the controls, the first level is left out, as a first dummy is beside a constant.
    """
    columns_by_role: dict[str, list[pd.Series]] = {}
    for role, terms in values_by_role.items():
        controls = values_by_role.get("controls", []) if role != "controls" else []
        in_model = [term.numeric for term in controls]
        in_model += [term.numeric for term in terms if term.groups is None]

        columns = []
        for term in terms:
            if term.numeric is None or term.groups is None:
                columns += [column for column in (term.numeric, term.groups) if column is not None]
                continue

            has_sum = any(
                other is not None and np.array_equal(term.numeric, other) for other in in_model
            )
            columns += _slopes(term.numeric, term.groups, role, omit_first=has_sum)
            in_model.append(term.numeric)

        columns_by_role[role] = columns
    return columns_by_role


def _slopes(numeric: pd.Series, groups: pd.Series, role: str, omit_first: bool) -> list[pd.Series]:
    """For each level, a column that equals `numeric` on its rows and zero on the others."""
    levels = groups.cat.categories
    if len(levels) * len(groups) > MAX_SLOPE_ENTRIES:
        raise InputError(
            f"{role}: {groups.name!r} asks for {len(levels):,} slopes on {len(groups):,} rows, "
            "which is too many to hold. Use fewer groups."
        )

    codes = groups.cat.codes.to_numpy()
    first_code = 1 if omit_first else 0
    return [
        numeric.where(codes == code, 0.0).rename(f"{groups.name}[{levels[code]}]")
        for code in range(first_code, len(levels))
    ]
