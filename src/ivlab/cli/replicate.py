"""`ivlab replicate`: the workflow, from any folder."""

import argparse
import gc
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from ivlab import __version__
from ivlab.artifacts.project import PROJECT
from ivlab.cli import snakemake_options
from ivlab.errors import InputError, IvlabError
from ivlab.pipeline.config.run import TARGETS
from ivlab.pipeline.runner import progress, shared_pages, unused_clone

YAML_SUFFIXES = (".yaml", ".yml")

# Snakemake logs this before it reads the Snakefile, which quietens the rest.
PREAMBLE = "Assuming unrestricted shared filesystem"


def add_workflow_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `run_workflow` reads."""
    parser.add_argument("--version", action="version", version=f"ivlab {__version__}")
    parser.add_argument("--slurm", action="store_true", help="send the simulations to Slurm")
    parser.add_argument("--verbose", action="store_true", help="show Snakemake's own output")

    # Snakemake keeps only the last of a repeated option, so these are gathered here.
    several: dict = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--configfile", "--configfiles", help="settings of your own", **several)
    parser.add_argument("--config", "-C", metavar="KEY=VALUE", help="single settings", **several)


def _is_target(word: str) -> bool:
    is_result = word.startswith("results/") and not word.endswith(YAML_SUFFIXES)
    return word in TARGETS or is_result


def _usual_options(configfiles: list[Path], settings: list[str], slurm: bool) -> list[str]:
    words = ["--snakefile", str(PROJECT / "Snakefile")]
    words += ["--scheduler", "greedy"]  # solving for the best batch of like jobs only adds time
    if configfiles:
        words += ["--configfile", *map(str, configfiles)]
    if settings:
        words += ["--config", *settings]

    # These come last, to keep the targets apart from the lists above. A user's own option comes
    # later still, and wins.
    if slurm:
        words += ["--profile", str(PROJECT / "profiles/slurm")]
    else:
        words += ["--cores", "all"]
    return words


def run_workflow(
    parser: argparse.ArgumentParser,
    options: argparse.Namespace,
    base_configfiles: list[Path],
    other_words: list[str],
) -> int:
    """Run Snakemake in this process.

    Args:
        parser: The command's parser, which reports a mistyped option.
        options: The parsed flags of `add_workflow_flags`.
        base_configfiles: Config files to apply before those of --configfile.
        other_words: Targets and Snakemake's own options, which are passed on as they are.
    """
    if sys.platform == "win32":
        raise InputError("The workflow does not run on Windows. Use WSL. The methods do run here.")
    if options.slurm and not find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("--slurm needs Snakemake's plugin: install ivlab with its extra, [slurm].")

    # argparse takes a target that follows --configfile or --config for one more of its values.
    targets = [word for word in options.configfile + options.config if _is_target(word)]
    settings = [word for word in options.config if not _is_target(word)]
    user_configfiles = [Path(word) for word in options.configfile if not _is_target(word)]

    configfiles = base_configfiles + user_configfiles
    usual_options = _usual_options(configfiles, settings, options.slurm)
    words = [*usual_options, *targets, *other_words]
    sys.argv = ["snakemake", *words]

    # To search for garbage would be a fifth of the time of these imports. `Driver` resumes it.
    gc.disable()
    from snakemake import cli, exceptions, logging

    if not options.verbose:
        os.environ[progress.SWITCH] = "1"
        logging.logger.addFilter(lambda record: not str(record.msg).startswith(PREAMBLE))

    try:
        snakemakes_parser, arguments = snakemake_options.parse(words, parser, options.verbose)
        unused_clone.warn_if_edited(configfiles)
        succeeded = cli.args_to_api(arguments, snakemakes_parser)
    except IvlabError:
        raise
    except Exception as error:
        exceptions.print_exception(error)
        return 1
    finally:
        gc.enable()

    return 0 if succeeded else 1


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab replicate",
        usage="ivlab replicate [--quick] [TARGET ...] [options]",
        description="Recompute the papers into results/ in this folder. A TARGET is one of "
        f"{', '.join(TARGETS)}, or a file. Other options go to Snakemake, after the targets.",
        epilog="example: ivlab replicate --quick beyhum --cores 4 --config seed=7",
        allow_abbrev=False,
    )
    parser.add_argument("--quick", action="store_true", help="a twentieth of the replications")
    parser.add_argument(
        "--pages",
        action="store_true",
        help="only renew the report, from each paper's results under the config that it has here",
    )
    add_workflow_flags(parser)
    options, other_words = parser.parse_known_args(arguments)

    if options.pages:
        has_targets = any(_is_target(word) for word in other_words)
        if options.quick or options.config or options.configfile or has_targets:
            parser.error("--pages takes no targets and no settings")
        os.environ[shared_pages.SWITCH] = "1"
        other_words = [*map(str, shared_pages.targets()), *other_words]

    base_configfiles = [PROJECT / "config/quick.yaml"] if options.quick else []
    return run_workflow(parser, options, base_configfiles, other_words)
