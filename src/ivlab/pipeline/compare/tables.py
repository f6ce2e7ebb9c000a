"""Whether two tables hold the same values: to rounding, or within their Monte Carlo errors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ivlab.numerics.linalg import Array

RELATIVE = 1e-6  # of the cell, as in `ivlab replay`
ABSOLUTE = 1e-9  # of the column's typical size, for what is zero but for rounding
SUMMARY = ("value", "mc_se", "replications", "failures")


@dataclass(frozen=True)
class Cell:
    """A cell that differs. The greater its `rank`, the worse."""

    rank: float
    text: str


@dataclass(frozen=True)
class Pair:
    """The rows that two tables share, in one order. `keys` name them."""

    a: pd.DataFrame
    b: pd.DataFrame
    keys: list[str]
    only: tuple[int, int]

    @property
    def columns(self) -> list[str]:
        return [name for name in self.a if name in self.b and name not in self.keys]

    def rows(self, chosen: Array) -> "Pair":
        return Pair(self.a[chosen], self.b[chosen], self.keys, self.only)

    def label(self, row: int) -> str:
        keys = [f"{key}={_shown(self.a[key].iloc[row])}" for key in self.keys]
        return ", ".join(keys if self.a.index.name is None else [f"row {self.a.index[row]}", *keys])


def _shown(value: object, digits: int = 7) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.{digits}g}"
    text = " ".join(str(value).split())
    return text if len(text) <= 100 else f"{text[:97]}..."


def is_summary(table: pd.DataFrame) -> bool:
    return all(name in table and _is_number(table[name]) for name in SUMMARY[:3])


def _is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _spelt(column: pd.Series) -> Array:
    """Keys as text, so that 1, 1.0 and "1" are one key, and rounding does not part two."""
    codes, values = pd.factorize(column if _is_number(column) else column.astype(str))
    return np.array([*(_shown(v, 10) if _is_number(column) else v for v in values), "nan"])[codes]


def paired(a: pd.DataFrame, b: pd.DataFrame, keys: Sequence[str]) -> Pair:
    """Rows are matched by their keys, and rows with equal keys in their order."""
    keys = [key for key in keys if key in a and key in b]
    if len(a) == len(b) and not any(gaps(a[key], b[key])[1].any() for key in keys):
        return Pair(a, b, keys, (0, 0))
    sides = []
    for table in (a, b):
        side = pd.DataFrame({k: _spelt(table[key]) for k, key in enumerate(keys)}, table.index)
        side["turn"] = side.groupby(list(side)).cumcount() if keys else np.arange(len(table))
        sides.append(side.assign(row=np.arange(len(table))))
    both = sides[0].merge(sides[1], on=[*range(len(keys)), "turn"])
    only = (len(a) - len(both), len(b) - len(both))
    return Pair(a.iloc[both.row_x], b.iloc[both.row_y], keys, only)


def _numbers(column: pd.Series) -> Array | None:
    """A row for each cell, which in a chunk may hold a curve. None if they are not numbers."""
    if _is_number(column):
        return column.to_numpy(float, na_value=np.nan)[:, None]
    curves = (
        [each for each in column if isinstance(each, np.ndarray)] if column.dtype == "O" else []
    )
    if not curves or curves[0].dtype.kind not in "fiu":
        return None
    values = np.full((len(column), max(map(len, curves))), np.nan)
    for row, curve in zip(values, column, strict=True):
        if isinstance(curve, np.ndarray):
            row[: len(curve)] = curve
    return values


def gaps(a: pd.Series, b: pd.Series, scale: Array | None = None) -> tuple[Array, Array]:
    """By cell: the gap relative to its size, and whether that is more than rounding.

    `scale` is another size by which each cell's rounding may be measured.
    """
    one, other = _numbers(a), _numbers(b)
    if one is None or other is None or one.shape != other.shape:
        lacking = a.isna().to_numpy(), b.isna().to_numpy()
        unequal = (_spelt(a) != _spelt(b)) & ~(lacking[0] & lacking[1])
        return unequal.astype(float), unequal
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        size = np.maximum(abs(one), abs(other))
        sizes = size[np.isfinite(size) & (size > 0)]
        size += (
            ABSOLUTE / RELATIVE * (np.quantile(sizes, 0.75, method="higher") if sizes.size else 0)
        )
        size += 0 if scale is None else np.nan_to_num(abs(scale), posinf=0)[:, None]
        same = (one == other) | (np.isnan(one) & np.isnan(other))
        gap = np.where(same, 0, np.nan_to_num(abs(one - other) / size, nan=2))
    gap = gap.max(axis=1, initial=0)
    whole = a.dtype.kind in "iu" and b.dtype.kind in "iu"
    return gap, gap > (0 if whole else RELATIVE)


def exactly(pair: Pair, columns: Iterable[str], most: int) -> tuple[float, int, list[Cell]]:
    """The largest relative gap, the number of cells beyond rounding, and the worst of those."""
    largest, count, cells = 0.0, 0, []
    for name in columns:
        a, b = pair.a[name], pair.b[name]
        # A constant's standard error is zero but for the rounding of the constant.
        scale = pair.a.value.to_numpy(float) * 1e-3 if name == "mc_se" else None
        gap, beyond = gaps(a, b, scale if is_summary(pair.a) else None)
        largest, count = max(largest, gap.max(initial=0)), count + int(beyond.sum())
        for row in np.argsort(-gap * beyond, kind="stable")[: min(most, beyond.sum())]:
            one, other = a.iloc[row], b.iloc[row]
            if isinstance(one, np.ndarray) and np.shape(one) == np.shape(other):
                point = np.nan_to_num(abs(one - other), nan=np.inf).argmax()
                one, other = one[point], other[point]
            text = f"{pair.label(row)}: {name} {_shown(one)} against {_shown(other)}"
            cells.append(Cell(gap[row], text))
    return largest, count, cells


def _fisher(hits: Array, counts: Array) -> Array:
    """Fisher's exact test of two shares: twice the smaller tail."""
    law = stats.hypergeom(counts.sum(axis=0), hits.sum(axis=0), counts[0])
    return np.minimum(2 * np.minimum(law.cdf(hits[0]), law.sf(hits[0] - 1)), 1)


