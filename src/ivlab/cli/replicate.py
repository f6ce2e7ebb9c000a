"""`ivlab replicate`: the workflow, from any folder."""

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from ivlab.artifacts.project import PROJECT, load_yaml
from ivlab.errors import InputError
from ivlab.pipeline.audit.status import TARGETS
from ivlab.pipeline.runner.progress import SWITCH

PREAMBLE = "Assuming unrestricted shared filesystem"


def add_workflow_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--slurm", action="store_true", help="send the simulations to Slurm")
    parser.add_argument("--verbose", action="store_true", help="show Snakemake's own output")
    # Snakemake keeps only the last of a repeated option, so these are gathered here.
    several: dict = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--configfile", "--configfiles", help="settings of your own", **several)
    parser.add_argument("--config", "-C", metavar="KEY=VALUE", help="single settings", **several)


def _is_target(word: str) -> bool:
    return word in TARGETS or (word.startswith("results/") and not word.endswith((".yaml", ".yml")))


def run_workflow(given: argparse.Namespace, files: list[Path], rest: list[str]) -> int:
    """Run Snakemake. `files` come before the user's config files."""
    if sys.platform == "win32":
        raise InputError("The workflow does not run on Windows. Use WSL. The methods do run here.")
    if given.slurm and not find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("--slurm needs Snakemake's plugin: install ivlab with its extra, [slurm].")
    targets = list(filter(_is_target, given.configfile + given.config))
    files = files + [Path(word) for word in given.configfile if not _is_target(word)]
    settings = [word for word in given.config if not _is_target(word)]
    for path in files:
        load_yaml(path)  # for a plainer message than Snakemake's
    words = ["snakemake", "--snakefile", PROJECT / "Snakefile"]
    words += ["--scheduler", "greedy"]  # solving for the best batch of like jobs only adds time
    words += ["--configfile", *files] if files else []
    words += ["--config", *settings] if settings else []
    # The last of each option wins, and this one also keeps the targets apart from the files.
    words += ["--profile", PROJECT / "profiles/slurm"] if given.slurm else ["--cores", "all"]
    sys.argv = [*map(str, words), *targets, *rest]
    from snakemake import cli, logging

    if not given.verbose:
        os.environ[SWITCH] = "1"
        logging.logger.addFilter(lambda record: not str(record.msg).startswith(PREAMBLE))
    return cli.main()


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab replicate",
        usage="ivlab replicate [--quick] [TARGET ...] [options]",
        description=f"Recompute the papers into results/ in this folder. A TARGET is one of "
        f"{', '.join(TARGETS)}, or a file. Other options go to Snakemake, after the targets.",
        epilog="example: ivlab replicate --quick beyhum --cores 4 --config seed=7",
        allow_abbrev=False,
    )
    parser.add_argument("--quick", action="store_true", help="a twentieth of the replications")
    add_workflow_flags(parser)
    given, rest = parser.parse_known_args(arguments)
    return run_workflow(given, [PROJECT / "config/quick.yaml"] * given.quick, rest)
