"""Sensors' azimuths, from all the angles measured on them and between them (Custódio et al. 2014)."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from gpuseis.archive.average import as_times
from gpuseis.dating.catalog import Quake, read_quakes
from gpuseis.digital.sensors import Sensor, find_sensors, given_place
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import Code, flag_text
from gpuseis.noise.angles import Angle, noise_pairs, p_pairs, p_wave
from gpuseis.noise.motion import Inputs, archives_among
from gpuseis.noise.paper import PaperSensor, paper_sensors
from gpuseis.sphere import turn_deg
from gpuseis.timebase import utc

MIN_EQUATIONS = 3  # for a sensor, below which the paper gives no result
MAX_MISFIT_DEG = 25.0  # from the other angles, beyond which one is dropped
P_WITHIN_S = 1300  # of the origin, by when the first wave has arrived anywhere
SINCE = " from "  # in the name by which one epoch of a sensor is solved for
AnySensor = Sensor | PaperSensor


@dataclass(frozen=True)
class Orientation:
    sensors: pd.DataFrame  # a row for each sensor and epoch; angles are of its first horizontal, clockwise
    measurements: pd.DataFrame  # a row for each angle measured, with the reason if it was rejected
    failures: list[str]
    notes: list[str]


def orient(
    waveforms: Inputs,
    inventory: Location | Iterable[Location] = (),
    events: Location | None = None,
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    reference: str | None = None,
) -> Orientation:
    """Measure the azimuths of sensors from P waves, or the angles between neighbours from their microseisms.

    Parameters
    ----------
    waveforms : path or list of paths
        miniSEED or SAC files or folders, or an archive with paper channels.
    inventory : path or list of paths
        StationXML, RESP, dataless SEED or SACPZ files, or folders of them.
    events : path, optional
        Earthquakes, as QuakeML or a table. Without them only relative angles are measured.
    latitude : float, optional
        In degrees north, for one station that has no metadata.
    longitude : float, optional
        In degrees east, for the same station.
    reference : str, optional
        The sensor, such as "IU.COLA.00", from which angles are counted. The default is the first.

    Returns
    -------
    Orientation
        `sensors` has a row for each sensor and epoch. Its `azimuth_deg` is clockwise from north, and `relative_deg` is
        from the reference. `measurements` lists every angle, with the reason if it was rejected. `failures` and `notes`
        are messages.

    References
    ----------
    Custódio et al. (2014), Bulletin of the Seismological Society of America 104, 2985–3007.

    Examples
    --------
    >>> gpuseis.orient("records", "stations.xml").sensors.relative_deg.round().tolist()
    [0.0, 30.0]
    """
    found, failures, notes = _find(waveforms, inventory, latitude, longitude)
    whole = [sensor for sensor in found if len(sensor.components) == 3]
    notes += [f"{sensor.name}: lacks a pair of horizontals; skipped" for sensor in found if sensor not in whole]
    sensors = [epoch for sensor in whole for epoch in _named_epochs(sensor)]
    if len(whole) < (1 if events else 2):
        raise InputError("orienting needs a three-component sensor and --events, or two such sensors side by side")
    names = [sensor.name for sensor in sensors]
    first = next((name for name in names if name.startswith((reference or "").upper())), None)
    if first is None:
        raise InputError(f"no sensor is named like {reference!r}; there are {', '.join(names)}")
    angles = _from_quakes(sensors, read_quakes(events, notes.append), failures) if events else noise_pairs([*sensors])
    if not angles:
        raise InputError("; ".join(failures) or f"{events}: none of its earthquakes falls within the waveforms")
    tables = []
    for group in [names] if events else _neighbourhoods(names, angles):
        group_first = first if first in group else group[0]
        solved, angles = _solve_without_outliers(group, angles, None if events else group_first)
        tables.append(
            _described(solved, [sensor for sensor in sensors if sensor.name in group], group_first, bool(events))
        )
    table = pd.concat(tables, ignore_index=True)
    failures += [f"{name}: no measurement was good enough to orient it" for name in table.sensor[table.equations == 0]]
    measurements = pd.DataFrame(map(asdict, angles))
    measurements.insert(2, "time", as_times(measurements.pop("time_s")))
    measurements.insert(measurements.columns.get_loc("reason"), "used", measurements.reason == "")
    for frame, columns in ((table, ("sensor", "reference")), (measurements, ("sensor", "against"))):
        for column in columns:
            frame[column] = frame[column].str.partition(SINCE)[0]
    return Orientation(table, measurements, failures, notes)


def _find(
    inputs: Inputs, inventory: Location | Iterable[Location], latitude: float | None, longitude: float | None
) -> tuple[list[AnySensor], list[str], list[str]]:
    (archives, paths), place = archives_among(inputs), given_place(latitude, longitude)
    digital, failures, notes = (
        find_sensors(paths, inventory, latitude, longitude) if paths or not archives else ([], [], [])
    )
    sensors: list[AnySensor] = [*digital]
    for archive in archives:
        on_paper, lacking = paper_sensors(archive, place, with_events=True)
        sensors, notes = [*sensors, *on_paper], notes + lacking
    if place and len({sensor.name.split(".")[1] for sensor in sensors}) > 1:
        raise InputError("one latitude and longitude cannot serve several stations: give their metadata instead")
    return sensors, failures, notes


def _named_epochs(sensor: AnySensor) -> list[AnySensor]:
    epochs: list[AnySensor] = [*sensor.by_epoch()]
    return (
        [replace(epoch, name=f"{epoch.name}{SINCE}{utc(epoch.span_s[0]):%Y-%m-%d %H:%M}") for epoch in epochs]
        if len(epochs) > 1
        else epochs
    )


def _from_quakes(sensors: list[AnySensor], quakes: list[Quake], failures: list[str]) -> list[Angle]:
    places = {sensor.name: place for sensor in sensors if (place := sensor.place(sensor.span_s[1] - 1))}
    failures += [
        f"{sensor.name}: has no coordinates: give --inventory, or --lat and --lon"
        for sensor in sensors
        if sensor.name not in places
    ]
    angles = []
    for quake in quakes:
        present = [
            sensor
            for sensor in sensors
            if sensor.name in places and sensor.holds(quake.time_s, quake.time_s + P_WITHIN_S)
        ]
        arrivals = [p_wave(sensor, sensor.place(quake.time_s) or places[sensor.name], quake) for sensor in present]
        angles += [arrival.angle for arrival in arrivals] + p_pairs(arrivals)
    return angles


def _neighbourhoods(names: list[str], angles: list[Angle]) -> list[list[str]]:
    """The groups of sensors that good angles join. Each needs a reference of its own."""
    groups: list[list[str]] = []
    for name in names:
        if not any(name in group for group in groups):
            joined = _first_guess([angle for angle in angles if not angle.reason], name)
            groups.append([other for other in names if other in joined])
    return groups


def _first_guess(used: list[Angle], fixed: str | None) -> dict[str, float]:
    """Rough azimuths from chains of angles, so that no equation is a turn out. An unlinked sensor gets none."""
    known = {"": 0.0} | ({fixed: 0.0} if fixed else {})
    while True:
        votes: dict[str, complex] = {}
        for angle in used:
            for name, other, sign in ((angle.sensor, angle.against, 1), (angle.against, angle.sensor, -1)):
                if name not in known and other in known:
                    vote = np.exp(1j * np.radians(known[other] + sign * angle.angle_deg)) / angle.error_deg
                    votes[name] = votes.get(name, 0) + vote
        if not votes:
            return known
        known |= {name: float(np.degrees(np.angle(vote))) for name, vote in votes.items()}


def solve(names: list[str], angles: list[Angle], fixed: str | None) -> tuple[pd.DataFrame, dict[Angle, float]]:
    """Weighted least squares by SVD, and each equation's misfit. Errors are scaled so that the normalized χ² is one."""
    guess = _first_guess([angle for angle in angles if not angle.reason], fixed)
    used = [angle for angle in angles if not angle.reason and angle.sensor in guess]
    free = [name for name in names if name in guess and name != fixed]
    design = np.array([[(name == angle.sensor) - (name == angle.against) for name in free] for angle in used], float)
    design = design.reshape(len(used), len(free))
    left_deg = np.array([turn_deg(angle.angle_deg - guess[angle.sensor] + guess[angle.against]) for angle in used])
    errors_deg = np.array([angle.error_deg for angle in used])
    inverse = np.linalg.pinv(design / errors_deg[:, None])
    step_deg = inverse @ (left_deg / errors_deg)
    misfit_deg, spare = left_deg - design @ step_deg, len(used) - len(free)
    scale = np.sqrt(np.sum((misfit_deg / errors_deg) ** 2) / spare) if spare else 1.0
    # A few equations may agree by chance, and the pairs of one earthquake are not independent of its single angles.
    # Nor does agreement show that a sheet's time is right.
    scale = (
        scale
        if spare >= MIN_EQUATIONS and not any(angle.against or angle.timing_error_deg for angle in used)
        else max(scale, 1.0)
    )
    solved = {
        "angle_deg": [guess[name] for name in free] + step_deg,
        "error_deg": scale * np.linalg.norm(inverse, axis=1),
    }
    table = pd.DataFrame(solved, free).reindex(names)
    if fixed and used:
        table.loc[fixed] = 0.0
    table["equations"] = [sum(name in (angle.sensor, angle.against) for angle in used) for name in names]
    return table, dict(zip(used, misfit_deg, strict=True))


