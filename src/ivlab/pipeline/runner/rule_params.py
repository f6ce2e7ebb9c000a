"""What the rule files need from Python. Snakemake imports this at every start: keep it light."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ivlab.artifacts.project import setting
from ivlab.pipeline.audit.code_digest import code_digest

# -P keeps the current folder, and any random.py in it, off the path.
RUNNER = [sys.executable, "-P", "-m", "ivlab.pipeline.runner.step"]


def describe_step(
    config: dict[str, Any],
    entry: str,
    keys: Iterable[str],
    arguments: Mapping[str, Any],
    uses: Iterable[str] = (),
) -> str:
    """All but its input files that a job's outputs depend on."""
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


def file_arguments(wildcards: Any, input: Any, output: Any) -> list[str]:
    """A job's named files, as `ivlab.pipeline.runner.step` takes them."""
    return [
        f"{side}:{name}={path}"
        for side, files in (("input", input), ("output", output))
        for name, paths in files.items()
        for path in ([paths] if isinstance(paths, str) else paths)
    ]


def doubling(amount: Any) -> Callable[..., int]:
    """A resource, or a function of the wildcards that gives it, doubled on each retry."""

    def asked(wildcards: Any, attempt: int) -> int:
        return (amount(wildcards) if callable(amount) else amount) * 2 ** (attempt - 1)

    return asked


def step_params(
    config: dict[str, Any],
    entry: str,
    *keys: str,
    uses: Any = (),
    seconds: Any = 1,
    **arguments: Any,
) -> dict[str, Any]:
    """The `params` of a rule that calls `entry`, "module:function", with those config keys.

    Wildcards are filled into the keys; `uses` and any argument may be a function of them.
    `uses` lists modules that the step imports by name, which the digest cannot discover.
    `seconds` is about how long the job takes, for the progress bar.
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

    return {"command": RUNNER, "seconds": seconds, "step": describe, "files": file_arguments}
