"""Prepares a docstring for autodoc, which reads reStructuredText.

In our docstrings, an indented passage of the description is a formula, and `*` and `|` are
arithmetic. reStructuredText would take them for a quotation, for emphasis and for a substitution.
"""

import re

from sphinx.application import Sphinx

SECTION_HEADING = re.compile(r"(Args|Attributes|Returns|Raises|Examples):")

# An operator, or a name that ends in an underscore, unless it is within backticks.
MARKUP = re.compile(r"(`[^`]*`)|([*|]|_(?!\w))")

# Napoleon, which reads the sections, has the default priority of 500.
BEFORE_NAPOLEON = 400


def mark_up(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Rewrite the lines in place, with formulas as literal blocks and operators escaped."""
    rewritten: list[str] = []
    section = ""
    in_a_formula = False

    for line in lines:
        heading = SECTION_HEADING.fullmatch(line)
        if heading:
            section = heading[1]

        if line.strip():
            is_formula = not section and line.startswith("    ")
            if is_formula and not in_a_formula:
                rewritten += ["", "::", ""]
            in_a_formula = is_formula

        if in_a_formula or section == "Examples":
            rewritten.append(line)
        else:
            rewritten.append(MARKUP.sub(lambda match: match[1] or f"\\{match[2]}", line))

    lines[:] = rewritten


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", mark_up, priority=BEFORE_NAPOLEON)
    return {"parallel_read_safe": True}
