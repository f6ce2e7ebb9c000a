"""Users' conditions on columns. A labelled column is its labels beside text, and else its codes."""

import ast
import re
from collections.abc import Callable

import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs.column_types import codes_of, exact, parsed
from ivlab.inputs.columns import find_column, plain


def _literals(node: ast.AST) -> set[type]:
    values = [each.value for each in ast.walk(node) if isinstance(each, ast.Constant)]
    return {str if isinstance(value, str) else float for value in values}


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and column.dropna()[:1].map(type).isin([str]).all()


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) == "integer"


def with_numbers(
    expression: str, frame: pd.DataFrame, role: str, spell: Callable[[str], str]
) -> str:
    """The expression, with `spell(name)` for each column of labels that stands for a number."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match) -> str:
        return match[0] if match[1] is None else quoted.setdefault(match[1], f"_q{len(quoted)}_")

    bare = re.sub(r"""'[^']*'|"[^"]*"|`([^`]+)`""", stand_in, expression).strip()
    # As in pandas, & and | bind less tightly than a comparison. The text keeps its length.
    loose = re.sub(r"""'[^']*'|"[^"]*"|[&|]""", lambda m: "," if m[0] in "&|" else m[0], bare)
    names, tree = {alias: name for name, alias in quoted.items()}, ast.parse(loose)
    as_text, as_is = set(), set()

    def named(node: ast.Name) -> pd.Series:
        name = names.get(node.id, node.id)
        return frame[name] if list(frame).count(name) == 1 else pd.Series()

    def has_numbers(node: ast.AST) -> bool:
        if not isinstance(node, ast.Name):
            return isinstance(node, ast.BinOp)
        return _is_numeric(named(node)) or bool(codes_of(named(node)))

    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            literals = set().union(*(_literals(each) for each in sides if not _has_name(each)))
            as_text |= set(sides) if literals == {str} else set()
            if not any(map(_literals, sides)) and not all(map(has_numbers, sides)):
                as_is |= set(sides)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            as_is |= {node.func.value} if _literals(node) != {float} else set()
        elif isinstance(node, ast.Attribute) and node.attr in ("str", "cat"):
            as_is.add(node.value)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C":
            as_is.update(node.args)
    text = bare.encode()
    found = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    for node in sorted(found, key=lambda node: -node.col_offset):
        name = names.get(node.id, node.id)
        spelt = f"`{name}`" if node.id in names else name
        column = named(node)
        if node in as_text and _is_numeric(column):
            raise InputError(f"{role}: column {name!r} holds numbers. Drop the quotation marks.")
        coded = _is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)
        if coded and len(column) and node not in as_text | as_is:
            if (odd := parsed(column).isna() & column.notna()).any():
                raise InputError(
                    f"{role}: column {name!r} holds text such as {column[odd].iloc[0]!r}, and is "
                    "used as a number. Compare it with text in quotation marks."
                )
            spelt = spell(name)
        text = text[: node.col_offset] + spelt.encode() + text[node.end_col_offset :]
    return text.decode()


def _has_name(node: ast.AST) -> bool:
    return any(isinstance(each, ast.Name) for each in ast.walk(node))


def holds(frame: pd.DataFrame, condition: str, role: str) -> pd.Series:
    """Where a pandas expression is true."""
    numeric: dict[str, pd.Series] = {}

    def alias(name: str) -> str:
        numeric[f"_number{len(numeric)}_"] = exact(find_column(frame, name, role))
        return list(numeric)[-1]

    try:
        used = [name for name in frame if str(name) in condition]
        frame = frame.assign(**{str(name): plain(frame[name]) for name in used})
        expression = with_numbers(" ".join(condition.splitlines()), frame, role, alias)
        kept = frame.assign(**numeric).eval(expression, local_dict={}, global_dict={})
    except InputError:
        raise
    except Exception as error:  # the expression is the user's, and can fail in any way
        hint = "Write it like age > 30 and `home town` == 'Leeds'."
        raise InputError(f"{role}: cannot evaluate {condition!r} ({error}). {hint}") from None
    if not isinstance(kept, pd.Series) or kept.dtype.kind != "b":
        raise InputError(
            f"{role}: {condition!r} must be true or false on each row, as age == 30 is."
        )
    return kept.fillna(False).astype(bool)


def filter_rows(data: pd.DataFrame, condition: str, role: str) -> pd.DataFrame:
    if not (kept := holds(data, condition, role)).any():
        raise InputError(f"{role}: no row satisfies {condition!r}.")
    return data[kept]
