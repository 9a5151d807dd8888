"""One row of a log for many scans."""

import datetime as dt

import numpy as np
import pytest

from gpuseis import InputError
from gpuseis.instruments import Catalog
from gpuseis.sheets.find import find_scans
from gpuseis.sheets.log import describe_sheet
from gpuseis.sheets.propose import propose_pattern

HEADER = "file,station,component,start,usual_start,time_zone,century,instrument,magnification"


def sheets(folder, names, *rows, instruments=None):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    (folder / "sheets.csv").write_text("\n".join([HEADER, *rows]))
    found = find_scans([folder], None).scans
    return [
        scan.problem or (scan.row and describe_sheet(scan.source, scan.row, Catalog(instruments))) for scan in found
    ]


@pytest.mark.parametrize(
    ("pattern", "name", "century"),
    [
        ("{station}_{date:%Y%m%d}_{component}.jpg", "deep/ucc_19360302_N.JPG", ""),
        ("{date:%Y}/{date:%m%d}{component}*", "1936/0302NS (copy).tif", ""),
        ("{date:%Y.%j}.{comp}", "1936.062.LHN.png", ""),
        ("{date:19%y%m%d}{component}.*", "360302n.tif.gz", ""),
        ("{date:%d-%m-%y} {component}", "02-03-36 N-S.tif", "1900"),
        ("{year}\\{date:%B}\\**/{day}_{component}", "1936/March/a/b/02_north.tif", ""),
        ("{date:%-d %b %Y} x{magnification} {component}", "2 Mar 1936 x1500 N.tif", ""),
    ],
)
def test_a_name_gives_its_columns(tmp_path, pattern, name, century):
    (sheet,) = sheets(tmp_path, [name], f"{pattern},UCC,,,07:30,,{century},wwssn-lp,1500")
    assert (sheet.station, sheet.component, sheet.start) == ("UCC", "N", dt.datetime(1936, 3, 2, 7, 30))
    assert sheet.dated.by == "usual"


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("{date:%y%m%d}", "no century"), ("{dat}*", "no column"), ("{date:%Q}", "%Q is not"), ("{station}}", "partner")],
)
def test_a_slip_in_a_pattern_is_named(tmp_path, pattern, cause):
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        sheets(tmp_path, ["a.tif"], f"{pattern},UCC,Z,,,,,wwssn-lp,1500")


@pytest.mark.parametrize(("pattern", "name"), [("{date}", "19360231.tif"), ("{date:%Y%j}", "1935366.tif")])
def test_a_date_that_is_not_real_is_refused(tmp_path, pattern, name):
    with pytest.raises(InputError, match="date"):
        sheets(tmp_path, [name], f"{pattern},UCC,Z,,,,,wwssn-lp,1500")


def test_a_scans_own_row_outranks_a_pattern_and_a_plainer_pattern_a_wider_one(tmp_path):
    names = ["19360302Z.tif", "19360303Z.tif", "19360304notes.tif", "19360305E.tif", "old/19360306Z.tif"]
    rows = [
        "{date}{component}*,UCC,Z,,07:30,,,wwssn-lp,1500",
        "{date}{component}*,UCC,E,,07:30,,,wwssn-lp,750",
        "old/{date}{component}*,OLD,,,,,,wwssn-lp,375",
        "19360303Z.tif,,,08:05,,,,,3000",
    ]
    plain, typed, unmatched, east, old = sheets(tmp_path, names, *rows)
    assert [one.instrument.response.magnification for one in (plain, typed, east, old)] == [1500, 3000, 750, 375]
    assert (typed.start, typed.dated, unmatched, old.dated.by) == (dt.datetime(1936, 3, 3, 8, 5), None, None, "day")
    assert "disagree" in sheets(tmp_path, [], rows[0], rows[0].replace("1500", "750"))[0]


def test_the_usual_start_by_epoch_with_its_time_zone(tmp_path):
    (tmp_path / "i.toml").write_text(
        '[wwssn-lp]\nusual_start = "08:00"\ntime_zone = "Europe/Paris"\n'
        "[[wwssn-lp.epochs]]\nfrom = 1981-01-01\nusual_start = 09:15:00"
    )
    names, row = ["19800115.tif", "19800715.tif", "19810115.tif"], "{date},UCC,Z,,%s,%s,,wwssn-lp,1500"
    found = sheets(tmp_path, names, row % ("", ""), instruments=tmp_path / "i.toml")
    assert [f"{one.start:%H:%M}" for one in found] == ["07:00", "06:00", "08:15"]
    found = sheets(tmp_path, names, row % ("7h30", "UTC-8"), instruments=tmp_path / "i.toml")
    assert {f"{one.start:%H:%M}" for one in found} == {"15:30"}
    with pytest.raises(InputError, match="usual_start"):
        sheets(tmp_path, names, row % ("morning", ""))


@pytest.mark.parametrize(
    "form",
    ["UCC_{day:%Y%m%d}_{c}.jpg", "{day:%Y}/{day:%m%d}{c}.tif", "s{n:04}-{day:%d.%m.%Y}-{c}.png", "{day:%y%j}{c}.tif"],
)
def test_a_proposed_pattern_gives_back_each_day_and_component(tmp_path, form):
    days = [dt.date(1935, 11, 20) + dt.timedelta(days=int(at)) for at in np.random.default_rng(0).permutation(90)[:50]]
    truth = {form.format(day=day, c=c, n=n): (day, c) for n, day in enumerate(days) for c in "ZN"}
    found = sheets(tmp_path, truth, f"{propose_pattern(list(truth)).pattern},UCC,,,,,,wwssn-lp,1500")
    assert [(one.start.date(), one.component) for one in found] == [truth[name] for name in sorted(truth)]


def test_names_with_no_date_get_no_pattern():
    assert propose_pattern([f"scan{number:04}.tif" for number in range(50)]) is None
