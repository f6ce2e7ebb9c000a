"""Keeping text as text in LaTeX and in spreadsheets."""

import re

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@")
UNSIGNED_NUMBER = r"[\d.]+(e[-+]\d+)?"
# Such as "-0.5", or "-0.5 (0.1)" with its standard error. It only looks like a formula.
NEGATIVE_ESTIMATE = rf"-{UNSIGNED_NUMBER}( \({UNSIGNED_NUMBER}\))?"

LATEX_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a line break, LaTeX reads a bracket or a star as an option
        "*": "{*}",
        "ρ": r"$\rho$",
        "γ": r"$\gamma$",
        "λ": r"$\lambda$",
        "π": r"$\pi$",
        "τ": r"$\tau$",
        "ε": r"$\varepsilon$",
        "∞": r"$\infty$",
        "²": r"$^2$",
    }
)


def latex(text: str) -> str:
    """LaTeX source that prints this text as it stands."""
    return text.translate(LATEX_ESCAPES)


def _without_formula(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(FORMULA_STARTS) and not re.fullmatch(NEGATIVE_ESTIMATE, value):
        return f"'{value}"
    return value


def csv(frame: pd.DataFrame) -> str:
    """CSV in which an apostrophe precedes any text that a spreadsheet would run as a formula."""
    escaped = frame.rename(columns=_without_formula).map(_without_formula)
    return escaped.to_csv(index=False, lineterminator="\n")
