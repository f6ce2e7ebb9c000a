"""How a rule tells the step runner what to call. Snakemake imports this at every start.

A rule holds no logic. Its `params` come from `step_params`, which names a function and the config
keys that the function may see:

    params: **step("papers.deaner.bounds:envelopes", "deaner.x_points", "deaner.envelopes")
"""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

from ivlab.artifacts.project import setting
from ivlab.pipeline.audit.code_digest import code_digest
from ivlab.pipeline.config.run import Config
from ivlab.pipeline.runner import client

if TYPE_CHECKING:
    from snakemake.iocontainers import InputFiles, OutputFiles, Wildcards

T = TypeVar("T")

# -I and -S spare the client the search for packages, and keep any os.py of the user's from it.
RUNNER = [sys.executable, "-I", "-S", client.__file__]


def step_params(
    config: Config,
    entry: str,
    *keys: str,
    uses: "Iterable[str] | Callable[[Wildcards], Iterable[str]]" = (),
    seconds: "float | Callable[[Wildcards], float]" = 1,
    **arguments: object,
) -> dict[str, object]:
    """The `params` of a rule. `uses`, `seconds` and any argument may be functions of the wildcards.

    Args:
        config: The run's config, with its derived settings.
        entry: The function to call, as "module:function" within ivlab.
        keys: The dotted keys of the config that it may see. Wildcards are filled into them.
        uses: The modules that it imports by name, which the digest cannot discover.
        seconds: About how long the job takes, for the progress bar.
        arguments: Further values for it, which must be JSON.
    """

    def describe(wildcards: "Wildcards") -> str:
        filled_keys = [key.format(**wildcards) for key in keys]
        values = {name: _evaluate(value, wildcards) for name, value in arguments.items()}
        return describe_step(config, entry, filled_keys, values, _evaluate(uses, wildcards))

    return {"command": RUNNER, "seconds": seconds, "step": describe, "files": file_arguments}


def describe_step(
    config: Config,
    entry: str,
    keys: Iterable[str],
    arguments: Mapping[str, object],
    uses: Iterable[str] = (),
) -> str:
    """All that a job's outputs depend on, except its input files, as JSON.

    The step runner copies it into each output's provenance, where the audit finds it again.
    """
    module, function = entry.split(":")
    modules = [f"ivlab.{module}", *uses]

    description = {
        "modules": modules,
        "function": function,
        "code_digest": code_digest(modules),
        "settings": {key: setting(config, key) for key in keys},
        "arguments": arguments,
    }
    return json.dumps(description)


def file_arguments(wildcards: "Wildcards", input: "InputFiles", output: "OutputFiles") -> list[str]:
    """A job's named files, as words of the form input:NAME=PATH and output:NAME=PATH."""
    words = []
    for side, files in (("input", input), ("output", output)):
        for name, paths in named_files(files).items():
            words += [f"{side}:{name}={path}" for path in paths]

    return words


def named_files(files: "InputFiles | OutputFiles") -> dict[str, list[str]]:
    """A job's inputs or outputs, with a list under each name even where the rule gave one file."""
    lists = {}
    for name, paths in files.items():
        lists[name] = [paths] if isinstance(paths, str) else list(paths)

    return lists


def doubling(amount: "int | Callable[[Wildcards], int]") -> Callable[..., int]:
    """A resource, such as memory or time, that starts at `amount` and doubles on each retry."""

    def amount_for(wildcards: "Wildcards", attempt: int) -> int:
        return _evaluate(amount, wildcards) * 2 ** (attempt - 1)

    return amount_for


def _evaluate(value: "T | Callable[[Wildcards], T]", wildcards: "Wildcards") -> T:
    """Snakemake's convention: a function stands for its value at the job's wildcards."""
    if callable(value):
        return value(wildcards)
    return value
