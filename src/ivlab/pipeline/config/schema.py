"""A config against its schema: numbers as people write them, and a plain word on what is wrong.

The schema is put together from the files in workflow/schemas/: config.schema.yaml for the top level
and the studies, simulation.schema.yaml for users' simulations, and papers/<paper>.schema.yaml.
"""

import re
from decimal import Decimal
from functools import cache
from typing import Any

import yaml

from ivlab.artifacts.project import PROJECT, load_yaml
from ivlab.errors import InputError
from ivlab.simulations.definition import check_definition, user_simulations

# A JSON schema, or the part of one that describes a single value.
Schema = dict[str, Any]

SCHEMAS = PROJECT / "workflow/schemas"

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
INTEGER = re.compile(r"[-+]?\d+")

# Where the schema gives no type, as in a user's grid, 1e3 is taken for the count 1000.
INTEGER_WITH_EXPONENT = re.compile(r"[-+]?\d+([eE]\+?\d)?")

KEYWORDS = {"null": None, "true": True, "false": False}


def validate(config: dict[str, Any]) -> None:
    """Raise an error that names the setting, if any breaks the schema or a simulation's rules."""
    from jsonschema import Draft202012Validator
    from jsonschema.exceptions import best_match

    validator = Draft202012Validator(_whole_schema())
    error = best_match(validator.iter_errors(config))
    if error:
        where = ".".join(map(str, error.absolute_path)) or "the top level"

        # Where jsonschema's own message would be obscure, the schema has a better one.
        reason = error.schema.get("$comment", error.message)
        raise InputError(f"Invalid config, at {where}: {reason}")

    for name, settings in user_simulations(config).items():
        check_definition(name, settings)


def typed(value: Any, loose: bool = False, schema: Schema | None = None) -> Any:
    """A config, or a part of one, with each value in the type that the schema asks for.

    YAML reads 1e-3 as text and 10.0 as no count, and Snakemake's --config reads every nested value
    as text. A value that cannot be converted is left as it is, for `validate` to refuse.

    Args:
        value: The config, or the part of it that `schema` describes.
        loose: Whether the value comes from --config, where quotation marks cannot be seen.
        schema: By default, the schema of a whole config.
    """
    if schema is None:
        schema = _whole_schema()

    if isinstance(value, dict):
        named = schema.get("properties", {})
        unnamed = schema.get("additionalProperties") or {}
        return {key: typed(item, loose, named.get(key, unnamed)) for key, item in value.items()}

    if isinstance(value, list):
        return [typed(item, loose, schema.get("items", {})) for item in value]

    return _typed_scalar(value, schema, loose)


def _typed_scalar(value: object, schema: Schema, loose: bool) -> object:
    if schema.get("enum"):
        return _matching_choice(value, schema["enum"])

    # This is the name of one type, or a list of names.
    types = schema.get("type", [])

    if isinstance(value, str) and "string" not in types:
        value = _meaning_of_text(value, has_type=bool(types), loose=loose)

    if isinstance(value, float) and value.is_integer() and "integer" in types:
        return int(value)

    return value


def _matching_choice(value: object, choices: list[object]) -> object:
    """The choice that is written like the value, so that 1, 1.0 and "1" all find the same."""
    for choice in choices:
        if str(choice) == str(value).removesuffix(".0"):
            return choice

    return value


def _meaning_of_text(text: str, has_type: bool, loose: bool) -> object:
    """The number or keyword that a text stands for, where the schema does not ask for text."""
    # Without a type, quotation marks are respected, except around the exponents that YAML misreads.
    may_be_a_number = has_type or loose or "e" in text.lower()

    if may_be_a_number and NUMBER.fullmatch(text):
        integer = INTEGER if has_type else INTEGER_WITH_EXPONENT
        if integer.fullmatch(text):
            return int(Decimal(text))
        return float(text)

    if loose:
        return KEYWORDS.get(text.lower(), text)

    return text


@cache
def _whole_schema() -> Schema:
    # The papers' files use the anchors that the main file defines. YAML confines an anchor to one
    # document, so they are read as one, in which each paper's id is a key at the top level.
    paper_files = sorted(SCHEMAS.glob("papers/*.schema.yaml"))
    texts = [path.read_bytes() for path in [SCHEMAS / "config.schema.yaml", *paper_files]]
    schema = yaml.load(b"\n".join(texts), getattr(yaml, "CSafeLoader", yaml.SafeLoader))

    sections = schema["properties"]
    for path in paper_files:
        paper = path.name.removesuffix(".schema.yaml")
        sections[paper] = schema.pop(paper)

    sections["simulations"] |= load_yaml(SCHEMAS / "simulation.schema.yaml")
    return schema
