"""A config against its schema: numbers as people write them, and a plain word on what is wrong.

The schema is put together from the files in workflow/schemas/: config.schema.yaml for the top level
and the studies, simulation.schema.yaml for users' simulations, and papers/<paper>.schema.yaml.
"""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from ivlab.artifacts.plain_yaml import Schema, read_yaml, schema_of_entry
from ivlab.artifacts.project import PROJECT, load_yaml
from ivlab.errors import InputError
from ivlab.montecarlo.limits import require_feasible_size, require_few_jobs
from ivlab.simulations.definition import check_definition, user_simulations

SCHEMAS = PROJECT / "workflow/schemas"

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
INTEGER = re.compile(r"[-+]?\d+")

# Where the schema gives no type, as in a user's grid, 1e3 is taken for the count 1000.
INTEGER_WITH_EXPONENT = re.compile(r"[-+]?\d+([eE]\+?\d)?")

KEYWORDS = {"null": None, "true": True, "false": False}


def load_config(path: Path, doubts: list[str] | None = None) -> dict[str, Any]:
    """The settings in a config file, with names as they are written. See `read_yaml`."""
    return load_yaml(path, _whole_schema(), doubts)


def load_config_section(path: Path, key: str) -> Any:
    """The same, for settings that stand under one key of a file with other things in it."""
    return load_yaml(path, {"properties": {key: _whole_schema()}}).get(key)


def read_overrides(words: Iterable[str], doubts: list[str] | None = None) -> list[dict[str, Any]]:
    """The setting in each KEY=VALUE of --config. The value is read as it would be in a file."""
    overrides = []
    for word in words:
        key, equals_sign, text = word.partition("=")
        if not equals_sign:
            raise InputError(f"--config takes KEY=VALUE, as in seed=7, and not {word!r}.")

        text = text.strip("'\"")  # as Snakemake does
        schema = _whole_schema()["properties"].get(key)
        overrides.append({key: read_yaml(text, f"--config {key}", schema, doubts)})

    return overrides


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

    _check_papers_sizes(config)

    for name, settings in user_simulations(config).items():
        require_feasible_size(
            f"Invalid config, at simulations.{name}: it",
            settings["grid"],
            settings["replications"],
            len(settings["estimators"]),
        )
        check_definition(name, settings)


def _check_papers_sizes(config: dict[str, Any]) -> None:
    for paper in _paper_schemas():
        for part, settings in config.get(paper, {}).items():
            is_simulation = isinstance(settings, dict) and "chunk_size" in settings
            if is_simulation:
                name = f"Invalid config, at {paper}.{part}: it"
                require_feasible_size(name, settings["design"]["grid"], settings["replications"])
                require_few_jobs(name, settings["replications"], settings["chunk_size"])


def typed(value: Any, loose: bool = False, schema: Schema | None = None) -> Any:
    """A config, or a part of one, with each value in the type that the schema asks for.

    YAML reads 1e-3 as text and 10.0 as no count. A value that cannot be converted is left as it
    is, for `validate` to refuse.

    Args:
        value: The config, or the part of it that `schema` describes.
        loose: Whether the value comes from --config, where a number may stand in quotation marks.
        schema: By default, the schema of a whole config.
    """
    if schema is None:
        schema = _whole_schema()

    if isinstance(value, dict):
        return {
            key: typed(item, loose, schema_of_entry(schema, key, value))
            for key, item in value.items()
        }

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
def _paper_schemas() -> dict[str, Path]:
    """The file that describes each paper's section, by the paper's id."""
    paths = sorted(SCHEMAS.glob("papers/*.schema.yaml"))
    return {path.name.removesuffix(".schema.yaml"): path for path in paths}


@cache
def _whole_schema() -> Schema:
    # The papers' files use the anchors that the main file defines. YAML confines an anchor to one
    # document, so they are read as one, in which each paper's id is a key at the top level.
    paths = [SCHEMAS / "config.schema.yaml", *_paper_schemas().values()]
    schema = read_yaml(b"\n".join(path.read_bytes() for path in paths), "The config's schema")

    sections = schema["properties"]
    for paper in _paper_schemas():
        sections[paper] = schema.pop(paper)

    sections["simulations"] |= load_yaml(SCHEMAS / "simulation.schema.yaml")
    return schema
