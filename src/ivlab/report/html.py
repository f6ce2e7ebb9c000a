"""HTML from the package's templates, with every value escaped."""

import math
from functools import cache
from pathlib import Path

from jinja2 import DictLoader, Environment

# Read along with the code, so that a page is made from the templates that its digest saw.
TEMPLATES = {
    path.name: path.read_text(encoding="utf-8")
    for path in Path(__file__).parent.glob("templates/*.html")
}


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, with a true minus sign. NaN is left blank."""
    if math.isnan(value):
        return ""
    return f"{value:.{digits}g}".replace("-", "−")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=DictLoader(TEMPLATES), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = number
    return environment


def render(template: str, **values: object) -> str:
    """Fill in the file of this name in templates/."""
    return _environment().get_template(template).render(**values)
