"""Correlate noise levels with a user's time series, such as wave height or air pressure."""

import numpy as np
import pandas as pd

from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import Code
from gpuseis.noise.levels import Levels
from gpuseis.sheets.downloads import TIME_PARTS, time_s, usable, with_time_parts
from gpuseis.sheets.typed import NOT_MEASURED, Form, TypedRow, read_typed
from gpuseis.sheets.values import THOUSANDS
from gpuseis.timebase import STEP_S, WINDOW_S

# A date comes before its time.
TIME_COLUMNS = ("date", "date_time", "datetime", "time", "time_utc", "timestamp", "utc", "valid_time")
FORM = Form(
    wanted="time and values",
    required=(frozenset({*TIME_COLUMNS, "year"}),),
    spellings=dict.fromkeys([*TIME_COLUMNS, *TIME_PARTS], ()),
    times=TIME_COLUMNS,
    all_used=True,
    renamed=with_time_parts,
    is_download=True,
)
# A value stands for "not measured" if it lies beyond all the others by this many times their range...
FILL_GAP = 3.0
LONE_FILL_GAP = 15.0  # ...or by this many, where it comes only once
MIN_PAIRS = 10  # of values, for a correlation to be given
MAX_LAG_H = 24  # that is tried; weather acts within a day


def read_series(series: Location | pd.DataFrame) -> pd.DataFrame:
    """Numbers by seconds since 1970, from a table with a UTC `time` column (or a DataFrame with such an index)."""
    if isinstance(series, pd.DataFrame):
        table = series.set_index("time") if "time" in series else series
        index_s = pd.to_datetime(table.index, utc=True).as_unit("ms").asi8 / 1e3
        return table.select_dtypes("number").set_axis(index_s).groupby(level=0).mean()
    found = read_typed(series, FORM)
    names = found.measured
    if not names:
        raise InputError(
            f"{series}: has no column of numbers beside its time" if found.rows else f"{series}: has no rows"
        )
    for row in found.rows:  # to leave out the values that may be thousands would bias the rest
        for name in (name for name in names if THOUSANDS.fullmatch(row.cells.get(name, ""))):
            with row.blamed():
                row.number(name)

    def parsed(row: TypedRow) -> dict[str, float]:
        numbers = {name: row.number(name) for name in names if row.cells.get(name, NOT_MEASURED) != NOT_MEASURED}
        return {"": time_s(row, TIME_COLUMNS, need_clock=False), **numbers}

    rows, note = usable(found.rows, parsed)
    table = pd.DataFrame(rows).groupby("").mean()
    table.attrs["note"] = note
    return table


def _fills(values: pd.Series) -> list[float]:
    """Find values such as 99 or -9999 that stand for no measurement, by how they stand apart."""
    counts = values.value_counts().sort_index()
    for end, remaining in ((-1, slice(-1)), (0, slice(1, None))) if len(counts) > MIN_PAIRS else ():
        value, others = counts.index[end], counts.iloc[remaining].index.to_numpy()
        usual = np.ptp(np.quantile(others, [0.1, 0.9], method="nearest")) / 0.8  # as there may be other fills
        if np.abs(others - value).min() > usual * (FILL_GAP if counts.iloc[end] > 1 else LONE_FILL_GAP):
            return [value, *_fills(values[values != value])]
    return []


def _paired(history: pd.Series, theirs: pd.Series, lag_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Two series at the coarser one's times, with the finer averaged about each, so that nothing is made up."""
    ours = history.set_axis(history.index + WINDOW_S["digital"] / 2 - lag_s)
    step_s = max(float(np.median(np.diff(theirs.index))), STEP_S)
    origin_s = theirs.index[0] if step_s > STEP_S else ours.index[0]
    first, second = (
        series.groupby(np.floor((series.index - origin_s) / step_s + 0.5)).mean() for series in (ours, theirs)
    )
    first, second = first.align(second, join="inner")
    return first.to_numpy(), second.to_numpy()


def _r(ours: np.ndarray, theirs: np.ndarray) -> float:
    varied = ours.size >= MIN_PAIRS and np.ptp(ours) > 0 and np.ptp(theirs) > 0
    return float(np.corrcoef(ours, theirs)[0, 1]) if varied else np.nan


def correlations(levels: Levels, periods_s: list[float], series: pd.DataFrame) -> pd.DataFrame:
    """Correlate the noise with each series. `lag_h` is how far the noise trails the series where they agree best."""
    rows = []
    for period in filter(levels.covers, periods_s):
        history = levels.at(period)
        max_h = int(min(MAX_LAG_H, np.ptp(history.index) / 3600 / 4))
        for name, column in series.items():
            fills = _fills(column.dropna())
            theirs = column[~column.isin(fills)].dropna()
            if len(theirs) < MIN_PAIRS or np.isnan(r := _r(*(pairs := _paired(history, theirs, 0)))):
                continue
            lagged = pd.Series({lag: _r(*_paired(history, theirs, 3600 * lag)) for lag in range(-max_h, max_h + 1)})
            best = lagged.abs().idxmax()
            found = {"series": name, "pairs": pairs[0].size, "r": r, "lag_h": best, "r_at_lag": lagged[best]}
            flag = str(Code.FILL_VALUES(values=" and ".join(f"{fill:g}" for fill in fills))) if fills else ""
            rows.append(
                {
                    **levels.codes,
                    "period_s": period,
                    **found,
                    "flag": "; ".join(filter(None, [flag, series.attrs.get("note")])),
                }
            )
    return pd.DataFrame(rows)
