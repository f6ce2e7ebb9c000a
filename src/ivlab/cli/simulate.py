"""`ivlab simulate`: the simulations that a config defines."""

import argparse
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import PACKAGE, load_yaml
from ivlab.cli.replicate import YAML_SUFFIXES, add_workflow_flags, run_workflow
from ivlab.errors import InputError
from ivlab.pipeline.runner import fork_server

EXAMPLE_FILES = ("design.py", "simulation.yaml")

# What the jobs of any simulation import. The fork server does so while Snakemake starts.
STEP_MODULES = [
    f"ivlab.simulations.{name}" for name in ("check", "chunk", "summary", "figures", "page")
]


def _write_example() -> None:
    """Write both files or neither, and overwrite nothing of the user's."""
    folder = PACKAGE / "simulations/example"
    contents = {Path(name): (folder / name).read_bytes() for name in EXAMPLE_FILES}

    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} is here already. Move it away, or use an empty folder.")

    for path, content in contents.items():
        write_atomically(path, content)
    print("Wrote design.py and simulation.yaml. Now run:\n  ivlab simulate simulation.yaml")


def _config_words(words: list[str]) -> list[str]:
    """Those of the words that name a config: the first, unless it is a flag, and any YAML file.

    The others may be values of Snakemake's options.
    """
    configs = []
    for position, word in enumerate(words):
        is_leading = position == 0 and not word.startswith("-")
        if is_leading or word.endswith(YAML_SUFFIXES):
            configs.append(word)
    return configs


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab simulate",
        usage="ivlab simulate CONFIG [options], or ivlab simulate --example",
        description="Run the simulations of a config into results/simulations/ in this folder. "
        "Only new work is done. Other options go to Snakemake.",
        epilog="example: ivlab simulate --example && ivlab simulate simulation.yaml --cores 4",
        allow_abbrev=False,
    )
    parser.add_argument("--example", action="store_true", help="write a working example here")
    add_workflow_flags(parser)
    options, other_words = parser.parse_known_args(arguments)

    if options.example:
        if arguments != ["--example"]:
            parser.error("--example takes no other arguments")
        _write_example()
        return 0

    configs = _config_words(other_words)
    all_configs = configs + options.configfile
    if not all_configs:
        parser.error("name a CONFIG, or start from --example")
    if not any(load_yaml(Path(name)).get("simulations") for name in all_configs):
        raise InputError("The config has no `simulations:`. See `ivlab simulate --example`.")

    configfiles = [Path(name) for name in configs]
    snakemake_words = [word for word in other_words if word not in configs]
    fork_server.launch_early(STEP_MODULES)
    return run_workflow(parser, options, configfiles, ["simulations", *snakemake_words])
