"""Keeping text as text in LaTeX and in spreadsheets."""

import re

import pandas as pd

NEGATIVE = r"-[\d.]+(e[-+]\d+)?( \([\d.]+(e[-+]\d+)?\))?"  # perhaps with its standard error
LATEX = str.maketrans(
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
    return text.translate(LATEX)


def _inert(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and not re.fullmatch(NEGATIVE, str(value)) else value


def csv(frame: pd.DataFrame) -> str:
    """CSV in which an apostrophe precedes any text that a spreadsheet would run as a formula."""
    return frame.rename(columns=_inert).map(_inert).to_csv(index=False, lineterminator="\n")
