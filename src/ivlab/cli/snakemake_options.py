"""Parse the options that go to Snakemake, with short errors and without running anyone's code."""

import argparse
import difflib
import io
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path

from ivlab.errors import InputError, warn
from ivlab.pipeline.config.schema import load_config, read_overrides

# Snakemake reads a profile from here, in the current folder, without being asked to.
UNASKED_PROFILES = ("default", "profiles/default")

# The exit status with which argparse refuses a command line.
USAGE_ERROR = 2


def parse(
    words: list[str], our_parser: argparse.ArgumentParser, verbose: bool
) -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    """Snakemake's parser and its reading of the words.

    Snakemake would run a config that is a template, so each is first read as plain data, which
    refuses one. A profile is code too. A dry run therefore reads only those that the user names.

    Args:
        words: The command line, without the program's name.
        our_parser: The parser of the ivlab command, whose flags a mistyped one may have meant.
        verbose: Whether to pass on Snakemake's remarks about profiles.
    """
    names_a_profile = any(word.partition("=")[0] == "--workflow-profile" for word in words)
    unasked = [name for name in UNASKED_PROFILES if Path(name).exists()]

    if unasked and not names_a_profile:
        parser, arguments = _parse(["--workflow-profile=none", *words], our_parser, verbose)
        if arguments.dryrun:
            warn(
                f"A dry run does not read {unasked[0]}, since a profile can run code. If you trust "
                f"it, add `--workflow-profile {unasked[0]}`."
            )
            return parser, arguments

    return _parse(words, our_parser, verbose)


def _parse(
    words: list[str], our_parser: argparse.ArgumentParser, verbose: bool
) -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    from snakemake import cli

    remarks = io.StringIO()
    try:
        with redirect_stderr(remarks):
            parser, arguments = cli.parse_args(words)
    except SystemExit as stop:
        if stop.code != USAGE_ERROR:
            raise

        _usage, _, reason = remarks.getvalue().strip().rpartition(": error: ")
        suggestions = _suggestions(words, [our_parser, cli.get_argument_parser()])
        our_parser.error(" ".join([f"{reason}.", *suggestions]))

    if verbose:
        print(remarks.getvalue(), end="", file=sys.stderr)

    _check_settings(arguments)
    return parser, arguments


def _check_settings(arguments: argparse.Namespace) -> None:
    """Read the settings before Snakemake does, which has no limits and no plain errors."""
    from snakemake.common.configfile import load_configfile

    doubts: list[str] = []
    read_overrides(arguments.config or [], doubts)

    for name in arguments.configfile or []:
        load_config(Path(name), doubts)
        try:
            load_configfile(name)
        except UnicodeError:
            raise InputError(f"Snakemake reads only UTF-8. Save {name} in that encoding.") from None
        except Exception as error:  # its parser fails in many ways, as on the date 2020-13-01
            raise InputError(
                f"Snakemake cannot read {name} ({error}). Indent with spaces, and put any "
                "unusual value in quotation marks."
            ) from None

    for doubt in dict.fromkeys(doubts):
        warn(doubt)


def _suggestions(words: list[str], parsers: list[argparse.ArgumentParser]) -> Iterator[str]:
    """A question for each flag that no parser knows, but that resembles a known one."""
    known_flags: list[str] = []
    for parser in parsers:
        known_flags.extend(parser._option_string_actions)

    for word in words:
        flag = word.partition("=")[0]
        if flag.startswith("--") and flag not in known_flags:
            for match in difflib.get_close_matches(flag, known_flags, n=1):
                yield f"Did you mean {match}?"
