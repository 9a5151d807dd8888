"""Look for faults of stations in their noise: dead channels, wrong gains, and changes of the long-period response."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from gpuseis.archive import schema
from gpuseis.archive.average import as_times
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import Code, from_json
from gpuseis.noise.changes import MIN_SIDE, LevelChange, find_drifts, find_steps
from gpuseis.noise.levels import Levels, read_levels
from gpuseis.spectra.hours import peterson_db
from gpuseis.sphere import arc_rad
from gpuseis.timebase import WINDOW_S

MICROSEISM_S = (4.0, 8.0)  # the band in which neighbouring sensors should agree
LONG_S = (50.0, 120.0)  # the band in which a sensor's noise shows
SHAPE_S = (2.5, 40.0)  # that a record must cover, to show whether it has a microseism peak
PAPER_LONG_S = (50.0, 100.0)  # in place of LONG_S, as paper shows nothing longer
UNDER_THE_MODEL_DB = 5.0  # no working sensor is this far below Peterson's low model at the microseism peak
FEATURELESS_DB = 1.0  # nor, unless it is an accelerometer, this close to a straight line across both peaks
MIN_GAIN_DB = {True: 3.0, False: 5.0}  # vertical or not: sediments amplify horizontal motion
MIN_SENSORS = 3  # for a majority to say whose gain is wrong
NEIGHBOUR_DEG = 10.0  # within which sensors see the same microseisms
MIN_WINDOWS = 6  # in a row, for a finding
HOUR_S = WINDOW_S["digital"]


@dataclass(frozen=True)
class Checked:
    findings: pd.DataFrame  # channel codes, `finding` (dead, gain, step or drift), start, end, size_db and detail
    notes: list[str]  # what could not be checked, and why


class StationFault(NamedTuple):
    channel: str
    finding: str
    start_s: float
    end_s: float
    size_db: float
    detail: str


class Microseism(NamedTuple):
    channel: str
    vertical: bool
    place: tuple[float, float]
    level_db: pd.Series


def check(archive: Archive | Location, **select: Unpack[Selection]) -> Checked:
    """Find dead channels, wrong gains, and steps and drifts in the noise.

    A gain is judged among the channels that are selected, so select a network and not one station.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    Checked
        `findings` has a row for each fault, with its `start`, `end` and `size_db`. `notes` say what could not be
        checked.

    References
    ----------
    Custódio et al. (2014), Bulletin of the Seismological Society of America 104, 2985–3007.

    Examples
    --------
    >>> gpuseis.check("demo/archive").findings.empty
    True
    """
    archive, microseisms = opened(archive), []
    brief: list[str] = []
    drowned: list[str] = []
    findings = list(_dead_at_ingest(archive, select))
    for levels in read_levels(archive, **select):
        dead = _dead_spectra(levels) if levels.codes["kind"] == "digital" else {}
        alive = ~np.any([np.zeros(levels.time_s.size, bool), *dead.values()], axis=0)
        findings += [fault for why, hours in dead.items() for fault in _dead(levels.name, levels.time_s[hours], why)]
        long_s = LONG_S if levels.codes["kind"] == "digital" else PAPER_LONG_S
        band_db, long_db = (
            band[band.index.isin(levels.slots_s[alive])] for band in (levels.band(*MICROSEISM_S), levels.band(*long_s))
        )
        if len(band_db):
            microseisms.append(Microseism(levels.name, levels.vertical, (levels.latitude, levels.longitude), band_db))
        if len(long_db) > 2 * MIN_SIDE:
            findings += _changes(levels.name, long_db, band_db, long_s)
        else:
            (brief if levels.codes["kind"] == "digital" else drowned).append(levels.name)
    if not (findings or microseisms or brief or drowned):
        raise InputError(f"{archive.store.url}: has nothing to check in this selection")
    gains, alone = _gains(microseisms)
    unchecked = {
        f"the gain, which needs {MIN_SENSORS} sensors within {NEIGHBOUR_DEG:.0f}° at one time": alone,
        "the long-period response, which needs half a day of working sensor": brief,
        "the long-period response, which needs half a day above the noise of digitizing": drowned,
    }
    notes = [f"not checked for {', '.join(names)}: {what}" for what, names in unchecked.items() if names]
    return Checked(_table(findings + gains), notes)


def _table(findings: list[StationFault]) -> pd.DataFrame:
    table = pd.DataFrame(sorted(findings), columns=StationFault._fields)
    codes = pd.DataFrame([name.split(".") for name in table.channel], columns=schema.CHANNEL)
    times = {name: as_times(table[f"{name}_s"].to_numpy(float)) for name in ("start", "end")}
    return codes.assign(finding=table.finding, **times, size_db=table.size_db.astype(float), detail=table.detail)


def _runs(time_s: np.ndarray) -> list[np.ndarray]:
    runs = np.split(time_s, np.flatnonzero(np.diff(time_s) > 3 * HOUR_S) + 1)
    return [run for run in runs if run.size >= MIN_WINDOWS]


def _dead(channel: str, time_s: np.ndarray, why: str) -> list[StationFault]:
    return [StationFault(channel, "dead", run[0], run[-1] + HOUR_S, np.nan, why) for run in _runs(time_s)]


def _dead_at_ingest(archive: Archive, select: Selection) -> Iterator[StationFault]:
    """Whole days that failed as dead, and windows rejected as dead within the others."""
    days = archive.sheets(**select).query("kind == 'digital'")
    causes = [{finding.get("reason_code", finding.code) for finding in from_json(text)} for text in days.findings]
    days = days[np.array([Code.DEAD in codes for codes in causes], bool)]
    for codes, channel_days in days.groupby(schema.CHANNEL):
        times_s = []
        for day in channel_days.itertuples():
            if day.status == "ok":
                windows = archive.store.read_minutes(day._asdict()).select(["time", "code"]).to_pylist()
                times_s += [window["time"].timestamp() for window in windows if window["code"] == Code.DEAD]
            else:
                times_s += np.arange(day.start.timestamp(), day.end.timestamp() - HOUR_S + 1, HOUR_S / 2).tolist()
        yield from _dead(".".join(codes), np.array(times_s), "its samples hardly change")


def _dead_spectra(levels: Levels) -> dict[str, np.ndarray]:
    """Which windows show no ground motion, by the reason for thinking so."""
    if not (levels.covers(SHAPE_S[0]) and levels.covers(SHAPE_S[1])):
        return {}
    peak, shape = ((levels.period_s >= low) & (levels.period_s <= high) for low, high in (MICROSEISM_S, SHAPE_S))
    quiet = (peterson_db(levels.period_s[peak])[0] - levels.db[:, peak]).mean(axis=1) > UNDER_THE_MODEL_DB
    squares = np.polyfit(np.log(levels.period_s[shape]), levels.db[:, shape].T, 1, full=True)[1]
    featureless = (np.sqrt(squares / shape.sum()) < FEATURELESS_DB) & (levels.codes["channel"][1:2] == "H")
    return {
        "far below the low noise model at the microseism peak: dead, or its gain is far too high": quiet,
        "its spectrum has no microseism peak: only electronic noise": featureless & ~quiet,
    }


def _changes(channel: str, long_db: pd.Series, band_db: pd.Series, long_s: tuple[float, float]) -> list[StationFault]:
    def moved_db(step: LevelChange) -> float:
        before = band_db[band_db.index < step.start_s].tail(4).median()
        return band_db[band_db.index >= step.end_s - HOUR_S / 2].head(4).median() - before

    steps, band = find_steps(long_db), "the level at {:.0f} to {:.0f} s".format(*long_s)
    findings = [
        StationFault(
            channel, "step", *step, f"{band} steps by {step.size_db:+.1f} dB, the microseism by {moved_db(step):+.1f}"
        )
        for step in steps
    ]
    return findings + [
        StationFault(channel, "drift", *drift, f"{band} drifts by {drift.size_db:+.1f} dB")
        for drift in find_drifts(long_db, steps)
    ]


def _sensor(channel: str) -> str:
    """The name of a channel's sensor: BHZ and LHZ come from one, and share its faults."""
    return f"{channel.rpartition('.')[0]}.{channel[-2]}"


