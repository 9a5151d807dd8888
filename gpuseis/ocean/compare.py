"""Observed microseisms against modelled ones."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from gpuseis.archive.average import as_times, window_seconds
from gpuseis.archive.calibration import ratios_of
from gpuseis.archive.doubts import HOUR_KNOWN_S
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.archive.summary import COMBINED, coded_summary, is_accelerometer, with_flag_text
from gpuseis.errors import InputError
from gpuseis.files import Location, expanded
from gpuseis.findings import Code, flag_text
from gpuseis.ocean.edzf import Modelled, read_edzf
from gpuseis.ocean.episodes import find_episodes
from gpuseis.spectra.band import BAND_HZ, dominant_period_s, drms_um
from gpuseis.spectra.physical import is_unphysical

MAX_TIME_ERROR = 1 / 6  # of a window; with more, it may show other weather than the model's
# A model that is worse than these is not named the best, even if the others are worse still.
MAX_BIAS_PERCENT = 50.0
MIN_R = 0.3
MIN_MINUTES = 20  # of paper in a window, for its mean to be more than noise
SERIES = [
    *("station", "component", "time", "drms_um", "period_s", "amplitude_median_um", "count", "flag", "kind"),
    *("network", "location", "channel", "primary_drms_um", "drms_error_um", "method"),
]
KEYS = ["station", "component", "model"]


@dataclass(frozen=True)
class Comparison:
    """An archive against wave models, as `compare` returns it.

    Attributes
    ----------
    series : pandas.DataFrame
        A row for each window, component and model, with δrms in µm and the period in seconds.
    scores : pandas.DataFrame
        A row for each component and model. `best` marks the smallest rms error, unless that model's bias is over
        50% or its r under 0.3.
    episodes : pandas.DataFrame
        A row for each storm, which says whether the model misses it, overshoots or lags.
    ratios : pandas.DataFrame
        The table of `component_ratios`.
    notes : list of str
        What deserves doubt.

    Examples
    --------
    >>> found = gpuseis.compare("demo/archive", "demo/simulated_truth.nc", component="Z")
    >>> len(found.episodes)
    1
    """

    series: pd.DataFrame
    scores: pd.DataFrame
    episodes: pd.DataFrame
    ratios: pd.DataFrame
    notes: list[str]


def compare(
    archive: Archive | Location,
    models: Location | Iterable[Location],
    window: str = "3h",
    average: str = "mean",
    **select: Unpack[Selection],
) -> Comparison:
    """Score wave models against the δrms and the dominant period that were observed.

    A model of vertical motion is held against every component. Paper and digital windows of a station form one series.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    models : path or list of paths
        Modelled spectra in the edzf layout, as `model` writes them.
    window : str
        The length of each window, such as "30min", "3h" or "1d".
    average : {"mean", "median"}
        How the spectra within a window are averaged. Wave models give means.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    Comparison
        The series, the scores and the storms.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> found = gpuseis.compare("demo/archive", "demo/simulated_truth.nc")
    >>> bool(found.scores.r.min() > 0.99)
    True
    """
    archive = opened(archive)
    table, paths = coded_summary(archive, window, average, **select), expanded(models)
    if table.empty or not paths:
        raise InputError(
            "there is nothing to compare: "
            + ("the archive has no usable data in this selection" if paths else "no model was given")
        )
    window_s, notes = window_seconds(window), list(archive.notes)
    untimed = table.time_uncertainty_s > max(HOUR_KNOWN_S, MAX_TIME_ERROR * window_s)
    if untimed.any():
        notes.append(f"{untimed.mean():.0%} of the windows are left out, as their hour is not known")
    if untimed.all():
        raise InputError(f"{notes[-1]}; give the sheets a time, or a longer window")
    observed, parts = one_series(table[~untimed], min(MIN_MINUTES, window_s / 120)), list[pd.DataFrame]()
    for model in read_models(paths):
        station = station_for(model, sorted({*observed.station}), notes)
        windows = observed[observed.station == station]
        paired = windows.join(_windowed(model, windows.time, window_s), on="time").dropna(subset="model_drms_um")
        if not paired.empty:
            parts.append(_flagged(paired, model).assign(model=model.name, q=model.q))
            notes += [f"{model.name}: {model.flag}"] if model.flag else []
        elif station:
            first, last = as_times(model.time_s[[0, -1]])
            notes.append(
                f"{model.name}: no overlap in time: it covers {first:%Y-%m-%d} to {last:%Y-%m-%d}, and "
                f"{station} has usable data from {windows.time.min():%Y-%m-%d} to {windows.time.max():%Y-%m-%d}"
            )
    if not parts:
        raise InputError("; ".join(notes) or "no window has enough usable data to compare")
    series = pd.concat(parts, ignore_index=True)
    if average != "mean":
        notes.append("medians of one-minute spectra lie below means, which the models give: expect a positive bias")
    if flagged := series.flag.astype(bool).mean():
        notes.append(
            f"{flagged:.0%} of the windows carry a flag ({flag_text(frozenset().union(*series.flag))}); see the series"
        )
    notes += _choice_notes(table, series)
    ratios, scores = ratios_of(table), _scores(series)
    notes += [
        f"{station} {component}: no model is named the best, as none both follows the record and is of its size"
        for (station, component), group in scores.groupby(KEYS[:2])
        if not group.best.any()
    ]
    return Comparison(
        with_flag_text(series),
        scores,
        _episodes(series, window_s),
        ratios,
        [*notes, *filter(None, ratios.warning)],
    )


def one_series(table: pd.DataFrame, min_minutes: float) -> pd.DataFrame:
    """A row for each station, component and window, from one sensor: to average them would hide one that is wrong.

    An accelerometer serves only a station that has nothing else. Then unflagged comes first, digital, and the codes.
    """
    enough = table[(table.kind != "paper") | (table["count"] >= min_minutes)]
    noisy = enough.channel.map(is_accelerometer).astype(bool)
    enough = enough[~noisy | ~enough.station.isin(enough.station[~noisy])]
    order = ["station", "component", "time", "flagged", "kind", "network", "location", "channel"]
    ranked = enough.assign(flagged=enough.flag.astype(bool)).sort_values(order)
    return ranked.drop_duplicates(order[:3], ignore_index=True)[SERIES]


def _choice_notes(table: pd.DataFrame, series: pd.DataFrame) -> list[str]:
    def sensors(windows: pd.DataFrame) -> set[str]:
        digital = windows.loc[
            windows.kind == "digital", ["network", "station", "location", "channel"]
        ].drop_duplicates()
        return {".".join(codes)[:-1] + "?" for codes in digital.itertuples(index=False)}

    notes = []
    for station, at_station in series.groupby("station"):
        used, there = sensors(at_station), sensors(table[table.station == station])
        if len(there) > 1:
            notes.append(
                f"{station} has {len(there)} digital sensors; {' and '.join(sorted(used)) or 'none'} was compared, "
                "and a location or a channel selects another"
            )
    return notes


def _flagged(series: pd.DataFrame, model: Modelled) -> pd.DataFrame:
    doubtful = is_unphysical(series.model_drms_um.to_numpy()) | bool(model.flag)
    return series.assign(
        flag=[
            flag | {Code.MODEL_NOT_PHYSICAL} if bad else flag for flag, bad in zip(series.flag, doubtful, strict=True)
        ]
    )


def read_models(paths: list[Location]) -> list[Modelled]:
    """Read the models. Each gets a name of its own, even when files in two folders share theirs."""
    models: list[Modelled] = []
    for path in dict.fromkeys(map(str, paths)):
        for model in read_edzf(path):
            if model.frequency_hz[0] > 1.15 * BAND_HZ[0] or model.frequency_hz[-1] < BAND_HZ[1] / 1.15:
                raise InputError(f"{path}: its frequencies do not span {BAND_HZ[0]} to {BAND_HZ[1]} Hz")
            taken = any((other.name, other.station) == (model.name, model.station) for other in models)
            models.append(replace(model, name=path) if taken else model)
    return models


def station_for(model: Modelled, stations: list[str], notes: list[str]) -> str | None:
    """The station that the model names, or else the only one there is."""
    if model.station in stations:
        return model.station
    named = f"is for {model.station}" if model.station else "names no station"
    if len(stations) != 1:
        notes.append(
            f"{model.name}: {named}, and the archive has {', '.join(stations) or 'too little data'}: select one station"
        )
        return None
    if model.station:
        notes.append(f"{model.name}: {named}, but was compared with {stations[0]}")
    return stations[0]


def _windowed(model: Modelled, times: pd.Series, window_s: float) -> pd.DataFrame:
    """The model's mean over each window, interpolated between its steps; NaN where it has a gap or has ended."""
    index = pd.DatetimeIndex(times.unique())
    points = max(round(window_s / 1800), 2)
    at_s = index.as_unit("s").asi8[:, None] + (np.arange(points) + 0.5) * window_s / points
    steps_s = np.diff(model.time_s, append=np.inf)
    usual_s = np.median(steps_s[:-1]) if model.time_s.size > 1 else 0
    before = np.searchsorted(model.time_s, at_s, "right") - 1
    covered = ((before >= 0) & (steps_s[before] <= 1.5 * usual_s)).all(axis=1)
    psd = np.column_stack([np.interp(at_s, model.time_s, column).mean(axis=1) for column in model.psd_m2_hz.T])
    psd[~covered] = np.nan
    return pd.DataFrame(
        {
            "model_drms_um": drms_um(model.frequency_hz, psd),
            "model_period_s": dominant_period_s(model.frequency_hz, psd),
        },
        index,
    )


