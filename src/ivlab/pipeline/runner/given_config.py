"""The settings that a run was given, by its command line or by a Snakefile that uses ours.

Snakemake has read them already, by the rules of YAML 1.1. So they are read again from their text,
here and on a cluster's nodes alike.
"""

import json
from functools import reduce
from pathlib import Path
from typing import Any

from snakemake.cli import parse_config
from snakemake.common.configfile import load_configfile
from snakemake.workflow import Workflow

from ivlab.artifacts.project import PROJECT
from ivlab.errors import InputError
from ivlab.pipeline.config.run import Config, Run, merged
from ivlab.pipeline.config.schema import load_config, load_config_section, read_overrides

# Any path would do to see whether a module's `prefix` moves our files.
SOME_RESULTS = ("results/report.html", "logs/report.json")


def given_run(workflow: Workflow) -> Run:
    """The `config` of the `module` statement if it has one, or else the command line's."""
    module = workflow.modifier

    for path in SOME_RESULTS:
        if module.path_modifier.replace_prefix(path, "output") != path:
            raise InputError(
                "ivlab's files always go under results/ and logs/, so its module takes no `prefix` "
                "or `replace_prefix`. Use `workdir:` or --directory to put them elsewhere."
            )

    # Snakemake sets this for a module that has been given a config.
    if module.skip_configfile:
        config = _as_written(module.globals["config"], workflow)
        try:
            return Run.given([], json.loads(json.dumps(config)))
        except TypeError as error:
            raise InputError(f"The config of ivlab's module must be plain data: {error}.") from None

    given = workflow.config_settings
    defaults = PROJECT / "config/config.yaml"
    files = [Path(name) for name in given.configfiles if Path(name) != defaults]
    return Run.given(files, _overrides(workflow))


def _overrides(workflow: Workflow) -> Config:
    """The settings of --config."""
    given = workflow.config_settings
    if not given.config:
        return {}

    overrides: Config = reduce(merged, read_overrides(given.config_args), {})

    # A caller of Snakemake's Python interface gives the values themselves, and no text.
    is_from_text = parse_config(given.config_args) == dict(given.config)
    return overrides if is_from_text else dict(given.config)


def _as_written(config: Config, workflow: Workflow) -> Config:
    """A module's config, with our reading of each part that came unchanged from a config file.

    The settings may be a whole file, or one section of it, as in `config: config["ivlab"]`.
    """
    for path in map(Path, reversed(workflow.configfiles)):
        if b"__use_yte__" in path.read_bytes():
            continue  # a template's values are not in its text

        snakemakes_reading = load_configfile(path)
        if _could_be_part_of(snakemakes_reading, config):
            config = _replaced(config, snakemakes_reading, load_config(path))

        for key, section in snakemakes_reading.items():
            if _could_be_part_of(section, config):
                config = _replaced(config, section, load_config_section(path, str(key)))

    return config


def _could_be_part_of(settings: object, config: Config) -> bool:
    return isinstance(settings, dict) and not set(settings).isdisjoint(config)


def _replaced(value: Any, old: Any, new: Any) -> Any:
    """`value`, with each part that equals the same part of `old` taken from `new`."""
    if value == old:
        return new
    if not all(isinstance(part, dict) for part in (value, old, new)):
        return value

    return {
        key: _replaced(item, old[key], new[key]) if key in old and key in new else item
        for key, item in value.items()
    }
