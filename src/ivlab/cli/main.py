"""The `ivlab` command. Each subcommand's module is imported only when it is asked for.

Such a module has a function `main(command, arguments)`, which returns the exit status. Errors and
warnings are turned into single lines here, so that no command needs to do that itself.
"""

import argparse
import os
import sys
import warnings
from importlib import import_module
from typing import NamedTuple

from ivlab import __version__
from ivlab.errors import IvlabError, IvlabWarning


class Command(NamedTuple):
    """The module of `ivlab.cli` that runs a subcommand, and its line in the help."""

    module: str
    purpose: str


COMMANDS = {
    "replicate": Command("replicate", "recompute the papers, and run your own studies"),
    "audit": Command("audit", "check every result, or show where one file came from"),
    "trace": Command("trace", "follow one number back to its draws or its data"),
    "replay": Command("replay", "redo one replication of a simulation"),
    "compare": Command("compare", "say whether two runs agree"),
    "archive": Command("archive", "write a replication package"),
    "simulate": Command("simulate", "run your own Monte Carlo"),
    "linear": Command("estimate", "linear IV: 2SLS, LIML or UJIVE, with tests of the instruments"),
    "penalized": Command("estimate", "a curve with a credible band: the one to try first"),
    "sieve": Command("estimate", "a curve with uniform confidence bands"),
    "spline": Command("estimate", "a smooth curve, optionally monotone"),
    "spectral": Command("estimate", "a curve that the instrument need not fully identify"),
    "two-step": Command("estimate", "the best linear approximation, with Hausman tests"),
    "sensitivity": Command("estimate", "bounds on a curve if the instrument is slightly invalid"),
    "mte": Command("estimate", "bounds on the effect of a binary treatment"),
}
INTERRUPTED = 130  # a shell's exit status for Ctrl-C

# An error that carries this note keeps its traceback.
FOR_DEBUGGING = "To look around, run the same as: python -P -m pdb -c continue -m ivlab replay ..."


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:12} {command.purpose}" for name, command in COMMANDS.items())
    parser = argparse.ArgumentParser(
        "ivlab",
        usage="ivlab COMMAND [options]",
        description=f"Nonparametric instrumental variables.\n\ncommands:\n{listing}",
        epilog="Each command has a --help of its own, with an example.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ivlab {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    return parser


def _show_warning(message: Warning | str, category: type[Warning], *details: object) -> None:
    print(f"ivlab: warning: {message}", file=sys.stderr)


def _run(command: str, arguments: list[str]) -> int:
    with warnings.catch_warnings(action="always", category=IvlabWarning):
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        module = import_module(f"ivlab.cli.{COMMANDS[command].module}")
        status = module.main(command, arguments)

    sys.stdout.flush()  # so that a closed pipe shows now, while it can still be caught
    return status


def main(arguments: list[str] | None = None) -> int:
    """Run a command line, by default this process's own, and return the exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    command = _parser().parse_args(arguments[:1] or ["--help"]).command

    # A column's name may have characters that the terminal's encoding lacks.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")

    try:
        return _run(command, arguments[1:])
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python flushes again at exit, so give it
        # somewhere to write.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (IvlabError, OSError) as error:
        if FOR_DEBUGGING in getattr(error, "__notes__", []):
            raise
        print(f"ivlab: error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("ivlab: error: Out of memory. Use fewer rows or columns.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
