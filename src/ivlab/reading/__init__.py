"""Users' data files, as people really save them."""

import re
import unicodedata
from collections.abc import Callable, Iterable

# In a frame's `attrs`: per column, the number behind each value label of Stata or SPSS.
CODES = "value_codes"


def folded(name: object) -> str:
    """A column's name, free of letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def mentioned_in(texts: Iterable[str]) -> Callable[[str], bool]:
    """Whether a column's name occurs in any of these arguments or formulas."""
    words = folded(" ".join(texts))
    return lambda name: bool(re.search(rf"(?<!\w){re.escape(folded(name))}(?!\w)", words))
