"""The commands that run one method on one file.

A command reads the file, calls the method's public function and prints the result. Most flags are
made from that function's signature by `flags.add_flags`. Those for the target of `mte`, and those
that say what to report, are written out here.
"""

import argparse
import inspect
import re
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import ivlab
from ivlab.artifacts.files import write_atomically
from ivlab.cli import flags
from ivlab.cli.examples import EXAMPLES, write_example
from ivlab.cli.printing import CONFIDENCE_LEVEL, FrameArguments, print_result, recorded_warnings
from ivlab.errors import InputError
from ivlab.inputs.expressions import filter_rows
from ivlab.methods.results import Result
from ivlab.reading import folded, mentioned_in
from ivlab.reading.table import read_rows, read_table

METHODS = {
    "linear": "linear_iv",
    "sieve": "sieve_iv",
    "spline": "spline_iv",
    "spectral": "spectral_iv",
    "two-step": "two_step_iv",
    "sensitivity": "sensitivity_bounds",
    "mte": "mte_bounds",
    "penalized": "penalized_iv",
}
CURVE_COMMANDS = ("penalized", "sieve", "spline", "spectral", "sensitivity")
FUNCTIONAL_COMMANDS = ("penalized", "sieve")  # these have an average slope and contrasts
SEVERAL_X_COMMANDS = ("penalized", "sieve")  # their curves may have several regressors
WITHOUT_AUTOMATIC_FLAG = ("limits", "target", "at", "allow_empty")
COLUMN_LISTS = ("x", "z", "controls", "absorb")
PLOT_FORMATS = (".png", ".pdf", ".svg")

TARGET_HELP = "ate, att or atu; late, with --start and --end; genlate, with --u; prte, with --shift"
FLAGS_OF_TARGET = {"late": {"start", "end"}, "genlate": {"u"}, "prte": {"shift"}}

# An option of `read_table`, as its error messages quote it.
READER_OPTION = re.compile(r"`(sheet|header_row|delimiter|decimal|encoding|missing|text)`")


class CommandParser(NamedTuple):
    """A command's parser, and which of its flags are arguments of the method and of the reader."""

    parser: argparse.ArgumentParser
    method_names: list[str]
    reader_names: list[str]


def _add_target_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--target", default="ate", help=f"{TARGET_HELP} [ate]")
    for flag in ("start", "end", "given"):
        group.add_argument(
            f"--{flag}",
            default=[],
            type=flags.setting,
            metavar="COLUMN=VALUE",
            help=f"The target's {flag}.",
            **flags.SEVERAL,
        )
    group.add_argument("--u", nargs=2, type=float, metavar=("LOW", "HIGH"), help="For genlate.")
    group.add_argument("--shift", type=float, help="What a policy adds to the propensity.")


def _add_output_flags(group: argparse._ArgumentGroup, command: str) -> None:
    group.add_argument("--format", choices=["text", "csv", "json"], default="text")
    group.add_argument("--plot", metavar="FILE", type=Path, help="Save a .png, .pdf or .svg.")

    if command in CURVE_COMMANDS:
        at_help = "Where to report the curve."
        if command in SEVERAL_X_COMMANDS:
            at_help += " With several x, a point is written as 5,0."
        group.add_argument(
            "--at",
            default=[],
            nargs="+",
            action="extend",
            type=flags.numbers,
            metavar="X",
            help=at_help,
        )
        group.add_argument("--derivative", type=int, default=0, help="Report this derivative.")

    if command in FUNCTIONAL_COMMANDS:
        group.add_argument(
            "--average-slope", action="store_true", help="Report the mean of the curve's slope."
        )
        group.add_argument(
            "--contrast",
            default=[],
            nargs=2,
            action="append",
            type=flags.number_or_word,
            metavar=("A", "B"),
            help="Report the curve at B less the curve at A. It may be given several times.",
        )
        group.add_argument(
            "--wrt", metavar="COLUMN", help="The x that varies in a derivative, slope or contrast."
        )

    if command == "sensitivity":
        for flag in ("falls", "rises"):
            purpose = f"Report the largest b at which the curve surely {flag} from A to B."
            group.add_argument(f"--{flag}", nargs=2, type=float, metavar=("A", "B"), help=purpose)


