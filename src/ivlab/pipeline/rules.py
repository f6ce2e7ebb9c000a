"""What the rule files need from Python. Snakemake imports this at every start: keep it light."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ivlab.artifacts.project import default_config, setting
from ivlab.pipeline.config import simulations
from ivlab.pipeline.digest import code_digest


def describe_step(
    config: dict[str, Any],
    entry: str,
    keys: Iterable[str],
    arguments: Mapping[str, Any],
    uses: Iterable[str] = (),
) -> str:
    """All but its input files that a job's outputs depend on. Snakemake reruns when it changes."""
    module, function = entry.split(":")
    modules = [f"ivlab.{module}", *uses]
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
    return [sys.executable, "-m", "ivlab.pipeline.step"]


def file_arguments(wildcards: Any, input: Any, output: Any) -> list[str]:
    """A job's named files, as `ivlab.pipeline.step` takes them."""
    return [
        f"{side}:{name}={path}"
        for side, files in (("input", input), ("output", output))
        for name, paths in files.items()
        for path in ([paths] if isinstance(paths, str) else paths)
    ]


def step_params(
    config: dict[str, Any], entry: str, *keys: str, uses: Any = (), **arguments: Any
) -> dict[str, Callable[..., Any]]:
    """The `params` of a rule that calls `entry`, "module:function", with those config keys.

    Wildcards are filled into the keys; `uses` and any argument may be a function of them.
    `uses` lists modules that the step imports by name, which the digest cannot discover.
    """

    def describe(wildcards: Any) -> str:
        def filled(*texts: str) -> list[str]:
            return [text.format(**wildcards) for text in texts]

        values = {
            name: value(wildcards) if callable(value) else value
            for name, value in arguments.items()
        }
        modules = uses(wildcards) if callable(uses) else uses
        return describe_step(config, entry, filled(*keys), values, modules)

    return {"command": runner, "step": describe, "files": file_arguments}


def reductions(config: dict[str, Any], papers: Iterable[str]) -> list[str]:
    """The simulations that have fewer replications than the shipped config gives them."""
    full = default_config()
    return [
        f"{paper}.{name} {simulation['replications']} of {planned}"
        for paper in papers
        for name, simulation in simulations(config, paper).items()
        if simulation["replications"] < (planned := full[paper][name]["replications"])
    ]
