"""Users' data files, as people really save them.

`table.read_table` is the entry point. It has `packed` unpack the file and `kinds` name its format,
and then takes one of these routes:

    Parquet, Feather         arrow_files
    R                        r_files, with r_columns
    Stata, SPSS, SAS         labelled
    Excel                    workbooks, then grid
    regular delimited text   plain, the fast reader
    any other text           text, then grid: the careful reader

A *grid* is a frame of text cells as they stand in the file, with rows numbered from 1 and columns
from 0. The module `grid` makes a table of it, using `header` to find the row of names and
`numerals` to find the numbers. A *gap* is a cell that means a missing value.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable

# A key of a frame's `attrs`: per column, the number behind each value label of Stata or SPSS.
CODES = "value_codes"
# Another key: the class of each column of an R file that was left out, for the error if it is used.
LEFT_OUT = "left_out_columns"


def folded(name: object) -> str:
    """A column's name in a form for comparing, free of letter case and stray spaces."""
    normalized = unicodedata.normalize("NFKC", str(name))
    return " ".join(normalized.casefold().split())


def mentioned_in(texts: Iterable[str]) -> Callable[[str], bool]:
    """A test of whether a column's name occurs, as a whole word, in these arguments or formulas."""
    all_text = folded(" ".join(texts))

    def is_mentioned(name: str) -> bool:
        return bool(re.search(rf"(?<!\w){re.escape(folded(name))}(?!\w)", all_text))

    return is_mentioned
