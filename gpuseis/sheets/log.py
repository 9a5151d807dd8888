"""The sheet log, and the file names that stand in for it."""

import datetime as dt
import difflib
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pydantic import ValidationError

from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import Code, Findings
from gpuseis.instruments import CONSTANTS, FACTS, Catalog, Facts, Instrument
from gpuseis.instruments.constants import AUTO, explain
from gpuseis.instruments.facts import TEXTS
from gpuseis.sheets import values
from gpuseis.sheets.crop import Crop, parse_crop
from gpuseis.sheets.start import Dated, bare_day, likely_start, time_cells
from gpuseis.sheets.typed import SIZE_WORDS, TIME_WORDS, ZONE, Form, TypedRow, read_typed

ALIASES = {
    "filename": "file",
    "file_name": "file",
    "scan": "file",
    "image": "file",
    "path": "file",
    "sta": "station",
    "comp": "component",
    "channel": "component",
    "net": "network",
    "loc": "location",
    "lat": "latitude",
    "lon": "longitude",
    "date": "start_date",
    "time": "start_time",
    "starttime": "start_time",
    "endtime": "end_time",
    "start_utc": "start",
    "end_utc": "end",
    "mirrored": "mirror",
    "rotation_deg": "rotation",
    "elevation": "elevation_m",
    "azimuth": "azimuth_deg",
    "site_name": "site",
    "current_ma": "calibration_ma",
    "calibration_current_ma": "calibration_ma",
    "motor_constant": "motor_constant_n_a",
    **dict.fromkeys(("epsilon", "ε"), "damping_ratio"),
    **dict.fromkeys(("mu2", "mu_2", "μ²", "µ²", "μ2", "µ2"), "mu_squared"),
    **dict.fromkeys(("r_t2", "r_t02", "r_t_2"), "friction_mm_s2"),
    **dict.fromkeys(("sigma2", "σ²", "σ2"), "coupling"),
}
WORDS = frozenset({"line_order", "marks", "mark_side", "mark_edge", "hour_marks", "hour_edge", "response"})
AS_TYPED = WORDS | {"damping_ratio"}  # which may be 5:1
TIMES = frozenset(f"{which}{part}" for which in ("start", "end") for part in ("", "_date", "_time"))
PARSERS: dict[str, Callable[[str], Any]] = {
    **{name: str.lower if name in AS_TYPED else values.parse_number for name in CONSTANTS - {"poles", "zeros"}},
    **dict.fromkeys(("magnification", "mirror_mm"), values.parse_large),
    **dict.fromkeys(("clock_correction_s", "latitude", "longitude", "dpi"), values.parse_number),
    **dict.fromkeys(
        ("line_minutes", "mark_s"), lambda text: AUTO if text.lower() == AUTO else values.parse_number(text)
    ),
    **dict.fromkeys(("rotation", "page"), values.parse_whole),
    "crop": parse_crop,
    "station": partial(values.parse_code, longest=5),
    "network": partial(values.parse_code, longest=2),
    "location": values.parse_location,
    "component": values.parse_component,
    "instrument": str.lower,
    "mirror": values.parse_yes,
}
DESCRIBING = FACTS - PARSERS.keys()  # a slip in one of these costs no sheet
COLUMNS = frozenset({"file", "usual_start", "century", ZONE, *TIMES, *PARSERS, *DESCRIBING})
UNITS = {"m": "m", "deg": "°|deg", "ma": "ma", "a": "n/a", "kg": "kg"}  # by the end of a column's name
EARLY_WWSSN = range(1961, 1966)
WWSSN_YEARS = range(1960, 2000)  # the network ran from 1961 until 1996
UCCLE_NAME = re.compile(r"([a-z]{2,5})(\d{8})gal_([a-z]{1,2})_(\d{4})(?!\d)", re.IGNORECASE)
WWSSN_NAME = re.compile(r"(\d\d)(\d\d)(\d\d)_(\d{4})_(\d{4})_0([1-6])(?!\d)")


# Words in the heading of an unknown column, for which it may be a sheet's time or one of its instrument's constants.
TOUCHY = "time date day month year hour minute start end on off magnification mag amplification attenuation sensitivity"
FORM = Form(
    wanted="a 'file' column and others such as station, component, start, instrument",
    required=(frozenset({"file"}), COLUMNS - {"file"}),
    spellings={name: tuple(alias for alias in ALIASES if ALIASES[alias] == name) for name in COLUMNS},
    times=tuple(TIMES),
    touchy=TIME_WORDS
    | SIZE_WORDS
    | {*TOUCHY.split(), "speed", "period", "damping", "friction", "polarity", "reversed"},
)