def _gains(channels: list[Microseism]) -> tuple[list[StationFault], list[str]]:
    """The faults of gain against neighbouring stations, and the channels with too few neighbours to be judged."""
    findings, alone = [], []
    usual: dict[tuple[int, ...], tuple[pd.Series, float]] = {}
    for channel in channels:
        near = tuple(
            at
            for at, other in enumerate(channels)
            if other.vertical == channel.vertical
            and not np.degrees(arc_rad(*channel.place, *other.place)) > NEIGHBOUR_DEG
        )
        if near not in usual:
            usual[near] = _network_level([channels[at] for at in near])
        level_db, spread_db = usual[near]
        apart_db = (channel.level_db - level_db).dropna()
        if len(apart_db) < 2 * MIN_WINDOWS:
            alone.append(channel.channel)
            continue
        steady_db = apart_db.rolling(2 * MIN_WINDOWS + 1, MIN_WINDOWS, center=True).median()
        limit_db = max(MIN_GAIN_DB[channel.vertical], 4 * spread_db)
        for sign in (1, -1):
            # A run starts and ends at half the limit, so that a gain near the limit is one finding and not many.
            for run in _runs(steady_db.index[sign * steady_db > limit_db / 2].to_numpy()):
                if run.size >= 2 * MIN_WINDOWS and sign * (size_db := apart_db[run].median()) > limit_db:
                    detail = f"its microseisms are {10 ** (size_db / 20):.3g} times the network's in amplitude"
                    findings.append(StationFault(channel.channel, "gain", run[0], run[-1] + HOUR_S, size_db, detail))
    return findings, alone


def _network_level(channels: list[Microseism]) -> tuple[pd.Series, float]:
    """The sensors' median wherever there are enough of them, and how far they usually lie from it."""
    table = pd.concat(
        [channel.level_db for channel in channels],
        axis=1,
        keys=[_sensor(channel.channel) for channel in channels],
        sort=True,
    )
    sensors = table.T.groupby(level=0).median().T
    sensors = sensors[sensors.count(axis=1) >= MIN_SENSORS]
    level_db = sensors.median(axis=1)
    return level_db, 1.48 * sensors.sub(level_db, axis=0).median().abs().median() if len(sensors) else np.nan