def p_values(pair: Pair) -> tuple[Array, Array]:
    """For each row of two summaries: that its values agree, and that its failure rates do.

    Welch's test cries wolf if the smaller run has missed a long tail, and the pooled test if it has
    hit one, so a row gets the larger of their p-values. Shares, which claim no error at 0 or 1, get
    Fisher's test. NaN is for a row that has no standard error.
    """
    value, se, count, failures = (
        np.array(
            [t[name].to_numpy(float) if name in t else np.zeros(len(t)) for t in (pair.a, pair.b)]
        )
        for name in SUMMARY
    )
    with np.errstate(all="ignore"):
        gap, freedom = abs(value[0] - value[1]), np.maximum(count - 1, 0)
        total = (se**2).sum(axis=0)
        # A quantile's error rests on only about 2√n order statistics, and a tail's on as few.
        trusted = np.minimum(freedom, np.maximum(2 * np.sqrt(count), 9))
        welch = np.nan_to_num(total**2 / (se**4 / trusted).sum(axis=0), nan=1)
        pooled = np.where(freedom > 0, se**2 * count * freedom, 0).sum(axis=0) / freedom.sum(axis=0)
        pooled *= (1 / count).sum(axis=0)
        p = 2 * np.fmax(
            stats.t.sf(gap / np.sqrt(total), welch),
            stats.t.sf(gap / np.sqrt(pooled), trusted.sum(axis=0)),
        )
        hits, spread = value * count, value * (1 - value)
        binomial = np.isclose(se**2 * freedom, spread) | np.isclose(se**2 * count, spread)
        whole = (abs(hits - hits.round()) < 1e-9 * count) & (binomial | (count == 1))
        shares = (whole & (spread >= 0) & ((spread > 1e-7) | np.isin(value, (0, 1)))).all(axis=0)
    p[shares] = _fisher(hits[:, shares].round(), count[:, shares])
    p[~gaps(pair.a.value, pair.b.value)[1]] = 1
    # A value that one run has from many replications is not lacking from the other by chance.
    lost = (~np.isfinite(value)).sum(axis=0) == 1
    p[lost] = np.where((count[:, lost] > 1).all(axis=0), 0, np.nan)
    rates, failed = np.full(len(p), np.nan), failures.sum(axis=0) > 0
    rates[failed] = _fisher(failures[:, failed], (count + failures)[:, failed])
    return p, rates


def _row(row: pd.Series, failures: bool) -> str:
    if failures:
        return f"{row.failures:.0f} failures in {row.failures + row.replications:.0f}"
    return f"{row.value:.4g} ± {row.mc_se:.2g}"


def by_chance(pair: Pair, level: float, most: int) -> tuple[int, int, list[Cell]]:
    """The number of rows tested, how many of them differ, and the worst.

    Benjamini and Hochberg's rule at `level`. If no row really differs, it finds one that does with
    about that chance, however many rows there are and though they share their draws (Simes 1986).
    """
    values, rates = p_values(pair)
    p = np.concatenate([values, rates])
    order = np.argsort(p)[: np.isfinite(p).sum()]
    below = np.flatnonzero(p[order] <= level * np.arange(1, len(order) + 1) / max(len(order), 1))
    rejected = order[: below.max(initial=-1) + 1]
    cells = []
    for test in rejected[:most]:
        row = test % len(values)
        one, other = (_row(t.iloc[row], test >= len(values)) for t in (pair.a, pair.b))
        text = f"{pair.label(row)}: {one} against {other} (p = {p[test]:.1g})"
        cells.append(Cell(3 - p[test], text))  # a relative gap is at most 2
    return int(np.isfinite(values).sum()), len(set(rejected % max(len(values), 1))), cells
