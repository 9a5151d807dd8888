"""One grammar for times and one for numbers, in every table that a person types."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import gpuseis
from gpuseis import InputError
from gpuseis.archive.exclusions import read_exclusions
from gpuseis.dating.catalog import read_quakes
from gpuseis.instruments import Catalog
from gpuseis.noise.correlation import _fills, read_series
from gpuseis.ocean.attenuation import read_qs
from gpuseis.sheets import values
from gpuseis.sheets.log import describe_sheet, read_log
from gpuseis.timebase import seconds

DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%a, %d %B %Y", "%d.%m.%Y"]
CLOCKS = ["%H:%M:%S", "%H.%M.%S", "%Hh%Mm%Ss", "%Hh %Mm %Ss", "%H h %M' %S\"", "%H%M%S", "%I:%M:%S %p", "%H:%M:%SZ"]
TENTHS = ["{h}h {m:.1f}m", "{h:02}:{m:04.1f}", "{h}h{m:04.1f}", "{h} h {m:.1f} min"]
ZONES = {"": 0, " UTC": 0, " UTC+1": 1, " GMT-8": -8, "+05:30": 5.5}


def random_times(seed, count=300):
    rng = np.random.default_rng(seed)
    return rng, [dt.datetime(1900, 1, 1) + dt.timedelta(seconds=int(at)) for at in rng.integers(4e9, size=count)]


@pytest.mark.parametrize("seed", range(3))
def test_a_time_comes_back_as_it_was_written(seed):
    rng, times = random_times(seed)
    for time in times:
        clock, zone = rng.choice(CLOCKS), rng.choice(list(ZONES))
        zone = "" if clock.endswith("Z") else zone
        text = f"{time:{rng.choice(DATES)} {clock}}{zone}"
        assert values.parse_time(text, True) == time - dt.timedelta(hours=ZONES[zone]), text
        time = time.replace(second=time.second // 6 * 6)
        text = f"{time:%Y-%m-%d} " + rng.choice(TENTHS).format(h=time.hour, m=time.minute + time.second / 60)
        assert values.parse_time(text.replace(".", rng.choice([".", ","]))) == time, text


@pytest.mark.parametrize("rest", ["x", " - 12:00", " to 12:00", " ?", " CET", " 08:00", "/08:00", " local", ":15"])
def test_a_time_takes_the_whole_cell(rest):
    for time in random_times(0, 20)[1]:
        with pytest.raises(ValueError):
            values.parse_time(f"{time:%Y-%m-%d %H:%M:%S}{rest}")


@pytest.mark.parametrize("seed", range(3))
def test_a_number_comes_back_as_it_was_written(seed):
    rng = np.random.default_rng(seed)
    for number in (rng.normal(size=200) * 10.0 ** rng.integers(7, size=200)).round(2).tolist():
        grouped = f"{number:,.2f}"
        forms = [repr(number), f"{number:.12E}", grouped, grouped.replace("-", "−"), grouped.replace(",", "'")]
        for text in (*forms, *(grouped.translate(str.maketrans(",.", marks)) for marks in (".,", " ,", "\xa0,"))):
            assert values.parse_number(text) == number, text
        for text in (f"{number}x", f"{number} {number}", f"{number}²", f"{number}%", f"~{number}"):
            with pytest.raises(ValueError):
                values.parse_number(text)


def _start_in_log(path):
    return seconds(describe_sheet("a.tif", read_log(path)[0][0], Catalog()).start)


# Each table with a time: its header and its row about that time, and how the time is got back.
TABLES = {
    "log": ("file,station,component,instrument,start", "a.tif,UCC,Z,ucc-galitzin,{}", _start_in_log),
    "exclusions": (
        "end,reason,start",
        "1954-01-01 00:00,lamp,{}",
        lambda path: read_exclusions(path)[0][0].mask.start_s,
    ),
    "earthquakes": ("latitude,longitude,depth,time", "40,27,10,{}", lambda path: read_quakes(path, print)[0].time_s),
    "series": ("height,time", "2.5,{}", lambda path: read_series(path).index[0]),
}


def time_in(tmp_path, table, text, column="", cell=""):
    header, row, read = TABLES[table]
    (tmp_path / "t.csv").write_text(f"{header}{column}\n{row.format(text)}{cell}\n")
    return read(tmp_path / "t.csv")


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("text", "column", "cell"),
    [
        ("1953-01-30 7h 57.5m", "", ""),
        ("30/01/1953 07:57:30", "", ""),
        ("1953-01-30 08:57:30", ",time_zone", ",UTC+1"),
        ("1953-01-29 23:57:30", ",Time zone", ",-8"),
        ("1953-01-30 08:57:30", ",TZ", ",Europe/Brussels"),
    ],
)
def test_every_table_reads_a_time_alike(tmp_path, table, text, column, cell):
    assert time_in(tmp_path, table, text, column, cell) == seconds(dt.datetime(1953, 1, 30, 7, 57, 30))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(("column", "cell"), [(",time_zone", ",CET"), (",summer time", ",yes"), (",", ",12")])
def test_what_could_change_a_time_is_never_ignored(tmp_path, table, column, cell):
    with pytest.raises(InputError, match=r"t\.csv"):
        time_in(tmp_path, table, "1953-01-30 07:57", column, cell)


def test_a_catalogue_as_the_isc_saves_it_and_one_with_no_depth(tmp_path):
    path = tmp_path / "q.csv"
    path.write_text(
        "AUTHOR ,DATE ,TIME ,LAT ,LON ,DEPTH,AUTHOR ,MAG\nISC ,2020-01-05,00:00:01.5, 40.0, 30.0, 9.0,B,6.5"
    )
    assert read_quakes(path, print)[0][:4] == (seconds(dt.datetime(2020, 1, 5)) + 1.5, 40, 30, 9)
    path.write_text("time,latitude,longitude,depth_km\n1953-03-18 19h06.2m,40,27.3,")
    assert read_quakes(path, print)[0].depth_km == 15


def test_thousands_are_told_by_their_column(tmp_path):
    path = tmp_path / "s.csv"
    path.write_text('time,hpa\n2016-06-01,998\n2016-06-02,"1,009"')
    with pytest.raises(InputError, match="row 3: hpa '1,009' is ambiguous"):
        read_series(path)
    path.write_text('time,height\n2016-06-01,"0,98"\n2016-06-02,"1,009"')
    assert read_series(path).height.tolist() == [0.98, 1.009]
    path.write_text('frequency_hz,q\n0.1,"1,200"')
    with pytest.raises(InputError, match="ambiguous"):
        read_qs(path, 0)


@pytest.mark.parametrize("fills", [[], [99.0] * 3, [-9999.0], [99.0, 99.0, 999.0, 999.0]])
def test_fill_values_are_known_by_how_they_stand_apart(fills):
    heights = np.random.default_rng(0).gamma(4, 0.6, 200).round(2)
    assert {*_fills(pd.Series([*heights, *fills]))} == {*fills}


def test_a_bearing_that_is_none_is_refused(tmp_path):
    (tmp_path / "b.csv").write_text("latitude,longitude,back_azimuth_deg\n50.8,4.36,180\n35,-106,80\n0,0,-999")
    with pytest.raises(InputError, match="row 4: back_azimuth_deg"):
        gpuseis.locate(tmp_path / "b.csv")
