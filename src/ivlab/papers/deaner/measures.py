"""Quantities that both the scores and the findings read off the stored tables."""

import numpy as np
import pandas as pd


def b_by_tau(table: pd.DataFrame) -> pd.Series:
    """The calibrated b for each tau, from the envelopes or the panels."""
    return table.groupby("tau").b.first()


def set_widths(envelopes: pd.DataFrame, scale: str) -> pd.DataFrame:
    """The upper envelope less the lower one, with a row per (tau, x) and a column per c."""
    rows = envelopes[envelopes.curvature_scale == scale]
    rows = rows.assign(width=rows.upper - rows.lower)
    return rows.pivot(index=["tau", "x"], columns="c", values="width")


def excess_width(
    envelopes: pd.DataFrame, horowitz: pd.DataFrame, scale: str, tau: float
) -> pd.Series:
    """By c, the mean width over x of the direct interval, less that of the identified set.

    The scorecard and the findings both ask that this be positive in every panel.
    """
    direct_width = 2 * b_by_tau(envelopes)[tau] * horowitz.reach_per_b.mean()
    widths = set_widths(envelopes, scale).loc[tau]
    return direct_width - widths.loc[horowitz.x].mean()


def largest_curvature(horowitz: pd.DataFrame, scale: str) -> float:
    """The maximum of |h''| for the series estimate, on this scale."""
    raw = horowitz.curvature.abs().max()
    return raw * np.ptp(horowitz.x) ** 2 if scale == "unit" else raw


def is_stand_in(horowitz: pd.DataFrame) -> bool:
    """Whether the table is of the ridged stand-in. Those stored without the column all are."""
    return "stand_in" not in horowitz or bool(horowitz.stand_in.any())


def estimate_name(horowitz: pd.DataFrame) -> str:
    """What to call the series estimate, at the start of a sentence or in a legend."""
    return "The ridged stand-in" if is_stand_in(horowitz) else "Horowitz's estimate"