@dataclass(frozen=True)
class Sheet:
    """All that is known about a scan before it is opened. Times are naive UTC."""

    source: str
    station: str
    component: str
    start: dt.datetime
    instrument: Instrument
    network: str = "XX"
    location: str = ""
    end: dt.datetime | None = None
    clock_correction_s: float | None = None
    rotation: int | None = None  # degrees clockwise that put it upright; None leaves portrait scans to be tried
    mirror: bool = False
    page: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    crop: Crop | None = None
    end_undated: bool = False  # the end is only a time of day, so the ink decides its day
    dpi: float | None = None  # of the paper itself; it stands before the scan's tag
    dated: Dated | None = None  # if it is read with no time; its `start` is then only the likeliest


def read_log(path: Location) -> tuple[list[TypedRow], list[str]]:
    """The rows, and notices about the log as a whole."""
    table = read_typed(path, FORM, lambda name, columns: _check_spelling(path, name, columns))
    return table.rows, table.notices + [
        f"{path}, header row: unknown column {name!r} is ignored" for name in table.unknown
    ]


def _check_spelling(path: Location, name: str, columns: list[str]) -> None:
    """Refuse a column that looks like a misspelt constant: ignoring it would give wrong numbers that look right."""
    close = difflib.get_close_matches(name, COLUMNS - DESCRIBING - {*columns}, 1, 0.8)
    if close := close or [known for known in sorted(CONSTANTS - {*columns}) if known.startswith(f"{name}_")]:
        raise InputError(f"{path}, header row: unknown column {name!r}; did you mean {close[0]!r}?")


def cells_from_name(name: str) -> dict[str, str]:
    """What a name such as UCC19540112Gal_E_0750.tif or 080170_1352_0007_04.tif says."""
    if found := UCCLE_NAME.match(name):
        instrument = {"instrument": "ucc-galitzin"} if found[1].upper() == "UCC" else {}
        return {"station": found[1], "start": f"{found[2]} {found[4]}", "component": found[3], **instrument}
    if found := WWSSN_NAME.match(name):
        month, day, year, clock, station, channel = found.groups()
        instrument = {"instrument": "wwssn-lp" if channel > "3" else "wwssn-sp"}
        start = f"19{year}-{month}-{day} {clock}"
        return {"station": station, "start": start, "component": "ZNE"[(int(channel) - 1) % 3], **instrument}
    return {}


def describe_sheet(source: str, row: TypedRow | None, catalog: Catalog) -> Sheet:
    """Describe a scan's sheet from its row of the log, and fill in the rest from the file's name."""
    named = cells_from_name(re.split(r"[/\\]", source)[-1])
    if row is None and not named:
        raise InputError("it has no row in a sheet log, and its name does not give station, component and start")
    row = _with_named_start(row or TypedRow("its name", {}), named)
    if named.get("instrument", "").startswith("wwssn") and row.cells.get("start") == named["start"]:
        _check_wwssn_year(int(named["start"][:4]))
    fields: dict[str, Any] = {}
    with row.blamed():
        try:
            for name, text in {**named, **row.cells}.items():
                if name in PARSERS:
                    fields[name] = PARSERS[name](text)
            name = "start"
            day = bare_day(row)
            fields["start"] = dt.datetime.combine(day, dt.time()) if day else _moment(row, "start", None)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
    if missing := [name for name in ("station", "component", "start", "instrument") if not fields.get(name)]:
        raise InputError(f"{row.where}: gives no {', '.join(missing)}")
    _check_ranges(fields, row.where)
    overrides = {name: fields.pop(name) for name in sorted(CONSTANTS & fields.keys(), key=lambda name: name != "marks")}
    notes = _apply_sense({**named, **row.cells}["component"], overrides, row.where)
    facts, unused = _facts(row.cells)
    overrides |= facts | {name: fields.pop(name) for name in ("latitude", "longitude") if name in fields}
    instrument = catalog.resolve(
        fields["instrument"], fields["station"], fields["component"], fields["start"].date(), overrides, row.where
    )
    fields |= _times(row, day, fields["start"], instrument.habits)
    if instrument.name == "wwssn-lp" and fields["start"].year in EARLY_WWSSN and "period_s" not in overrides:
        notes += (Code.EARLY_WWSSN(),) * (instrument.response.period_s == 15)
    fields["instrument"] = replace(instrument, findings=instrument.findings + notes + unused)
    place: dict[str, Any] = {name: getattr(instrument.facts, name) for name in ("latitude", "longitude")}
    return Sheet(source, **fields, **place, end_undated=_is_undated(row, "end"))


