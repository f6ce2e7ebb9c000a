"""Cuts a table with many measures into blocks, so that a window of 1,200 pixels hides no column."""

import math

from ivlab.report.tables import MARKS, Entry, TableLayout

# In pixels, for the style of `templates/simulation.html` in the widest of its fonts.
TABLE_WIDTH = 1150
CELL_PADDING = 18
MAX_CELL_WIDTH = 224  # a longer word is broken
CHARACTER_WIDTH = 8.8
BOLD_CHARACTER_WIDTH = 9.8


def in_blocks(layout: TableLayout, n_labels: int) -> list[TableLayout]:
    """As few tables as will fit, with about as many columns each. A narrow table stays whole.

    Args:
        layout: A table with one line of header.
        n_labels: The number of its first columns that say what a row is. Each block repeats them.
    """
    (header,) = layout.header
    widths = [
        _least_width(heading, [row[column] for row in layout.body])
        for column, (heading, _) in enumerate(header)
    ]
    room = TABLE_WIDTH - sum(widths[:n_labels])
    measures = list(range(n_labels, len(header)))

    groups = [measures]
    for n_blocks in range(1, len(measures) + 1):
        size = math.ceil(len(measures) / n_blocks)
        groups = [measures[start : start + size] for start in range(0, len(measures), size)]
        if all(sum(widths[column] for column in group) <= room for group in groups):
            break

    blocks = []
    for group in groups:
        columns = [*range(n_labels), *group]
        block_header = [header[column] for column in columns]
        body = [[row[column] for column in columns] for row in layout.body]

        # The reference has no differences, and a test alone has no bias.
        kept = [n for n, row in enumerate(body) if any(entry.text for entry in row[n_labels:])]
        flat = layout.flat.iloc[kept, columns]
        blocks.append(TableLayout([block_header], [body[n] for n in kept], flat))
    return blocks


def _least_width(heading: str, entries: list[Entry]) -> float:
    """The pixels that a column needs when its lines break at every space."""
    widths = [_longest_word(heading) * BOLD_CHARACTER_WIDTH]
    for entry in entries:
        character_width = BOLD_CHARACTER_WIDTH if entry.verdict in MARKS else CHARACTER_WIDTH
        widths.append(_longest_word(f"{entry.text} {entry.published}") * character_width)
    return min(max(widths), MAX_CELL_WIDTH) + CELL_PADDING


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)
