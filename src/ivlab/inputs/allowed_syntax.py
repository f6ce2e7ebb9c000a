"""What a condition or a formula may contain, so that it can only compute values from columns.

pandas evaluates conditions and formulaic evaluates formulas. Either would call any method that the
text names, `to_csv` included. So `refuse_code` first holds the syntax tree against the lists below.

Nothing may join these lists that opens a file, or that finds a function by a name given as text, as
`apply`, `agg`, `pipe` and `format` do.
"""

import ast
from collections.abc import Collection

from ivlab.errors import InputError


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MATH_FUNCTIONS = _words(
    """
    abs ceil floor sqrt exp expm1 log log10 log1p sin cos tan sinh cosh tanh
    arcsin arccos arctan arctan2 arcsinh arccosh arctanh
    """
)
FORMULA_FUNCTIONS = MATH_FUNCTIONS | _words(
    """
    I C Q bernstein bs steps cc cr cs poly center scale standardize lag hashed log2 exp2 exp10
    Treatment Poly Sum Helmert Diff int float bool round pow min max sum len range list tuple
    """
)

STATISTICS = _words(
    """
    all any count first last max mean median min nunique prod quantile sem size skew kurt std sum
    var idxmax idxmin cummax cummin cumprod cumsum cumcount ngroup diff pct_change rank shift
    bfill ffill
    """
)
COLUMN_METHODS = _words(
    """
    isna isnull notna notnull isin between duplicated fillna dropna where mask clip round astype
    map replace unique mode value_counts nlargest nsmallest head tail corr cov groupby transform
    rolling expanding eq ne lt le gt ge add sub mul div truediv floordiv mod pow
    index values iloc iat loc at shape tolist to_list to_numpy to_series item get_level_values
    cat codes categories
    """
)
TEXT_METHODS = _words(
    """
    str contains startswith endswith match fullmatch find rfind len lower upper title capitalize
    casefold swapcase strip lstrip rstrip removeprefix removesuffix slice get split rsplit extract
    pad zfill isalnum isalpha isdecimal isdigit islower isnumeric isspace istitle isupper
    """
)
DATE_METHODS = _words(
    """
    dt date time year quarter month week day hour minute second microsecond weekday dayofweek
    day_of_week dayofyear day_of_year daysinmonth days_in_month day_name month_name isocalendar
    is_leap_year is_month_start is_month_end is_quarter_start is_quarter_end is_year_start
    is_year_end normalize strftime to_period tz_convert tz_localize days seconds total_seconds
    """
)
# These follow `np.` or formulaic's `contr.`.
MODULE_MEMBERS = _words(
    """
    absolute fabs sign square cbrt power reciprocal exp2 log2 asinh maximum minimum fmax fmin rint
    trunc isnan isfinite isclose logical_and logical_or logical_not logical_xor heaviside digitize
    select interp percentile nanmean nanstd nanmedian array asarray arange linspace column_stack
    ones_like zeros_like multiply divide subtract floor_divide float64 pi e inf nan
    treatment SAS helmert poly custom
    """
)
ATTRIBUTES = (
    MATH_FUNCTIONS | STATISTICS | COLUMN_METHODS | TEXT_METHODS | DATE_METHODS | MODULE_MEMBERS
)

# The kinds of node that do nothing but hold or combine values.
PLAIN_NODES = (
    ast.Expression,
    ast.Constant,
    ast.List,
    ast.Tuple,
    ast.Dict,
    ast.Slice,
    ast.Load,
    ast.BinOp,
    ast.UnaryOp,
    ast.BoolOp,
    ast.Compare,
    ast.operator,
    ast.unaryop,
    ast.boolop,
    ast.cmpop,
)


def refuse_code(tree: ast.AST, functions: Collection[str]) -> None:
    """Raise an InputError, whose message is a clause, if an expression could do more than compute.

    Args:
        tree: The expression's syntax tree.
        functions: The functions that it may call by their bare names.
    """
    # `transform` looks up a method by its name, so it may stand only where that name is checked.
    checked_transforms = [
        node.func
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and _names_a_statistic(node)
    ]

    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr="transform") if node not in checked_transforms:
                raise InputError("transform takes the name of a statistic, as in transform('mean')")
            case ast.Attribute(attr=name):
                if name not in ATTRIBUTES:
                    raise InputError(f".{name} is not allowed")
            case ast.Call(func=ast.Name(id=name)):
                if name not in functions:
                    raise InputError(f"there is no function {name}()")
            case ast.Call(func=ast.Attribute()):
                pass  # the attribute is a node of its own
            case ast.Name(id=name) if not name.startswith("__"):
                pass
            case ast.keyword(arg=str(name)) if name != "key" and not name.startswith("_"):
                pass  # `max` would call its `key`
            case ast.Subscript() if not _has_text(node.slice):
                pass  # some versions of pandas read a subscript again, as an expression
            case _ if not isinstance(node, PLAIN_NODES):
                raise InputError(f"{ast.unparse(node)} is not allowed")


def _names_a_statistic(call: ast.Call) -> bool:
    match call:
        case ast.Call(args=[ast.Constant(value=str(name)), *_]):
            return name in STATISTICS
    return False


def _has_text(node: ast.AST) -> bool:
    constants = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    return any(isinstance(value, str | bytes) for value in constants)