def _solve_without_outliers(
    names: list[str], angles: list[Angle], fixed: str | None
) -> tuple[pd.DataFrame, list[Angle]]:
    while True:
        table, misfits = solve(names, angles, fixed)
        far = [
            angle
            for angle, misfit_deg in misfits.items()
            if abs(misfit_deg) > max(MAX_MISFIT_DEG, 3 * angle.error_deg)
            and table.equations[angle.sensor] >= MIN_EQUATIONS
        ]
        if not far:
            return table, angles
        worst = max(far, key=lambda angle: abs(misfits[angle]))
        angles = [
            replace(angle, reason="far from the other measurements") if angle is worst else angle for angle in angles
        ]


def _described(solved: pd.DataFrame, sensors: list[AnySensor], reference: str, absolute: bool) -> pd.DataFrame:
    stated_deg = pd.Series({sensor.name: sensor.azimuth_deg(sensor.span_s[1] - 1) for sensor in sensors}, dtype=float)
    azimuth_deg = (solved.angle_deg + (0 if absolute else stated_deg[reference])) % 360
    doubts = {
        Code.FEW_MEASUREMENTS: absolute & (solved.equations < MIN_EQUATIONS),
        Code.RELATIVE_AZIMUTH: (not absolute) & azimuth_deg.notna(),
        Code.OTHER_AZIMUTH: abs(turn_deg(azimuth_deg - stated_deg)) > np.maximum(5, 3 * solved.error_deg),
    }
    table = pd.DataFrame(
        {
            "azimuth_deg": azimuth_deg,
            "relative_deg": (solved.angle_deg - solved.angle_deg[reference]) % 360,
            "error_deg": solved.error_deg,
            "equations": solved.equations,
            "stated_azimuth_deg": stated_deg,
            "reference": reference,
            "flag": [
                flag_text((code for code, holds in doubts.items() if holds[name]), count=MIN_EQUATIONS)
                for name in solved.index
            ],
            "start": pd.Series(as_times(np.array([sensor.span_s[0] for sensor in sensors])), solved.index),
            "end": pd.Series(as_times(np.array([sensor.span_s[1] for sensor in sensors])), solved.index),
        }
    )
    return table.rename_axis("sensor").reset_index()
