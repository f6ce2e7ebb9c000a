"""The commands that run one method on one file."""

import argparse
import inspect
import re
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

import ivlab
from ivlab.artifacts.files import write_atomically
from ivlab.cli import flags
from ivlab.cli.examples import EXAMPLES, write_example
from ivlab.cli.printing import LEVEL, print_result
from ivlab.errors import InputError
from ivlab.inputs.expressions import filter_rows
from ivlab.methods.results import Result
from ivlab.reading import folded, mentioned_in
from ivlab.reading.table import read_rows, read_table

METHODS = {
    "sieve": "sieve_iv",
    "spline": "spline_iv",
    "spectral": "spectral_iv",
    "two-step": "two_step_iv",
    "sensitivity": "sensitivity_bounds",
    "mte": "mte_bounds",
    "penalized": "penalized_iv",
}
CURVES = ("penalized", "sieve", "spline", "spectral", "sensitivity")
TARGET_HELP = "ate, att or atu; late, with --start and --end; genlate, with --u; prte, with --shift"


def _parser(command: str) -> tuple[argparse.ArgumentParser, list[str], list[str]]:
    name = METHODS[command]
    function = getattr(ivlab, name)
    parser = argparse.ArgumentParser(
        f"ivlab {command}",
        usage=f"ivlab {command} FILE --y COLUMN ... [options]",
        description=(inspect.getdoc(function) or "").split("\n\n")[0],
        epilog=f"example:\n  ivlab {command} {EXAMPLES[command]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("file", metavar="FILE", help="Text, Parquet, Stata, Excel, R and more.")
    parser.add_argument(
        "--example", action="store_true", help="Alone: write the example's simulated file here."
    )
    method = parser.add_argument_group(f"arguments of ivlab.{name}")
    arguments = flags.add_flags(method, function, without=["limits", "target", "at", "allow_empty"])
    if command == "mte":
        settings: dict = flags.SEVERAL | {"type": flags.setting, "metavar": "COLUMN=VALUE"}
        method.add_argument("--target", default="ate", help=f"{TARGET_HELP} [ate]")
        for flag in ("start", "end", "given"):
            method.add_argument(f"--{flag}", default=[], help=f"The target's {flag}.", **settings)
        method.add_argument(
            "--u", nargs=2, type=float, metavar=("LOW", "HIGH"), help="For genlate."
        )
        method.add_argument("--shift", type=float, help="What a policy adds to the propensity.")
    reading = parser.add_argument_group("reading the file")
    reading.add_argument("--where", metavar="CONDITION", help="Keep these rows, as in 'age > 30'.")
    options = flags.add_flags(reading, read_table)
    output = parser.add_argument_group("output")
    output.add_argument("--format", choices=["text", "csv", "json"], default="text")
    output.add_argument("--plot", metavar="FILE", type=Path, help="Save a .png, .pdf or .svg.")
    if command in CURVES:
        points: dict = {"nargs": "+", "action": "extend", "type": flags.numbers, "metavar": "X"}
        several = " With several x, a point is written as 5,0." * (command == "sieve")
        output.add_argument(
            "--at", default=[], help=f"Where to report the curve.{several}", **points
        )
        output.add_argument("--derivative", type=int, default=0, help="Report this derivative.")
    if command == "sieve":
        output.add_argument("--wrt", metavar="COLUMN", help="Differentiate with respect to this x.")
    if command == "sensitivity":
        for flag in ("falls", "rises"):
            purpose = f"Report the largest b at which the curve surely {flag} from A to B."
            output.add_argument(f"--{flag}", nargs=2, type=float, metavar=("A", "B"), help=purpose)
    return parser, arguments, options


def _target(given: argparse.Namespace) -> Any:
    kind, rows = given.target, dict(given.given)
    needs = {"late": ["start", "end"], "genlate": ["u"], "prte": ["shift"]}.get(kind, [])
    present = [
        flag for flag in ("start", "end", "u", "shift") if vars(given)[flag] not in (None, [])
    ]
    if present != needs or (rows and not needs):
        raise InputError(f"--target is {TARGET_HELP}. Only the last three take --given.")
    if kind == "late":
        return ivlab.Late(dict(given.start), dict(given.end), rows)
    if kind == "genlate":
        return ivlab.GeneralizedLate(given.u[0], given.u[1], rows)
    return ivlab.Policy(lambda p: p + given.shift, given=rows) if kind == "prte" else kind


def _data(given: argparse.Namespace, arguments: list[str], options: dict) -> pd.DataFrame:
    values = [
        re.sub(r"^--[\w-]+", "", argument) for argument in arguments if argument != given.file
    ]
    try:
        data = read_rows(given.file, mentioned_in(values), **options)
    except InputError as error:
        as_flag = re.compile(r"`(sheet|header_row|delimiter|decimal|encoding|missing|text)`")
        raise InputError(as_flag.sub(lambda m: f"--{m[1].replace('_', '-')}", str(error))) from None
    return filter_rows(data, given.where, "--where") if given.where else data


def _save_plot(result: Result, path: Path) -> None:
    from ivlab.report.style import panels

    figure, (ax,) = panels()
    result.plot(ax)
    image = BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, image.getvalue())


def _asked(command: str, given: argparse.Namespace, regressors: list[str]) -> dict[str, Any]:
    """What is to be reported, as arguments of `to_frame`."""
    if command not in CURVES:
        return {"level": LEVEL} if command == "mte" else {}
    at: Any = [number for point in given.at for number in point]
    if (count := len(regressors)) > 1 and at:
        if len(at) % count or {len(point) for point in given.at} not in ({1}, {count}):
            raise InputError(f"--at: write each point as {','.join(regressors)}, in that order.")
        at = [at[start : start + count] for start in range(0, len(at), count)]
    asked = {"at": at or None, "derivative": given.derivative}
    if command == "sensitivity":
        asked["level"] = LEVEL
    if wrt := vars(given).get("wrt"):
        asked["wrt"] = next((name for name in regressors if folded(name) == folded(wrt)), wrt)
        asked["derivative"] = given.derivative or 1
    elif count > 1 and given.derivative:
        raise InputError(f"--derivative: name one of {', '.join(regressors)} with --wrt.")
    return asked


def main(command: str, arguments: list[str]) -> int:
    if arguments == ["--example"]:
        write_example(command)
        return 0
    parser, names, options = _parser(command)
    if "--example" in arguments:
        parser.error("--example takes no other arguments")
    given = parser.parse_args(list(map(flags.as_value, arguments)))
    if given.plot and given.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("--plot must end in .png, .pdf or .svg.")
    data = _data(
        given, arguments, {name: getattr(given, name) for name in options if name in given}
    )
    chosen = {name: getattr(given, name) for name in names if name in given}
    for role in {"x", "z", "controls", "absorb"} & set(chosen):
        parts = ([name] if name in data else name.split(",") for name in chosen[role])
        chosen[role] = [name for part in parts for name in part]
    if len(chosen.get("penalty", [])) == 1:
        chosen["penalty"] = chosen["penalty"][0]
    if command == "mte":
        chosen["target"] = _target(given)
    if command == "sensitivity":
        chosen["allow_empty"] = True
    asked = _asked(command, given, chosen.get("x", []) if command == "sieve" else [])
    result = getattr(ivlab, METHODS[command])(data, **chosen)
    print_result(result, given, asked)
    if given.plot:
        _save_plot(result, given.plot)
    return 0
