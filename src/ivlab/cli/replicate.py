"""`ivlab replicate`: the workflow, from any folder."""

import argparse
import os
import sys
from importlib.util import find_spec

from ivlab.artifacts.project import PROJECT
from ivlab.errors import InputError


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab replicate",
        usage="ivlab replicate [--quick] [TARGET ...] [options]",
        description="Recompute the papers into results/ in this folder. A TARGET is deaner, "
        "beyhum, escanciano, mogstad, babii, sieve, studies or a file; by default, all. Other "
        "options go to Snakemake, after the targets.",
        epilog="example: ivlab replicate --quick beyhum --cores 4 --config seed=7",
        allow_abbrev=False,
    )
    parser.add_argument("--quick", action="store_true", help="a twentieth of the replications")
    parser.add_argument("--slurm", action="store_true", help="send the simulations to Slurm")
    parser.add_argument(
        "--configfile", nargs="+", action="extend", default=[], help="settings of your own"
    )
    given, rest = parser.parse_known_args(arguments)
    if given.slurm and not find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("--slurm needs Snakemake's plugin: install ivlab with its extra, [slurm].")
    files = [PROJECT / "config/quick.yaml"] * given.quick + given.configfile
    words = [sys.executable, "-m", "snakemake", "--snakefile", PROJECT / "Snakefile"]
    words += ["--quiet", "rules"]
    words += ["--configfile", *files] if files else []
    # The last of each option wins, and this one also keeps the targets apart from the files.
    words += ["--profile", PROJECT / "profiles/slurm"] if given.slurm else ["--cores", "all"]
    sys.stdout.flush()
    os.execv(sys.executable, [*map(str, words), *rest])
