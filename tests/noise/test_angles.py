"""Orientation and direction, on known waves and on real records."""

import numpy as np
import pandas as pd
import pytest
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from obspy.signal.rotate import rotate_rt_ne
from obspy.taup import TauPyModel

import gpuseis
from gpuseis.sphere import turn_deg
from tests.digital.records import DAY, archive_of, counts, epoch, trace, write, write_inventory
from tests.helpers import cli

QUAKES = [(10, -70), (60, 150), (-20, 30), (30, 90)]
HOLCOMB = """station,lat,lon,bearing
ALQ,34.9425,-106.4575,100
ANMO,34.9425,-106.4575,100
EIL,29.55,34.95,202
KON,59.6491,9.5982,202
MAIO,36.3,59.4945,214
OGD,41.0875,-74.5958,118
SNZO,-41.31,174.7,~
"""


def sensor(path, name, up, north, east, azimuth_deg, start=DAY, rate_hz=1, hand=1):
    cos, sin = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    parts = {"Z": up, "1": north * cos + east * sin, "2": hand * (east * cos - north * sin)}
    return write(path, *(trace(data, name + letter, start, rate_hz) for letter, data in parts.items()))


def metadata(name, azimuth_deg=0, hand=1, **more):
    turns = {"Z": 0, "1": azimuth_deg, "2": (azimuth_deg + 90 * hand) % 360}
    return [epoch(name + letter, azimuth=turn, **more) for letter, turn in turns.items()]


def test_a_network_is_oriented_and_a_mislocated_event_rejected(tmp_path):
    truth, rng, epochs = {"A": 2.0, "B": 181.0, "C": 357.0, "D": 95.0}, np.random.default_rng(0), []
    for number, (station, azimuth_deg) in enumerate(truth.items()):
        place = 45 + number / 2, 5
        epochs += metadata(f"XX.{station}..BH", place=place)
        for day, quake in enumerate(QUAKES):
            arrival_s = TauPyModel().get_travel_times(20, locations2degrees(*place, *quake), ["P"])[0].time
            time_s = np.arange(600) / 5 - 60
            pulse = (-1) ** day * 1e4 * np.sin(time_s) * np.exp(-(((time_s - 4) / 3) ** 2))
            wrong_deg = 70 if (station, day) == ("A", 0) else 0
            horizontals = rotate_rt_ne(pulse / 2, 0 * pulse, (gps2dist_azimuth(*place, *quake)[1] + wrong_deg) % 360)
            motion = np.array([pulse, *horizontals]) + rng.normal(0, 300, (3, 600))
            sensor(
                tmp_path / f"in/{station}{day}",
                f"XX.{station}..BH",
                *motion,
                azimuth_deg,
                DAY + day * 86400 + arrival_s - 60,
                5,
            )
    rows = [f"2015-01-0{5 + day} 00:00,{lat},{lon},20" for day, (lat, lon) in enumerate(QUAKES)]
    (tmp_path / "q.csv").write_text("\n".join(["time,lat,lon,depth", *rows]))
    found = gpuseis.orient(tmp_path / "in", write_inventory(tmp_path / "i.xml", *epochs), tmp_path / "q.csv")
    assert (
        np.abs(turn_deg(found.sensors.azimuth_deg - [*truth.values()])).max() < 2
        and found.sensors.error_deg.between(0.3, 3).all()
    )
    assert found.sensors.flag.str.contains("differs").tolist() == [False, True, False, True]
    rejected = found.measurements.query("not used")
    assert len(rejected) == 4 and (rejected.time.dt.day == 5).all()


@pytest.mark.parametrize(("angle_deg", "hand"), [(17, 1), (200, 1), (359.5, 1), (40, -1)])
def test_relative_angles_and_a_reversed_horizontal(tmp_path, angle_deg, hand):
    motion = [counts(7200, seed=seed) for seed in range(3)]
    sensor(tmp_path / "a", "XX.A.00.LH", *motion, 30)
    sensor(tmp_path / "b", "XX.A.10.LH", *(3 * one for one in motion), 30 + angle_deg, hand=hand)
    found = gpuseis.orient(tmp_path)
    if hand < 0:
        assert "reversed" in found.measurements.reason[0] and found.sensors.relative_deg.isna().all() and found.failures
    else:
        assert (
            found.sensors.relative_deg[1] == pytest.approx(angle_deg, abs=0.1)
            and found.sensors.azimuth_deg.isna().all()
        )


@pytest.mark.slow
def test_real_pairs(shared, tmp_path):
    assert cli("orient", shared / "digital/pairs", "--out", tmp_path / "o.csv").returncode == 0
    assert pd.read_csv(tmp_path / "o.csv").relative_deg.tolist() == pytest.approx([0, 141.9, 0, 310.9], abs=2)


def test_real_p_waves_on_land_and_on_the_sea_floor(shared, tmp_path):
    folder = shared / "digital/events"
    land = gpuseis.orient(*(folder / f"example_{name}" for name in ("data.mseed", "inventory.xml", "events.xml")))
    assert (
        abs(turn_deg(land.sensors.azimuth_deg[0] - 2.5)) < 6 and land.measurements.query("used").distance_deg.max() < 90
    )
    (tmp_path / "q.csv").write_text(
        "time,lat,lon,depth\n2014-11-26T14:33:45.18,1.9648,126.465,47.7\n2014-11-21T10:10:20.78,2.2707,127.0309,45.2"
    )
    sea = gpuseis.orient(sorted(folder.glob("YH*")), events=tmp_path / "q.csv", latitude=-38.7922, longitude=179.14729)
    assert sea.sensors.azimuth_deg[0] == pytest.approx(118.4, abs=20) and sea.measurements.used.tolist() == [
        False,
        True,
    ]
    assert "fewer than 3" in sea.sensors.flag[0]


