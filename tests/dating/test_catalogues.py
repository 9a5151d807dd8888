"""Catalogues and series, in the layouts in which their agencies publish them."""

import datetime as dt
import gzip
import zipfile

import numpy as np
import pytest

from gpuseis import InputError
from gpuseis.dating.catalog import Quake, merged, read_quakes
from gpuseis.noise.correlation import read_series
from gpuseis.sheets import table
from gpuseis.timebase import seconds

ORIGIN_S = seconds(dt.datetime(1936, 3, 8, 9, 56, 40))
COMCAT = "time,latitude,longitude,depth,mag,magType,id,place,type\n"
ROW = '1936-03-08T09:56:40.000Z,-14.2,4.36,15,6.9,mw,a1,"south of Ascension, at sea",earthquake\n'


def quakeml(kind="earthquake", magnitudes=(("Mw", 6.9),)):
    values = {"time": "1936-03-08T09:56:40Z", "latitude": -14.2, "longitude": 4.36, "depth": 15000}
    origin = "".join(f"<{name}><value>{value}</value></{name}>" for name, value in values.items())
    sizes = "".join(
        f"<magnitude><mag><value>{size}</value></mag><type>{of}</type></magnitude>" for of, size in magnitudes
    )
    return (
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">'
        f'<eventParameters><event publicID="smi:ISC/evid=903456"><type>{kind}</type><origin>{origin}</origin>{sizes}'
        "</event></eventParameters></q:quakeml>"
    )


LAYOUTS = {
    "ComCat": COMCAT + ROW,
    "ISC-GEM": "# a line of its licence, with a comma\n"
    * 60
    + "#  date , lat , lon , smajax, q , depth , unc , q , mw , unc , q , s , mo , eventid\n"
    " 1936-03-08 09:56:40.00 , -14.200 , 4.360 , 9.0 , B , 15.0 , 9.0 , C , 6.90 , 0.20 , B , p , 2.8 , 903456\n",
    "ISC": "<html><pre>\nDATA_TYPE EVENT_CATALOGUE\n"
    "  EVENTID,AUTHOR   ,DATE      ,TIME       ,LAT     ,LON      ,DEPTH,DEPFIX,AUTHOR   ,TYPE  ,MAG\n"
    "   903456,ISC      ,1936-03-08,09:56:40.00,-14.2000,   4.3600, 15.0,TRUE  ,AAA      ,mb    , 5.1,"
    "BBB      ,MS    , 6.9\n\nSTOP\n</pre></html>\n",
    "NOAA": '"Search Parameters"\t"Year"\t"Mo"\t"Dy"\t"Hr"\t"Mn"\t"Sec"\t'
    '"Latitude"\t"Longitude"\t"Focal Depth (km)"\t"Mag"\n'
    '"[]"\n\t1936\t3\t8\t9\t56\t40\t-14.2\t4.36\t15\t6.9\n',
    "FDSN text": "#EventID|Time|Latitude|Longitude|Depth/km|Author|MagType|Magnitude\n"
    "a1|1936-03-08T09:56:40|-14.2|4.36|15|ISC|Mw|6.9\n",
    "an Mw of zero": "time,lat,lon,depth,mb,ms,mw\n1936-03-08 09:56:40,-14.2,4.36,15,6.3,6.9,0.0\n",
    "a zone above": "Earthquakes; all times are UTC+1\ntime,lat,lon,depth,mag\n1936-03-08 10:56:40,-14.2,4.36,15,6.9\n",
    "QuakeML": quakeml(),
    "QuakeML of an unknown type": quakeml("tectonic earthquake"),
    "QuakeML with mb first": quakeml(magnitudes=(("mb", 5.1), ("Ms", 6.8), ("Mw", 6.9))),
}
SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
}


def read(tmp_path, data):
    (tmp_path / "events").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_quakes(tmp_path / "events", (warnings := []).append, need_magnitude=True), warnings


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_earthquake(tmp_path, layout, saved):
    (quake,), warnings = read(tmp_path, SAVED[saved](LAYOUTS[layout]))
    assert quake[:5] == (ORIGIN_S, -14.2, 4.36, 15, 6.9) and not warnings


def test_rows_of_no_use_are_counted_and_cost_nothing_else(tmp_path):
    sound = (
        "1901-05-02T07:00:00Z,36,-120,,6.4,ms,a2,,earthquake\n1966-01-02T04:10:60.00Z,42,13,9,4.1,mw,a3,,earthquake\n"
    )
    useless = "1755-11-18T09:00:00Z,42,-70,0,6,mw,a4,,earthquake\n1950-01-01T00:00:01Z,,,0,6,mw,a5,,earthquake\n"
    quakes, (warning,) = read(tmp_path, COMCAT + useless + ROW + sound)
    assert [quake.name for quake in quakes] == ["a2", "a1", "a3"] and "2 of 5 rows are not used" in warning
    assert quakes[2].time_s == seconds(dt.datetime(1966, 1, 2, 4, 11))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (quakeml("not existing"), "withdrawn"),
        (quakeml()[:-30], "cannot be read as QuakeML"),
        ("All times are local time\n" + COMCAT + ROW.replace("Z", ""), "which zone"),
        ("Times in CET\n" + COMCAT + ROW.replace("Z", ""), "which zone"),
    ],
)
def test_what_would_set_a_wrong_clock_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_catalogues_add_up_and_the_later_has_the_last_word():
    world = [Quake(0, 10, 10, 5, 7.0), Quake(5000, -20, 170, 5, 6.5), Quake(9000, 50, 5, 5, 6.0)]
    local = [Quake(-100, 50, 5, 5, 3.0), Quake(5005, 50, 5, 5, 3.1), Quake(9004, 50.3, 5.2, 8, 5.8)]
    assert merged([world, local]) == sorted(world[:2] + local)


def test_a_table_past_the_limit_is_refused_however_it_is_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_TABLE_BYTES", 10_000)
    text = COMCAT + ROW * 200
    with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/worksheets/sheet1.xml", text)
    for data in (text, gzip.compress(text.encode()), (tmp_path / "packed.zip").read_bytes()):
        with pytest.raises(InputError, match="limit"):
            read(tmp_path, data)


SERIES = {
    "wvht": "#YY  MM DD hh mm WDIR  WVHT\n#yr  mo dy hr mn degT     m\n"
    "2016 06 01 00 00   MM  2.50\n2016 06 01 01 00  270  2.80\n",
    "swh": "valid_time,swh,latitude,longitude\n"
    "2016-06-01 00:00:00,2.5,36.5,-122.5\n2016-06-01 01:00:00,2.8,36.5,-122.5\n",
    "hs": "station,time,hs\n,UTC,m\nb46042,2016-06-01T00:00:00Z,2.5\nb46042,2016-06-01T01:00:00Z,2.8\n",
    "wave_height_m": "latitude,longitude,utc_offset_seconds,timezone\n36.75,-122.5,-25200,America/Los_Angeles\n\n"
    "time,wave_height (m)\n2016-05-31T17:00,2.5\n2016-05-31T18:00,2.8\n",
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", SERIES)
def test_series_of_ndbc_era5_erddap_and_open_meteo_are_read_under_their_own_names(tmp_path, name, saved):
    (tmp_path / "series").write_bytes(SAVED[saved](SERIES[name]))
    heights = read_series(tmp_path / "series")[name]
    assert heights.tolist() == [2.5, 2.8] and [*heights.index] == [
        *seconds(dt.datetime(2016, 6, 1)) + np.array([0, 3600])
    ]
