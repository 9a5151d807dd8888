"""Probabilistic power spectral densities, and the views of them in Custódio et al. (2014)."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Unpack

import numpy as np
import pandas as pd

from gpuseis.archive.average import as_times
from gpuseis.archive.doubts import HOUR_KNOWN_S, is_partly_untimed, record_flags
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import Code, flag_text
from gpuseis.noise import contrasts, network
from gpuseis.noise.correlation import correlations, read_series
from gpuseis.noise.cycles import cycles
from gpuseis.noise.levels import Levels, known_quantile, measured_levels
from gpuseis.spectra.hours import peterson_db

USUAL_PERIODS_S = (0.3, 4.0, 7.0, 17.0, 33.0, 100.0)
PERCENTILES = (5, 10, 25, 75, 90, 95)
# Each view, and what it needs of the data beyond there being some.
VIEWS = {
    "percentiles": "",
    "density": "",
    "history": "a channel that covers the periods",
    "day-night": "windows from both 13 to 17 h and 1 to 5 h, local time",
    "weekday-weekend": "windows from both weekdays and weekends",
    "winter-summer": "windows from both December to February and June to August",
    "vertical-horizontal": "a sensor with vertical and horizontal windows at the same time",
    "network": "",
    "stack": "a channel that covers the periods",
    "map": "a channel that covers the periods and has coordinates",
    "cycles": "a day or more of a channel that covers the periods",
    "correlation": "the series and a channel that covers the periods to share ten times or more",
}
# The views that need to know when a window was, with the error of time that each can bear.
MAX_TIME_ERROR_S = {
    **dict.fromkeys(("day-night", "vertical-horizontal", "stack", "cycles", "correlation"), HOUR_KNOWN_S),
    "weekday-weekend": 4 * 3600,
}


def ppsd(
    archive: Archive | Location,
    view: str = "percentiles",
    *,
    periods_s: float | Iterable[float] = USUAL_PERIODS_S,
    series: Location | pd.DataFrame | None = None,
    utc_offset_h: float | None = None,
    **select: Unpack[Selection],
) -> pd.DataFrame:
    """Tabulate the noise levels of digital and paper channels.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    view : str
        Against period: "percentiles", "density", "day-night", "weekday-weekend", "winter-summer", "vertical-horizontal"
        or "network". At `periods_s`: "history", "stack", "map", "cycles" or "correlation".
    periods_s : float or list of float
        The periods to follow, in seconds. The default is 0.3, 4, 7, 17, 33 and 100.
    series : path or pandas.DataFrame, optional
        A table with a `time` column, whose other columns the view "correlation" uses.
    utc_offset_h : float, optional
        How many hours local time is ahead of UTC. The default follows from the station's longitude.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    pandas.DataFrame
        The view, with levels of acceleration in dB re 1 (m/s²)²/Hz.

    References
    ----------
    McNamara and Buland (2004), Bulletin of the Seismological Society of America 94, 1517–1527.

    Custódio et al. (2014), Bulletin of the Seismological Society of America 104, 2985–3007.

    Examples
    --------
    >>> table = gpuseis.ppsd("demo/archive", component="Z")
    >>> bool(4 < table.period_s[table.median_db.idxmax()] < 8)
    True
    """
    if view not in VIEWS:
        raise InputError(f"unknown view {view!r}: use {', '.join(VIEWS)}")
    if (view == "correlation") != (series is not None):
        raise InputError("the correlation view, and no other, takes a time series (--series)")
    periods = [float(periods_s)] if isinstance(periods_s, int | float) else [*map(float, periods_s)]
    if not all(period > 0 for period in periods):
        raise InputError("periods must be above zero")
    archive, theirs = opened(archive), read_series(series) if series is not None else pd.DataFrame()
    by_channel: dict[str, Callable[[Levels], pd.DataFrame | None]] = {
        "percentiles": _percentiles,
        "density": _density,
        "history": lambda levels: _history(levels, periods),
        "day-night": lambda levels: contrasts.day_night(levels, utc_offset_h),
        "weekday-weekend": lambda levels: contrasts.weekday_weekend(levels, utc_offset_h),
        "winter-summer": contrasts.winter_summer,
        "map": lambda levels: network.placed(levels, periods),
        "cycles": lambda levels: cycles(levels, periods),
        "correlation": lambda levels: correlations(levels, periods, theirs),
    }
    together: dict[str, Callable[[Iterator[Levels]], Iterable[pd.DataFrame | None]]] = {
        "vertical-horizontal": contrasts.vertical_horizontal,
        "network": network.medians,
        "stack": lambda channels: network.stacks(channels, periods),
    }
    timed = (levels.timed_within(MAX_TIME_ERROR_S.get(view, np.inf)) for levels in measured_levels(archive, **select))
    channels = (levels for levels in timed if levels.time_s.size)
    found = together[view](channels) if view in together else map(by_channel[view], channels)
    tables = [table for table in found if table is not None and len(table)]
    if not tables:
        needs = VIEWS[view] + ", and leaves out sheets whose hour is not known" * (view in MAX_TIME_ERROR_S)
        lack = f"the {view} view needs {needs}" if next(measured_levels(archive, **select), None) else ""
        raise InputError(f"{archive.store.url}: {lack or 'has no usable hour in this selection'}")
    return _flagged(pd.concat(tables, ignore_index=True), archive, select, MAX_TIME_ERROR_S.get(view, np.inf))


def _flagged(table: pd.DataFrame, archive: Archive, select: Selection, max_error_s: float) -> pd.DataFrame:
    """The table, with each row flagged as the records are that it is made from."""
    codes = [name for name in ("network", "station", "location", "channel", "kind") if name in table]
    raised = defaultdict[tuple[str, ...], set[Code]](set)
    for row in archive.rows(**select):
        flag = record_flags(row)
        if is_partly_untimed(row):
            flag |= {Code.TIME_UNCONFIRMED if row["time_uncertainty_s"] <= max_error_s else Code.UNTIMED_LEFT_OUT}
        if flag:
            raised[tuple(row[name] for name in codes)].update(flag)
    flags = {key: flag_text(codes) for key, codes in raised.items()}
    keys = zip(*(table[name] for name in codes), strict=True) if codes else [()] * len(table)
    earlier = table.flag if "flag" in table else [""] * len(table)
    return table.assign(
        flag=["; ".join(filter(None, (text, flags.get(key)))) for text, key in zip(earlier, keys, strict=True)]
    )


def _counts(levels: Levels) -> tuple[np.ndarray, np.ndarray]:
    """The middles of 1 dB bins, and the count of windows (period, bin)."""
    edges_db = np.arange(np.floor(np.nanmin(levels.db)), np.floor(np.nanmax(levels.db)) + 2)
    return edges_db[:-1] + 0.5, np.array([np.histogram(column, edges_db)[0] for column in levels.db.T])


def _percentiles(levels: Levels) -> pd.DataFrame:
    (low, high), (middles_db, counts) = peterson_db(levels.period_s), _counts(levels)
    median, *others = (known_quantile(levels.db, share / 100) for share in (50, *PERCENTILES))
    known = np.isfinite(levels.db)
    if levels.noisy is not None:  # the lowest hours are then the digitizer's own
        others = [
            np.where(100 * (levels.noisy & known).sum(axis=0) < share * known.sum(axis=0), level_db, np.nan)
            for share, level_db in zip(PERCENTILES, others, strict=True)
        ]
    return levels.table(
        period_s=levels.period_s,
        median_db=median,
        mode_db=middles_db[counts.argmax(axis=1)],
        mean_db=np.nanmean(levels.db, axis=0, dtype=float),
        **{f"p{share:02d}_db": values for share, values in zip(PERCENTILES, others, strict=True)},
        nlnm_db=low,
        nhnm_db=high,
        windows=known.sum(axis=0),
    )


def _density(levels: Levels) -> pd.DataFrame:
    middles_db, counts = _counts(levels)
    period, level = np.nonzero(counts)
    return levels.table(
        period_s=levels.period_s[period],
        level_db=middles_db[level],
        probability=counts[period, level] / counts.sum(axis=1)[period],
    )


def _history(levels: Levels, periods_s: list[float]) -> pd.DataFrame | None:
    histories = {period: levels.at(period) for period in periods_s if levels.covers(period)}
    tables = [
        levels.table(time=as_times(history.index), period_s=period, level_db=history.to_numpy())
        for period, history in histories.items()
    ]
    return pd.concat(tables) if tables else None