def rayleigh(back_azimuth_deg, hours=8, hz_a_day=0.0, seed=0):
    """At 26 s, in noise. Retrograde: at the top of its path the ground moves back towards the source."""
    time_s = np.arange(hours * 3600)
    phase = 2 * np.pi * (time_s / 26 + hz_a_day / 86400 * time_s**2 / 2)
    horizontals = rotate_rt_ne(-14 * np.sin(phase), 0 * phase, back_azimuth_deg)
    return [wave + counts(time_s.size, seed=seed + n) for n, wave in enumerate((20 * np.cos(phase), *horizontals))]


@pytest.mark.parametrize(
    ("back_azimuth_deg", "turned_deg", "hand"), [(20, 0, 1), (121, 50, 1), (200, 300, -1), (330, 0, 1)]
)
def test_bearings_are_clockwise_from_north_by_all_three_methods(tmp_path, back_azimuth_deg, turned_deg, hand):
    waves = sensor(tmp_path / "w", "XX.A..LH", *rayleigh(back_azimuth_deg), turned_deg, hand=hand)
    found = gpuseis.direction(waves, write_inventory(tmp_path / "i.xml", *metadata("XX.A..LH", turned_deg, hand)))
    row = found.bearings.iloc[0]
    assert [row.back_azimuth_deg, row.particle_motion_deg, row.amplitude_ratio_deg] == pytest.approx(
        [back_azimuth_deg] * 3, abs=2
    )
    assert (
        row.quality > 0.95
        and found.lines.period_s.tolist() == pytest.approx([26], abs=0.15)
        and not found.lines.dispersive[0]
    )
    assert "which way its horizontals point" in gpuseis.direction(waves).failures[0]
    assert len(gpuseis.plot_direction(found).figure.axes) == 5


def test_noise_has_no_line_and_its_bearing_is_flagged(tmp_path):
    waves = sensor(tmp_path / "w", "XX.A..LH", *(counts(86400, seed=seed) for seed in range(3)), 0)
    assert gpuseis.direction(waves, azimuth_deg=0).lines.empty
    row = gpuseis.direction(waves, periods_s=26, azimuth_deg=0).bearings.iloc[0]
    assert row.quality < 0.1 and row.flag


def test_a_dispersed_line_gives_its_drift_and_the_storms_distance_from_an_archive(tmp_path):
    hz_a_day = 9.81 * 86400 / (4 * np.pi * 15e6)
    line = gpuseis.direction(archive_of(tmp_path, [trace(rayleigh(0, 22, hz_a_day)[0])])).lines.iloc[0]
    assert line.dispersive and line.drift_s_day < 0 and line.storm_km == pytest.approx(15_000, rel=0.2)


def test_several_stations_locate_a_source(tmp_path):
    places, epochs = {"A": (40, -75), "B": (30, 35), "C": (-30, 25)}, []
    for name, place in places.items():
        sensor(
            tmp_path / f"in/{name}", f"XX.{name}..LH", *rayleigh(gps2dist_azimuth(*place, 3, 5)[1], seed=ord(name)), 0
        )
        epochs += metadata(f"XX.{name}..LH", place=place)
    source = gpuseis.direction(tmp_path / "in", write_inventory(tmp_path / "i.xml", *epochs)).sources.iloc[0]
    assert locations2degrees(source.latitude, source.longitude, 3, 5) < 1 and not source.flag


def test_holcombs_table_4(tmp_path):
    (tmp_path / "b.csv").write_text(HOLCOMB)
    assert cli("direction", "--bearings", tmp_path / "b.csv", "--out", tmp_path / "s.csv").returncode == 0
    source = pd.read_csv(tmp_path / "s.csv").iloc[0]
    assert locations2degrees(source.latitude, source.longitude, -32, 9) < 6


def test_bearings_that_fix_nothing_say_so():
    table = pd.DataFrame({"latitude": [0, 0, 0], "longitude": [0, 10, 20], "back_azimuth_deg": 90})
    assert "shallowly" in gpuseis.locate(table).flag[0]
    with pytest.raises(gpuseis.InputError, match="two or more places"):
        gpuseis.locate(table.assign(longitude=0))


def test_the_real_line_and_real_rayleigh_waves(shared):
    folder = shared / "digital"
    line = gpuseis.direction(folder / "days/SpecEDA2023_psd.npz").lines.iloc[0]
    assert line.period_s == pytest.approx(26, abs=0.5) and not line.dispersive
    span = {"start": "2015-07-18T02:52:33", "end": "2015-07-18T03:42:33"}
    found = gpuseis.direction(
        folder / "events/IU_ULN_2015-07-18T02.mseed", folder / "events/IU_ULN.xml", periods_s=26, **span
    )
    assert found.bearings.back_azimuth_deg[0] == pytest.approx(121, abs=15)
