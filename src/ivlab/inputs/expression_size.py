"""Refuses a condition or a formula's factor whose constants ask for endless time or memory.

Python computes 9**9**9 exactly, to 370 million digits, and `range(10**12)` or `poly(x, 10**6)` fill
the memory. Here the constants are computed first, in floating point, which takes no time.
"""

import ast
import math
import operator
from collections.abc import Callable

from ivlab.errors import InputError
from ivlab.inputs.checks import MAX_DEGREE

MAX_LENGTH = 100_000  # of a list or a text that an expression makes
MAX_COLUMNS = 1000  # of one factor
MAX_WIDTH = 1000  # in characters or digits

# For each function, the position and name of every argument that is a size, and its limit.
SIZE_ARGUMENTS = {
    "poly": [(1, "degree", MAX_DEGREE)],
    "bs": [(1, "df", MAX_COLUMNS), (3, "degree", MAX_DEGREE)],
    "cc": [(1, "df", MAX_COLUMNS)],
    "cr": [(1, "df", MAX_COLUMNS)],
    "cs": [(1, "df", MAX_COLUMNS)],
    "hashed": [(1, "levels", MAX_LENGTH)],
    "linspace": [(2, "num", MAX_LENGTH)],
    "pad": [(0, "width", MAX_WIDTH)],
    "zfill": [(0, "width", MAX_WIDTH)],
    "round": [(1, "ndigits", MAX_WIDTH)],
}

OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.LShift: lambda number, places: number * math.pow(2, places),
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
FUNCTIONS: dict[str, Callable[..., float]] = {
    "I": float,
    "abs": abs,
    "float": float,
    "int": math.trunc,
    "max": max,
    "min": min,
    "pow": math.pow,
    "round": round,
}


def refuse_oversize(tree: ast.AST) -> None:
    """Raise an InputError, whose message is a clause, if a constant or a size passes its limit."""
    numbers: dict[ast.AST, float] = {}  # the value of each part that is a constant number
    lengths: dict[ast.AST, float] = {}  # the length of each part that is a list or a text

    # In this order, every node comes after its operands.
    for node in reversed(list(ast.walk(tree))):
        try:
            number = _constant(node, numbers)
        except OverflowError:
            raise InputError(f"{ast.unparse(node)} is too large to compute with") from None
        if number is not None:
            numbers[node] = number

        length = _length(node, numbers, lengths)
        if length is not None:
            lengths[node] = length
            if length > MAX_LENGTH:
                raise InputError(f"a list or a text is longer than the limit of {MAX_LENGTH:,}")

        if isinstance(node, ast.Call):
            _check_size_arguments(node, numbers)


def _function_name(call: ast.Call) -> str:
    """The last part of the name, such as "arange" for np.arange."""
    return getattr(call.func, "attr", getattr(call.func, "id", ""))


def _constant(node: ast.AST, numbers: dict[ast.AST, float]) -> float | None:
    """The node's value, if it is arithmetic on the `numbers` alone."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.BinOp():
            function = OPERATORS.get(type(node.op))
            operands = [node.left, node.right]
        case ast.UnaryOp():
            function = OPERATORS.get(type(node.op))
            operands = [node.operand]
        case ast.Call(func=ast.Name(id=name)):
            function = FUNCTIONS.get(name)
            operands = node.args
        case _:
            return None

    if function is None or not all(operand in numbers for operand in operands):
        return None

    arguments = [numbers[operand] for operand in operands]
    try:
        value = float(function(*arguments))
    except (ValueError, TypeError, ZeroDivisionError):
        return None  # evaluating the expression will report this

    if math.isinf(value) and all(map(math.isfinite, arguments)):
        raise OverflowError
    return value


def _length(
    node: ast.AST, numbers: dict[ast.AST, float], lengths: dict[ast.AST, float]
) -> float | None:
    """The number of items or characters in a list, a text or a range, nested ones included."""
    match node:
        case ast.Constant(value=str() | bytes() as text):
            return len(text)
        case ast.List() | ast.Tuple():
            # What is typed out costs no more than its source, so a text counts as one item.
            made = [item for item in node.elts if not isinstance(item, ast.Constant)]
            return len(node.elts) + sum(lengths.get(item, 0) for item in made)
        case ast.BinOp(op=ast.Add()) if node.left in lengths and node.right in lengths:
            return lengths[node.left] + lengths[node.right]
        case ast.BinOp(op=ast.Mult()):
            for sequence, count in [(node.left, node.right), (node.right, node.left)]:
                if sequence in lengths and count in numbers:
                    return lengths[sequence] * numbers[count]
        case ast.Call(args=[sequence]) if _function_name(node) in ("list", "tuple"):
            return lengths.get(sequence)
        case ast.Call() if _function_name(node) == "range":
            return _range_length(node, numbers)
        case ast.Call() if _function_name(node) == "arange":
            _require_short_array(_range_length(node, numbers))
    return None


def _require_short_array(length: float | None) -> None:
    """An array is not among the `lengths`, because multiplying it does not repeat it."""
    if length is not None and length > MAX_LENGTH:
        raise InputError(f"arange() is longer than the limit of {MAX_LENGTH:,}")


def _range_length(call: ast.Call, numbers: dict[ast.AST, float]) -> float | None:
    names = ["stop"] if len(call.args) == 1 else ["start", "stop", "step"]
    arguments = dict(zip(names, call.args, strict=False))
    arguments |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if not all(argument in numbers for argument in arguments.values()):
        return None

    values = {name: numbers[argument] for name, argument in arguments.items()}
    return abs((values.get("stop", 0) - values.get("start", 0)) / (values.get("step") or 1))


def _check_size_arguments(call: ast.Call, numbers: dict[ast.AST, float]) -> None:
    function = _function_name(call)
    for position, name, limit in SIZE_ARGUMENTS.get(function, []):
        by_name = [keyword.value for keyword in call.keywords if keyword.arg == name]
        for argument in [*call.args[position : position + 1], *by_name]:
            size = abs(numbers.get(argument, 0))
            if size > limit:
                raise InputError(f"{function}() has {name}={size:g}, and the limit is {limit:,}")
