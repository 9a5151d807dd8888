import datetime as dt

import openpyxl
import pytest

from gpuseis import InputError
from gpuseis.instruments import Catalog
from gpuseis.sheets import values
from gpuseis.sheets.find import find_scans
from gpuseis.sheets.log import describe_sheet, read_log

CLEAN = "file,station,component,start,instrument,damping\nÉté 1.TIF,UCC,E,1953-01-28 07:45,ucc-galitzin,0.45\n"


def listing(tmp_path, log, name="sheets.csv", scans=("Été 1.TIF",)):
    for scan in scans:
        (tmp_path / scan).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / scan).touch()
    if log is not None:
        (tmp_path / name).write_bytes(log if isinstance(log, bytes) else log.encode())
    return find_scans([tmp_path], None)


def only_sheet(found):
    (scan,) = found.scans
    assert not found.problems
    return describe_sheet(scan.source, scan.row, Catalog())


def assert_is_the_clean_sheet(sheet):
    read = sheet.station, sheet.component, sheet.start, sheet.instrument.response.damping
    assert read == ("UCC", "E", dt.datetime(1953, 1, 28, 7, 45), 0.45)


@pytest.mark.parametrize(
    "log",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman", "cp850")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("0.45", "0,45"),
        "Uccle, 1953\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
        CLEAN.upper(),
        CLEAN.replace(",", " , "),
        CLEAN.replace("Été", "D:\\scans\\1953\\E\u0301te\u0301"),
        CLEAN.replace(".TIF", ""),
        CLEAN.replace("start", "Date,Time").replace("1953-01-28 07:45", "28/01/1953,07h45").replace(",E,", ",E-W,"),
        CLEAN.replace("1953-01-28 07:45", "28 Jan 1953 7:45 AM"),
        CLEAN.replace("1953-01-28 07:45", "1953-01-28T08:45:00+01:00"),
    ],
)
def test_logs_as_people_keep_them(tmp_path, log):
    assert_is_the_clean_sheet(only_sheet(listing(tmp_path, log)))


def test_a_workbook_with_real_dates_and_times(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Log"],
        [],
        ["File", "Station", "Component", "Date", "Time", "Instrument", "Damping"],
        ["Été 1.TIF", "ucc", "ew", dt.date(1953, 1, 28), dt.time(7, 45), "ucc-galitzin", 0.45],
    ):
        book.active.append(row)
    book.save(tmp_path / "Sheets.xlsx")
    assert_is_the_clean_sheet(only_sheet(listing(tmp_path, None)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1953-01-28", "02/01/1953", "row 2: start '02/01/1953 07:45' is ambiguous"),
        ("1953-01-28", "28/01/53", "four digits"),
        ("1953-01-28", "1953-02-30", "not a real date"),
        (" 07:45", " morning", "is not a time"),
        ("ucc-galitzin", "mainka", "row 2: unknown instrument 'mainka'"),
        (",E,", ",Q,", "row 2: component 'Q'"),
        ("0.45", "0,45", "row 2: '45' is under no heading"),
        ("damping", "dampnig", "unknown column 'dampnig'; did you mean 'damping'"),
        ("UCC", "../x", "row 2: station"),
        ("file,", "picture,", "no header row"),
    ],
)
def test_a_slip_gets_its_row_and_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        only_sheet(listing(tmp_path, CLEAN.replace(old, new)))


def test_other_dates_in_the_log_settle_day_and_month():
    assert values.parse_time("02/01/1953 07:45", values.day_comes_first(["28/01/1953"])).month == 1
    assert values.parse_time("02/01/1953 07:45", values.day_comes_first(["01/28/1953"])).month == 2
    assert values.day_comes_first(["28/01/1953", "01/28/1953"]) is None


@pytest.mark.parametrize("text", ["1,500", "1.500"])
def test_a_magnification_that_may_hold_thousands_is_refused(text):
    with pytest.raises(ValueError, match="ambiguous"):
        values.parse_number(text, may_be_thousands=True)


