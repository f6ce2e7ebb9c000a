"""What the rule files need from Python. Snakemake imports this at every start: keep it light."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ivlab.artifacts.digest import code_digest
from ivlab.artifacts.project import default_config, setting
from ivlab.artifacts.run import simulations


def describe_step(
    config: dict[str, Any],
    entry: str,
    keys: Iterable[str],
    arguments: Mapping[str, Any],
    uses: Iterable[str] = (),
) -> str:
    """All but its input files that a job's outputs depend on. Snakemake reruns when it changes."""
    module, function = entry.split(":")
    modules = [f"ivlab.{name}" for name in (module, *uses)]
    return json.dumps(
        {
            "modules": modules,
            "function": function,
            "code_digest": code_digest(modules),
            "settings": {key: setting(config, key) for key in keys},
            "arguments": arguments,
        }
    )


def runner(wildcards: Any, output: Any) -> list[str]:
    """Snakemake ignores params that take `output`, so moving the environment reruns nothing."""
    return [sys.executable, "-m", "ivlab.cli.step"]


def file_arguments(wildcards: Any, input: Any, output: Any) -> list[str]:
    """A job's named files, as `ivlab.cli.step` takes them."""
    return [
        f"{side}:{name}={path}"
        for side, files in (("input", input), ("output", output))
        for name, paths in files.items()
        for path in ([paths] if isinstance(paths, str) else paths)
    ]


def step_params(
    config: dict[str, Any], entry: str, *keys: str, uses: Iterable[str] = (), **arguments: Any
) -> dict[str, Callable[..., Any]]:
    """The `params` of a rule that calls `entry`, "module:function", with those config keys.

    Wildcards are filled into the entry and the keys; an argument may be a function of them.
    `uses` lists modules that the step imports by name, which the digest cannot discover.
    """

    def describe(wildcards: Any) -> str:
        def filled(*texts: str) -> list[str]:
            return [text.format(**wildcards) for text in texts]

        values = {
            name: value(wildcards) if callable(value) else value
            for name, value in arguments.items()
        }
        return describe_step(config, filled(entry)[0], filled(*keys), values, filled(*uses))

    return {"command": runner, "step": describe, "files": file_arguments}


def reductions(config: dict[str, Any], papers: Iterable[str]) -> list[str]:
    """The studies that have fewer replications than the shipped config gives them."""
    full = default_config()
    return [
        f"{paper}.{name} {study['replications']} of {planned}"
        for paper in papers
        for name, study in simulations(config, paper).items()
        if study["replications"] < (planned := full[paper][name]["replications"])
    ]
