"""The `ivlab` command. Each subcommand's module is imported only when it is asked for."""

import argparse
import os
import sys
import warnings
from importlib import import_module

from ivlab import __version__
from ivlab.errors import IvlabError, IvlabWarning

COMMANDS = {
    "replicate": ("replicate", "recompute the papers, and run your own studies"),
    "audit": ("audit", "check every result, or trace one to its origins"),
    "replay": ("replay", "redo one replication of a simulation"),
    "compare": ("compare", "say whether two runs agree"),
    "archive": ("archive", "write a replication package"),
    "simulate": ("simulate", "run your own Monte Carlo"),
    "penalized": ("estimate", "a curve with a credible band: the one to try first"),
    "sieve": ("estimate", "a curve with uniform confidence bands"),
    "spline": ("estimate", "a smooth curve, optionally monotone"),
    "spectral": ("estimate", "a curve that the instrument need not fully identify"),
    "two-step": ("estimate", "the best linear approximation, with Hausman tests"),
    "sensitivity": ("estimate", "bounds on a curve if the instrument is slightly invalid"),
    "mte": ("estimate", "bounds on the effect of a binary treatment"),
}
FOR_DEBUGGING = "To look around, run the same as: python -P -m pdb -c continue -m ivlab replay ..."


def _show(message: Warning | str, category: type[Warning], *details: object) -> None:
    print(f"ivlab: warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    listing = "\n".join(f"  {name:12} {purpose}" for name, (_, purpose) in COMMANDS.items())
    parser = argparse.ArgumentParser(
        "ivlab",
        usage="ivlab COMMAND [options]",
        description=f"Nonparametric instrumental variables.\n\ncommands:\n{listing}",
        epilog="Each command has a --help of its own, with an example.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ivlab {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    command = parser.parse_args(arguments[:1] or ["--help"]).command
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="always", category=IvlabWarning):
            warnings.showwarning = _show  # type: ignore[assignment]
            status = import_module(f"ivlab.cli.{COMMANDS[command][0]}").main(command, arguments[1:])
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (IvlabError, OSError) as error:
        if FOR_DEBUGGING in getattr(error, "__notes__", []):
            raise
        print(f"ivlab: error: {error}", file=sys.stderr)
    except MemoryError:
        print("ivlab: error: Out of memory. Use fewer rows or columns.", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 1
