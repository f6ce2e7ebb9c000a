"""`ivlab simulate`: the simulations that a config defines."""

import argparse
from contextlib import suppress
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import PACKAGE, load_yaml, locate
from ivlab.cli.replicate import add_workflow_flags, run_workflow
from ivlab.errors import InputError, IvlabError
from ivlab.pipeline.config.run import QUICK, Run


def _write_example() -> None:
    folder = PACKAGE / "simulations/example"
    files = {Path(name): (folder / name).read_bytes() for name in ("design.py", "simulation.yaml")}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} is here already. Move it away, or use an empty folder.")
    for path, content in files.items():
        write_atomically(path, content)
    print("Wrote design.py and simulation.yaml. Now run:\n  ivlab simulate simulation.yaml")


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
    given, rest = parser.parse_known_args(arguments)
    if given.example:
        if arguments != ["--example"]:
            parser.error("--example takes no other arguments")
        _write_example()
        return 0
    # Snakemake's options have values of their own, so a config is known by its place or its name.
    leading = [word for word in rest[:1] if not word.startswith("-")]
    named = leading + [word for word in rest[len(leading) :] if word.endswith((".yaml", ".yml"))]
    files = list(map(Path, named))
    if not files + given.configfile:
        parser.error("name a CONFIG, or start from --example")
    if not any(load_yaml(Path(path)).get("simulations") for path in files + given.configfile):
        raise InputError("The config has no `simulations:`. See `ivlab simulate --example`.")
    # A quick run of the papers in this folder stays current. Its settings touch no simulation.
    with suppress(IvlabError):  # that run's own config may be broken by now
        if QUICK in Run.latest().configfiles:
            files.insert(0, locate(QUICK))
    return run_workflow(given, files, ["simulations", *(x for x in rest if x not in named)])
