"""A value is read as typed or refused, and never turned into a blank or into something else."""

import datetime as dt

import openpyxl
import pytest

import gpuseis
from gpuseis import InputError
from gpuseis.files import decode_text
from gpuseis.instruments import Catalog
from gpuseis.sheets import values
from gpuseis.sheets.crop import parse_crop
from gpuseis.sheets.log import describe_sheet, read_log

ROW = {"file": "a.tif", "station": "UCC", "component": "Z", "start": "1953-01-28 07:45", "instrument": "ucc-galitzin"}
HEADER, LINE = ",".join(ROW), ",".join(ROW.values())


def logged(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return read_log(tmp_path / "log.csv")


def sheet(tmp_path, **cells):
    row = ROW | cells
    return describe_sheet("a.tif", logged(tmp_path, f"{','.join(row)}\n{','.join(row.values())}")[0][0], Catalog())


@pytest.mark.parametrize("clock", ["07:29-08:01", "07:29-08:00", "0729-0800", "07:29 - 08:30", "07h29-19", "7:29+15"])
def test_two_times_are_not_taken_for_a_time_zone(clock):
    with pytest.raises(ValueError, match="offset from UTC"):
        values.parse_time(f"1953-01-28 {clock}")


@pytest.mark.parametrize(
    "clock",
    [
        " 08:45 UTC+1",
        " 07:45 G.M.T.",
        " 07:45 U.T.",
        " 02:45 (GMT-5)",
        "T02:45-05:00",
        " 02:45:00-05:00",
        " 02:45 -0500",
    ],
)
def test_time_zones(clock):
    assert values.parse_time(f"1953-01-28{clock}") == dt.datetime(1953, 1, 28, 7, 45)


@pytest.mark.parametrize("text", ["1,5.3", "1.2.3,4", "1e999", "12,34.5"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        values.parse_number(text)


@pytest.mark.parametrize("code", ["NAN", "NA", "NULL", "NONE", "TRUE", "007"])
def test_codes_are_codes(tmp_path, code):
    found = sheet(tmp_path, station=code, network="NA", location="--")
    assert (found.network, found.station, found.location) == ("NA", code, "")


def test_a_cell_that_says_it_is_unknown_earns_a_notice(tmp_path):
    (row,), (notice,) = logged(tmp_path, f"{HEADER},magnification\n{LINE},#N/A")
    assert "magnification" not in row.cells and "row 2: magnification '#N/A' is taken as not given" in notice


@pytest.mark.parametrize(("typed", "component"), [("S-N", "N"), ("W-E", "E"), ("D-U", "Z"), ("down", "Z")])
def test_a_sense_against_the_custom_earns_a_note_until_the_polarity_is_given(tmp_path, typed, component):
    found = sheet(tmp_path, component=typed)
    assert found.component == component and repr(typed) in str(found.instrument.findings[0])
    assert not sheet(tmp_path, component=typed, polarity="-1").instrument.findings


def test_a_minus_sign_sets_the_polarity(tmp_path):
    assert [sheet(tmp_path, component=z).instrument.response.polarity for z in ("-Z", "Z-", "+Z")] == [-1, -1, 1]
    with pytest.raises(InputError, match="disagree"):
        sheet(tmp_path, component="-Z", polarity="1")


@pytest.mark.parametrize("heading", ["#", "№", "Примечание", "备注", ""])
def test_any_heading_is_a_heading(tmp_path, heading):
    (row,), _ = logged(tmp_path, f"{heading},{HEADER}\n17,{LINE}")
    assert describe_sheet("a.tif", row, Catalog()).station == "UCC"


@pytest.mark.parametrize("later", ["", '"', 'said "no"'])
def test_an_unclosed_quote_is_refused_with_its_row(tmp_path, later):
    with pytest.raises(InputError, match="row 3: a quote is not closed"):
        logged(tmp_path, f'{HEADER},notes\n{LINE},\n{LINE},"torn\n{LINE},\n{LINE},{later}\n')


def test_a_note_may_span_lines_and_a_pasted_table_keeps_its_own_columns(tmp_path):
    rows, _ = logged(tmp_path, f'{HEADER},notes\n{LINE},"torn,\nand wet, too"\n\nstation,file\nDOU,b.tif\n')
    assert [(row.cells["station"], row.where[-5:]) for row in rows] == [("UCC", "row 2"), ("DOU", "row 6")]


def test_every_tab_of_a_workbook_as_it_is_shown(tmp_path):
    book = openpyxl.Workbook()
    for title in ("1953", "1954"):
        tab = book.create_sheet(title)
        for row in ([*ROW, "location", "magnification"], [*ROW.values(), 0, 1500], [*ROW.values()]):
            tab.append(row)
        tab["F2"].number_format = "00"
    tab.merge_cells("G2:G3")
    book["1953"]["G3"], book.active["A1"] = "=G2", "Remarks on the logs"
    book.save(tmp_path / "log.xlsx")
    rows, (notice,) = read_log(tmp_path / "log.xlsx")
    assert rows[2].cells["location"] == "00" and rows[3].cells["magnification"] == "1500" and "'Sheet'" in notice
    with pytest.raises(InputError, match=r"row 3 of tab '1953': magnification '#FORMULA"):
        describe_sheet("a.tif", rows[1], Catalog())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((text, "cp1251") for text in ("ремонт", "Лампа погасла", "замена часов (clock)")),
        *((text, "gbk") for text in ("地震", "台风", "更换记录纸", "仪器故障 2")),
        ("ремонт часов", "koi8-r"),
        ("時計の故障", "shift_jis"),
        ("trzęsienie ziemi, błąd", "cp1250"),
        ("été, lampe éteinte à 8°", "cp1252"),
        ("Größe der Störung", "cp850"),
    ],
)
def test_text_in_a_code_page(text, encoding):
    line = f"start,end,reason\n1953-01-28 07:45,1953-01-28 09:00,{text}\n"
    assert decode_text(line.encode(encoding))[0] == line


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[wwssn-lp]\nmagnification = 1.500", "ambiguous.*1500 or 1.5"),
        ('[[wwssn-lp.epochs]]\nmagnification = "1.500"', "ambiguous"),
        ("[wwssn-lp]\nmagnification = true", "not be true or false"),
        ("[[ucc-galitsin.epochs]]\ntransfer_factor = 290", "did you mean 'ucc-galitzin'"),
        ("[wwssn_lp]\nmagnification = 750", "did you mean 'wwssn-lp'"),
        ('[mine]\nbased_on = "wiechert"\n[[mien.epochs]]\ndamping = 0.4', "'mien' amends no known instrument"),
        ("[[wwssn-lp.epochs]]\nfrom = 1965-03-01T12:00:00", "not a whole day"),
    ],
)
def test_slips_in_an_instruments_file(tmp_path, text, cause):
    (tmp_path / "i.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        Catalog(tmp_path / "i.toml")


@pytest.mark.parametrize("text", ["0 50 200 100", "0, 50, 200, 100", "200x50+0+50", "bottom", "0 50% 100% 100%"])
def test_crops(text):
    assert parse_crop(text).box(200, 100) == (0, 50, 200, 100)


@pytest.mark.parametrize("text", ["0 0.5 1 1", "0 50 200", "0 50 200 50", "0 50% 200 100%"])
def test_a_crop_that_could_mean_something_else_is_refused(text):
    with pytest.raises(ValueError, match="left top right bottom"):
        parse_crop(text)


def excluding(tmp_path, archive, text):
    (tmp_path / "x.csv").write_text(text)
    opened = gpuseis.Archive(archive, tmp_path / "x.csv")
    return opened.minutes().reason.str.startswith("excluded").sum(), " ".join(opened.notes)


@pytest.mark.parametrize("codes", ["station\n{},NAN", "network\n{},NA", "location\n{},00", "sta\n{},DOU"])
def test_an_exclusion_for_another_station_leaves_nothing_out_and_says_so(tmp_path, archive, codes):
    count, notes = excluding(tmp_path, archive, "start,end,reason," + codes.format("1953-01-01,1953-12-01 00:00,x"))
    assert count == 0 and "row 2: matches no record" in notes


def test_an_exclusion_with_remarks_that_ends_on_a_bare_date(tmp_path, archive):
    count, notes = excluding(
        tmp_path, archive, "#,start,end,reason,remarks\n1,1953-01-28 11:00,1953-01-29,NA,see box 2"
    )
    assert count > 10 and "ends at 00:00 on 1953-01-29, so that day is not left out" in notes