def _command_parser(command: str) -> CommandParser:
    function = getattr(ivlab, METHODS[command])
    first_paragraph = (inspect.getdoc(function) or "").split("\n\n")[0]

    parser = argparse.ArgumentParser(
        f"ivlab {command}",
        usage=f"ivlab {command} FILE --y COLUMN ... [options]",
        description=first_paragraph,
        epilog=f"example:\n  ivlab {command} {EXAMPLES[command]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("file", metavar="FILE", help="Text, Parquet, Stata, Excel, R and more.")
    parser.add_argument(
        "--example", action="store_true", help="Alone: write the example's simulated file here."
    )

    method = parser.add_argument_group(f"arguments of ivlab.{METHODS[command]}")
    method_names = flags.add_flags(method, function, without=WITHOUT_AUTOMATIC_FLAG)
    if command == "mte":
        _add_target_flags(method)

    reading = parser.add_argument_group("reading the file")
    reading.add_argument("--where", metavar="CONDITION", help="Keep these rows, as in 'age > 30'.")
    reader_names = flags.add_flags(reading, read_table)

    _add_output_flags(parser.add_argument_group("output"), command)
    return CommandParser(parser, method_names, reader_names)


def _values_given(options: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    """The values of those of the named flags that are on the command line."""
    return {name: getattr(options, name) for name in names if name in options}


def _as_flag(option: re.Match[str]) -> str:
    return f"--{option[1].replace('_', '-')}"


def _read_data(
    options: argparse.Namespace, arguments: list[str], reader_names: list[str]
) -> pd.DataFrame:
    """The rows of the file that satisfy --where.

    Only columns that the command line mentions are parsed, so a bad cell in another does no harm.
    """
    flag_values = [re.sub(r"^--[\w-]+", "", word) for word in arguments if word != options.file]
    reader_options = _values_given(options, reader_names)

    try:
        data = read_rows(options.file, mentioned_in(flag_values), **reader_options)
    except InputError as error:
        raise InputError(READER_OPTION.sub(_as_flag, str(error))) from None

    if options.where:
        return filter_rows(data, options.where, "--where")
    return data


def _mte_target(
    options: argparse.Namespace,
) -> "str | ivlab.Late | ivlab.GeneralizedLate | ivlab.Policy":
    """The `target` argument of `mte_bounds`, from --target and the flags that go with it."""
    subgroup = dict(options.given)
    needed = FLAGS_OF_TARGET.get(options.target, set())
    present = {
        flag for flag in ("start", "end", "u", "shift") if getattr(options, flag) not in (None, [])
    }
    if present != needed or (subgroup and not needed):
        raise InputError(f"--target is {TARGET_HELP}. Only the last three take --given.")

    if options.target == "late":
        return ivlab.Late(dict(options.start), dict(options.end), subgroup)
    if options.target == "genlate":
        low, high = options.u
        return ivlab.GeneralizedLate(low, high, subgroup)
    if options.target == "prte":
        return ivlab.Policy(lambda propensity: propensity + options.shift, given=subgroup)
    return options.target


def _outside_brackets(word: str) -> list[str]:
    """The parts of a word between the commas that are outside parentheses and backticks."""
    parts: list[str] = []
    for piece in word.split(","):
        last = parts[-1] if parts else ""
        is_inside = last.count("(") > last.count(")") or last.count("`") % 2 == 1
        if is_inside:
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def _split_at_commas(words: list[str], data: pd.DataFrame) -> list[str]:
    """The columns that some words name. "a,b" names two, unless one column has that name.

    A comma inside a term's parentheses or backticks separates nothing.
    """
    columns = []
    for word in words:
        if word in data:
            columns.append(word)
        else:
            columns.extend(_outside_brackets(word))
    return columns


def _method_arguments(
    command: str, options: argparse.Namespace, names: list[str], data: pd.DataFrame
) -> dict[str, Any]:
    """The keyword arguments of the method's function."""
    keywords = _values_given(options, names)
    for role in COLUMN_LISTS:
        if role in keywords:
            keywords[role] = _split_at_commas(keywords[role], data)

    # One value is the penalty itself or a rule's name, and not a list to choose from.
    if len(keywords.get("penalty", [])) == 1:
        keywords["penalty"] = keywords["penalty"][0]

    if command == "mte":
        from ivlab.methods.mte.formulas import require_plain_formulas  # formulaic is slow to load

        require_plain_formulas(keywords)
        keywords["target"] = _mte_target(options)
    if command == "sensitivity":
        keywords["allow_empty"] = True  # the confidence intervals are of use even then
    return keywords


def _points(words: list[list[float | str]], regressors: list[str]) -> list | None:
    """The points of --at: numbers or, with several regressors, lists with a number for each.

    Args:
        words: For each word after --at, the values that its commas separate.
        regressors: The columns of x, if the method takes several.
    """
    coordinates = []
    for word in words:
        coordinates.extend(word)

    if not coordinates:
        return None
    dimension = len(regressors)
    if dimension <= 1:
        return coordinates

    # Either every word is a whole point, or every word is one coordinate.
    word_lengths = {len(word) for word in words}
    if len(coordinates) % dimension or word_lengths not in ({1}, {dimension}):
        raise InputError(f"--at: write each point as {','.join(regressors)}, in that order.")

    starts = range(0, len(coordinates), dimension)
    return [coordinates[start : start + dimension] for start in starts]


def _frame_arguments(
    command: str, options: argparse.Namespace, regressors: list[str]
) -> FrameArguments:
    """What is to be reported. `regressors` are the columns of x, if the method takes several."""
    if command == "mte":
        return {"level": CONFIDENCE_LEVEL}
    if command not in CURVE_COMMANDS:
        return {}

    request: FrameArguments = {
        "at": _points(options.at, regressors),
        "derivative": options.derivative,
    }
    if command == "sensitivity":
        request["level"] = CONFIDENCE_LEVEL

    wrt = getattr(options, "wrt", None)
    has_functional = command in FUNCTIONAL_COMMANDS and (options.average_slope or options.contrast)
    if has_functional and len(regressors) > 1 and not wrt:
        raise InputError(f"Name the x that varies with --wrt: one of {', '.join(regressors)}.")

    if wrt:
        same_name = (name for name in regressors if folded(name) == folded(wrt))
        request["wrt"] = next(same_name, wrt)
        if not has_functional:  # --wrt alone asks for the first derivative
            request["derivative"] = options.derivative or 1
    elif len(regressors) > 1 and options.derivative:
        raise InputError(f"--derivative: name one of {', '.join(regressors)} with --wrt.")
    return request


def _save_plot(result: Result, path: Path) -> None:
    from ivlab.report.style import panels

    figure, (ax,) = panels()
    result.plot(ax)

    image = BytesIO()
    figure.savefig(image, format=path.suffix.removeprefix(".").lower(), dpi=150)
    write_atomically(path, image.getvalue())


def main(command: str, arguments: list[str]) -> int:
    if arguments == ["--example"]:
        write_example(command)
        return 0

    parser, method_names, reader_names = _command_parser(command)
    if "--example" in arguments:
        parser.error("--example takes no other arguments")
    options = parser.parse_args([flags.protect_negative(word) for word in arguments])
    if options.plot and options.plot.suffix.lower() not in PLOT_FORMATS:
        raise InputError("--plot must end in .png, .pdf or .svg.")

    data = _read_data(options, arguments, reader_names)
    keywords = _method_arguments(command, options, method_names, data)
    regressors = keywords.get("x", []) if command in SEVERAL_X_COMMANDS else []
    request = _frame_arguments(command, options, regressors)

    method = getattr(ivlab, METHODS[command])
    with recorded_warnings() as warned:
        result = method(data, **keywords)
        print_result(result, options, request, warned)

    if options.plot:
        _save_plot(result, options.plot)
    return 0
