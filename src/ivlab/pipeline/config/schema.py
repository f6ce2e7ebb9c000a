"""A config against its schema: numbers as people write them, and a plain word on what is wrong."""

import re
from decimal import Decimal
from functools import cache
from typing import Any

from ivlab.artifacts.project import PROJECT, load_yaml
from ivlab.errors import InputError
from ivlab.simulations.definition import check_definition, user_simulations

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
WORDS = {"null": None, "true": True, "false": False}


@cache
def _schema() -> dict[str, Any]:
    schema, simulation = (
        load_yaml(PROJECT / f"workflow/schemas/{name}.schema.yaml")
        for name in ("config", "simulation")
    )
    schema["properties"]["simulations"] |= simulation
    return schema


def _scalar(value: Any, schema: dict[str, Any], loose: bool) -> Any:
    kinds = schema.get("type", [])
    if allowed := schema.get("enum"):
        return next((each for each in allowed if str(each) == str(value).removesuffix(".0")), value)
    if isinstance(value, str) and "string" not in kinds:
        # Without a type, quotation marks are respected, except around what YAML misreads.
        if re.fullmatch(NUMBER, value) and (kinds or loose or "e" in value.lower()):
            is_count = re.fullmatch(r"[-+]?\d+" if kinds else r"[-+]?\d+([eE]\+?\d)?", value)
            value = int(Decimal(value)) if is_count else float(value)
        elif loose:
            value = WORDS.get(value.lower(), value)
    if isinstance(value, float) and value.is_integer() and "integer" in kinds:
        return int(value)
    return value


def typed(value: Any, loose: bool = False, schema: dict[str, Any] | None = None) -> Any:
    """YAML reads 1e-3 as text and 10.0 as no count; --config, being `loose`, reads all as text."""
    schema = _schema() if schema is None else schema
    if isinstance(value, dict):
        others = schema.get("additionalProperties") or {}
        known = schema.get("properties", {})
        return {key: typed(part, loose, known.get(key, others)) for key, part in value.items()}
    if isinstance(value, list):
        return [typed(part, loose, schema.get("items", {})) for part in value]
    return _scalar(value, schema, loose)


def validate(config: dict[str, Any]) -> None:
    from jsonschema import Draft202012Validator
    from jsonschema.exceptions import best_match

    if error := best_match(Draft202012Validator(_schema()).iter_errors(config)):
        where = ".".join(map(str, error.absolute_path)) or "the top level"
        reason = error.schema.get("$comment", error.message)
        raise InputError(f"Invalid config, at {where}: {reason}")
    for name, settings in user_simulations(config).items():
        check_definition(name, settings)