def _check_wwssn_year(year: int) -> None:
    if year not in WWSSN_YEARS:
        raise InputError(f"its name makes it a WWSSN chip of {year}, when there was none; give its start in the log")


def _with_named_start(row: TypedRow, named: dict[str, str]) -> TypedRow:
    """The row with the start from the file's name, if the row gives no start or only that day."""
    typed = time_cells(row, "start")
    with suppress(ValueError):
        if named and (not typed or bare_day(row) == values.parse_date(named["start"], None)):
            cells = {name: cell for name, cell in row.cells.items() if not name.startswith("start")}
            return replace(row, cells=cells | {"start": named["start"]})
    return row


def _times(row: TypedRow, day: dt.date | None, start: dt.datetime, habits: dict[str, str]) -> dict[str, Any]:
    """The start and the end, once the instrument has said when its sheets were usually changed."""
    with row.blamed():
        name, dated = "usual_start", None
        try:
            if day:
                start, dated = likely_start(row, day, habits)
            name = "end"
            end = _moment(row, "end", start)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
        if end and end <= (start - dt.timedelta(hours=12) if day else start):
            raise ValueError(f"the end, {end}, is not after the start")
    return {"start": start, "end": end, "dated": dated}


def _facts(cells: dict[str, str]) -> tuple[dict[str, Any], Findings]:
    """The station's facts that can be used, and a note for each of the others."""
    facts, notes = {}, []
    for name in sorted(DESCRIBING & cells.keys()):
        try:
            value = (
                cells[name]
                if name in TEXTS
                else values.parse_number(_without_unit(cells[name], name), name == "elevation_m")
            )
            facts[name] = getattr(Facts.model_validate({name: value}), name)
        except ValueError as error:
            cause = explain(error) if isinstance(error, ValidationError) else f"{name} {error}"
            notes.append(Code.UNUSED_CELL(cause=cause))
    return facts, tuple(notes)


def _without_unit(text: str, name: str) -> str:
    """Strip the column's unit from a cell, and no other unit, so that feet are not taken for metres."""
    unit = UNITS[name.rpartition("_")[2]]
    return re.sub(rf"(?i)\s*({unit})\.?$", "", text)


def _apply_sense(component: str, overrides: dict[str, Any], where: str) -> Findings:
    """A minus sign sets the polarity. Returns a note if the sense is stated but its meaning is open."""
    letter, sense = values.parse_sense(component)
    if overrides.get("polarity") in (1, -1):
        overrides["polarity"] = int(overrides["polarity"])
    if sense < 0 and overrides.setdefault("polarity", -1) != -1:
        raise InputError(f"{where}: component {component!r} and polarity {overrides['polarity']:g} disagree")
    if sense or "polarity" in overrides:
        return ()
    return (Code.UNSURE_SENSE(component=component, letter=letter),)


def _is_undated(row: TypedRow, which: str) -> bool:
    parts = time_cells(row, which)
    return len(parts) == 1 and values.is_clock(parts[0])


def _moment(row: TypedRow, which: str, start: dt.datetime | None) -> dt.datetime | None:
    """Read a start or an end, from one column or two.

    An end that is only a time of day is put nearest to a day after the start, for now.
    """
    if not (parts := time_cells(row, which)):
        return None
    if start and _is_undated(row, which):
        days = [start.date() + dt.timedelta(days=day) for day in range(-1, 4)]
        ends = []
        for day in days:  # the clocks may change on one of them
            with suppress(ValueError):
                ends.append(values.parse_time(f"{day} {parts[0]}", zone=row.zone))
        ends = ends or [values.parse_time(f"{start.date()} {parts[0]}", zone=row.zone)]
        return min(ends, key=lambda end: abs(end - start - dt.timedelta(days=1)))
    return row.time(f"{which}_date", which, f"{which}_time")


def _check_ranges(fields: dict[str, Any], where: str) -> None:
    for name, low, high in (
        ("latitude", -90, 90),
        ("longitude", -180, 180),
        ("page", 1, 10_000),
        ("dpi", 10, 20_000),
        ("clock_correction_s", -1800, 1800),
    ):
        if not low <= fields.get(name, low) <= high:
            raise InputError(f"{where}: {name} {fields[name]:g} is not between {low} and {high}")
    if fields.get("rotation", 0) % 90:
        raise InputError(f"{where}: rotation {fields['rotation']:g} should be 0, 90, 180 or 270")
    if "rotation" in fields:
        fields["rotation"] %= 360