def _scores(series: pd.DataFrame) -> pd.DataFrame:
    """Bias is modelled minus observed, and scatter the rest of the error, both as shares of the observed mean."""
    rows = []
    for key, group in series.groupby(KEYS, sort=False):
        error_um, mean_um = group.model_drms_um - group.drms_um, group.drms_um.mean()
        varied = len(group) > 2 and group.drms_um.std() > 0 and group.model_drms_um.std() > 0
        rows.append(
            {
                **dict(zip(KEYS, key, strict=True)),
                "q": group.q.iloc[0],
                "windows": len(group),
                "r": group.drms_um.corr(group.model_drms_um) if varied else np.nan,
                "bias_percent": 100 * error_um.mean() / mean_um,
                "scatter_percent": 100 * error_um.std(ddof=0) / mean_um,
                "rms_error_um": np.sqrt((error_um**2).mean()),
                "period_bias_s": (group.model_period_s - group.period_s).mean(),
                "flag": flag_text(frozenset().union(*group.flag)),
            }
        )
    scores = pd.DataFrame(rows).sort_values(["station", "component"], kind="stable", ignore_index=True)
    # Models are ranked on the windows that they share, so that none wins by covering only calm weather.
    misfit = series.assign(squared=(series.model_drms_um - series.drms_um) ** 2)
    best = set()
    for (station, component), group in misfit.groupby(["station", "component"]):
        shared = group.pivot(index="time", columns="model", values="squared").dropna()
        best |= {(station, component, shared.mean().idxmin())} if len(shared) else set()
    is_least = [key in best for key in zip(*(scores[name] for name in KEYS), strict=True)]
    fits = (scores.bias_percent.abs() <= MAX_BIAS_PERCENT) & ~(scores.r < MIN_R)
    return scores.assign(best=fits & np.array(is_least))


def leading_component(components: Iterable[str]) -> str:
    """The combination if there is one, or else the vertical."""
    return min(components, key=lambda name: (name != COMBINED, name != "Z", name))


def _episodes(series: pd.DataFrame, window_s: float) -> pd.DataFrame:
    tables = []
    for (station, model), group in series.groupby(["station", "model"], sort=False):
        component = leading_component(group.component)
        windows = group[group.component == component].set_index("time").sort_index()
        found = find_episodes(windows.drms_um, windows.model_drms_um, pd.Timedelta(seconds=window_s))
        tables.append(found.assign(station=station, component=component, model=model)[[*KEYS, *found.columns]])
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