def test_rows_without_files_and_files_without_rows_are_each_reported(tmp_path):
    scans = ("Été 1.TIF", "sub/odd.png", "sub/._odd.png", "Thumbs.db", ".hidden/a.png")
    found = listing(
        tmp_path, CLEAN.replace("damping", "weather") + "gone.tif,UCC,Z,1953-01-28 07:45,ucc-galitzin\n", scans=scans
    )
    assert [scan.source.rpartition("/")[2] for scan in found.scans] == ["odd.png", "Été 1.TIF"]
    assert "row 3: no scan 'gone.tif'" in found.problems[0]
    assert "unknown column 'weather'" in found.notices[0]
    with pytest.raises(InputError, match="no row in a sheet log"):
        describe_sheet(found.scans[0].source, found.scans[0].row, Catalog())


def test_one_name_in_two_folders_needs_its_folder(tmp_path):
    log = CLEAN.replace("Été 1.TIF", "1954\\a.tif") + "a.tif,UCC,Z,1953-01-28 07:45,ucc-galitzin\n"
    found = listing(tmp_path, log, scans=("1953/a.tif", "1954/a.tif"))
    assert [scan.row is not None for scan in found.scans] == [False, True]
    assert "could be" in found.problems[0]


def test_two_rows_that_disagree_about_a_scan_are_refused(tmp_path):
    found = listing(tmp_path, CLEAN + CLEAN.splitlines()[1].replace(",E,", ",N,"))
    assert "row 2 and" in found.scans[0].problem


def test_an_uccle_name_needs_no_log(tmp_path):
    sheet = only_sheet(listing(tmp_path, None, scans=["UCC19540112Gal_E_0750.tif"]))
    assert (sheet.station, sheet.component, sheet.start) == ("UCC", "E", dt.datetime(1954, 1, 12, 7, 50))


def test_a_wwssn_name_gives_date_time_and_component(tmp_path):
    log = "file,station,magnification,end\n080170_1352_0007_05.tif,ALQ,1500,14:10\n"
    sheet = only_sheet(listing(tmp_path, log, scans=["080170_1352_0007_05.tif"]))
    assert (sheet.component, sheet.start, sheet.instrument.name) == ("N", dt.datetime(1970, 8, 1, 13, 52), "wwssn-lp")
    assert sheet.end == dt.datetime(1970, 8, 2, 14, 10)


def test_wide_letters_are_letters(tmp_path):
    text = "file,station,component,start,instrument\nété.tif,ＵＣＣ,Ｚ,１９５３-01-28 07:45,ucc-galitzin"
    (tmp_path / "log.csv").write_bytes(text.encode())
    (row,), _ = read_log(tmp_path / "log.csv")
    sheet = describe_sheet(row.cells["file"], row, Catalog())
    assert (sheet.source, sheet.station, sheet.component, sheet.start.year) == ("été.tif", "UCC", "Z", 1953)


def test_a_day_number_is_refused_by_name():
    with pytest.raises(ValueError, match="spreadsheet's day number"):
        values.parse_time("19387.3229166667")


def test_a_spreadsheets_day_number_is_not_taken_for_a_time_of_day(tmp_path):
    log = "file,start,instrument\n{station}_{date:%Y%m%d}_{component}.jpg,,ucc-galitzin\n"
    log += "UCC_19360303_N.jpg,13212.3138888889"
    try:
        assert only_sheet(listing(tmp_path, log, scans=["UCC_19360303_N.jpg"])).start == dt.datetime(1936, 3, 3, 7, 32)
    except InputError as error:
        assert "13212.3138888889" in str(error)


def test_a_zone_whose_early_history_is_another_places_is_refused_on_every_machine(tmp_path):
    log = "file,station,component,start,instrument,time_zone\nÉté 1.TIF,UCC,E,{},ucc-galitzin,{}"
    with pytest.raises(InputError, match=r"Africa/Abidjan.*UTC-1"):
        only_sheet(listing(tmp_path, log.format("1953-02-01 06:20", "Atlantic/Reykjavik")))
    assert only_sheet(listing(tmp_path, log.format("1975-02-01 06:20", "Atlantic/Reykjavik"))).start.hour == 6
    assert only_sheet(listing(tmp_path, log.format("1953-02-01 06:20", "Europe/Brussels"))).start.hour == 5


def test_a_chip_whose_name_is_from_before_the_wwssn_is_refused(tmp_path):
    with pytest.raises(InputError, match="WWSSN chip of 1937"):
        only_sheet(listing(tmp_path, "file,magnification\n*.jpg,1500", scans=["101437_0720_0106_05.jpg"]))
