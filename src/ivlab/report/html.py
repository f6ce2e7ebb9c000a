"""HTML from the package's templates, with every value escaped."""

import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader


def number(value: float, digits: int = 4) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}".replace("-", "−")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ivlab.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = number
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
