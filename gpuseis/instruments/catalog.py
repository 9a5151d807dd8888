"""Instruments as data: the built-in ones and the user's TOML file, with constants by component and date."""

import datetime as dt
import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from pydantic import ValidationError

from gpuseis.errors import InputError
from gpuseis.files import Location, as_list, decode_text, read_bytes
from gpuseis.findings import Code, Findings
from gpuseis.instruments.bulletin import PRINTED, as_constants, check_response
from gpuseis.instruments.constants import AUTO, MEASURABLE, Response, StatedDrum, explain
from gpuseis.instruments.facts import FACTS, TEXTS, Facts

CONSTANTS = frozenset({*StatedDrum.model_fields, *Response.model_fields, *PRINTED})
OF_A_MAKE = frozenset({"couplings", "magnifications"})  # which hold whatever a sheet's magnification
HABITS = frozenset({"usual_start", "time_zone"})  # when the sheets were changed, as text
KNOWN = CONSTANTS | OF_A_MAKE | FACTS | HABITS
# Ways of giving the same thing.
RIVALS = ({"damping", "mu", "damping_ratio", "mu_squared"}, {"friction_mm", "friction_mm_s2"})
SELECTORS = frozenset({"station", "component", "from", "to"})
SWITCHES = ("nearest_epoch", "before_log")
IN_THOUSANDS = ("magnification", "mirror_mm")  # where 1.500 may well mean fifteen hundred
WHOLE_DAY = r"[ t](00:00|23:59)(:[\d.]+)?(z|\+00:00)?$"
ALIKE = 0.8  # of two names, for one to be a slip for the other
Table = dict[str, Any]


class _Typed(float):
    """A number that remembers how it was written."""

    def __init__(self, text: str) -> None:
        self.text = text


@dataclass(frozen=True)
class Instrument:
    """An instrument as it was on one sheet's day."""

    name: str
    drum: StatedDrum
    response: Response
    findings: Findings = ()
    facts: Facts = field(default_factory=Facts)
    habits: dict[str, str] = field(default_factory=dict, compare=False)


class Catalog:
    """Instruments by name. A user's table with a built-in name amends that instrument, as does one `based_on` it."""

    def __init__(self, paths: Location | Iterable[Location] | None = None) -> None:
        self._tables: dict[str, Table] = {}
        self._add("built-in instruments", resources.files("gpuseis.instruments").joinpath("builtin.toml").read_bytes())
        for path in as_list(() if paths is None else paths):
            self._add(str(path), read_bytes(path))

    def _add(self, origin: str, data: bytes) -> None:
        try:
            text = unicodedata.normalize("NFKC", decode_text(data)[0])  # no-break spaces, for one
            tables = tomllib.loads(text, parse_float=_Typed)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{origin}: not valid TOML: {error}") from None
        if not tables:
            raise InputError(f"{origin}: holds no instrument")
        for name, table in tables.items():
            where = f"{origin}: instrument {name!r}"
            if not isinstance(table, dict):
                raise InputError(f"{where}: constants go under a heading such as [my-instrument]")
            constants = _checked(table, KNOWN | {"epochs", "stations", "based_on", "nearest_epoch"}, where)
            epochs = constants.pop("epochs", [])
            if not isinstance(epochs, list) or not all(isinstance(epoch, dict) for epoch in epochs):
                raise InputError(f"{where}: write each epoch under its own [[{name}.epochs]]")
            parent = (
                self._find(str(constants.pop("based_on")), where)
                if "based_on" in constants
                else self._tables.get(name.lower())
            )
            stations = _stations(constants.pop("stations", {}), name, where)
            layer: Table = {
                "constants": constants,
                "epochs": [_epoch(epoch, where) for epoch in epochs],
                "stations": stations,
            }
            if parent is None and (constants or epochs or stations):  # a draft may have a heading and nothing else
                self._check_is_new(name, constants, layer["epochs"], where, tables)
            self._tables[name.lower()] = {**layer, "nearest": constants.pop("nearest_epoch", False), "parent": parent}

    def _check_is_new(self, name: str, constants: Table, epochs: list[Table], where: str, names: Table) -> None:
        """Refuse a heading that looks like a misspelt instrument, whose constants no sheet would ever use."""
        if any("response" in layer for layer in (constants, *epochs)):
            return
        known = {*self._tables, *(other.lower() for other, table in names.items() if "response" in str(table))}
        close = difflib.get_close_matches(name.lower(), known - {name.lower()}, 1, ALIKE)
        if not constants or (close and not constants.keys() & StatedDrum.model_fields.keys()):
            advice = f"did you mean {close[0]!r}?" if close else "give it a response or based_on"
            raise InputError(f"{where} amends no known instrument; {advice}")

    def _find(self, name: str, where: str) -> Table:
        if name.lower() not in self._tables:
            raise InputError(f"{where}: unknown instrument {name!r}; known: {', '.join(sorted(self._tables))}")
        return self._tables[name.lower()]

    def resolve(
        self, name: str, station: str, component: str, day: dt.date, overrides: Table, where: str
    ) -> Instrument:
        """The constants for one sheet; `overrides` come from its row in the log, and `where` names that row."""
        table = self._find(name, where)
        where = f"{where}: instrument {name!r}"
        constants, sources = _gather(table, station, component, day, where)
        firm = _before_log(table, station, component, day)
        for key, value in (*overrides.items(), *firm):
            _override(constants, key, value)
            sources.pop(key, None)
        if "magnification" in constants:  # these then play no part
            sources = {
                key: span for key, span in sources.items() if key not in ("transfer_factor", "mirror_mm", "pendulum_mm")
            }
        try:
            _check_rivals(overrides)
            constants = as_constants(constants)
            drum = StatedDrum(**{key: value for key, value in constants.items() if key in StatedDrum.model_fields})
            response = Response(**{key: value for key, value in constants.items() if key in Response.model_fields})
            facts = Facts(**{key: value for key, value in constants.items() if key in FACTS})
            check_response(response, constants.get("magnifications"))
        except ValueError as error:
            raise InputError(f"{where} {explain(error) if isinstance(error, ValidationError) else error}") from None
        findings = tuple(
            Code.NO_CONSTANTS(instrument=name, day=str(day), span=span) for span in sorted({*sources.values()})
        )
        findings += (Code.SHORT_PERIOD(),) * response.is_short_period
        habits = {key: str(constants[key]) for key in HABITS & constants.keys()}
        return Instrument(name.lower(), drum, response, findings, facts, habits)


def _check_rivals(layer: Table) -> None:
    for names in RIVALS:
        if len(given := sorted(names & layer.keys())) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}, which say the same thing: give one")


def _override(constants: Table, key: str, value: Any) -> None:
    """A later value also displaces the other way of giving the same thing."""
    for rival in next((names for names in RIVALS if key in names), ()):
        constants.pop(rival, None)
    if key == "transfer_factor":
        constants.pop("magnification", None)
    if key == "response" and value != constants.get(key, value):
        for stale in (*OF_A_MAKE, "coupling"):
            constants.pop(stale, None)
    if key == "marks" and value != constants.get("marks", value):
        for stale in ("mark_s", "mark_side", "mark_edge", "hour_mark_s", "hour_marks"):
            constants.pop(stale, None)
    constants[key] = None if value == AUTO and key in MEASURABLE else value


def _station_epochs(table: Table, station: str, component: str) -> list[Table]:
    return [
        epoch
        for epoch in table["epochs"]
        if epoch.get("station", station) == station and epoch.get("component", component) == component
    ]


def _before_log(table: Table, station: str, component: str, day: dt.date) -> list[tuple[str, Any]]:
    """The constants of a day that were measured, and so outrank the nominal ones in a log."""
    firm = _before_log(table["parent"], station, component, day) if table["parent"] else []
    for epoch in _station_epochs(table, station, component):
        if epoch.get("before_log") and epoch["from"] <= day <= epoch["to"]:
            firm += [(key, value) for key, value in epoch.items() if key in CONSTANTS | FACTS]
    return firm


def _stations(tables: Any, name: str, where: str) -> dict[str, Table]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"{where}: write each station under its own [{name}.stations.CODE]")
    return {code.upper(): _checked(table, FACTS | HABITS, where) for code, table in tables.items()}


def _gather(table: Table, station: str, component: str, day: dt.date, where: str) -> tuple[Table, dict[str, str]]:
    """Constants from the parent down, and for those borrowed from another date, the span that they belong to."""
    constants, borrowed = _gather(table["parent"], station, component, day, where) if table["parent"] else ({}, {})
    epochs = _station_epochs(table, station, component)
    current = [epoch for epoch in epochs if epoch["from"] <= day <= epoch["to"]]
    layers = [(layer, "") for layer in (table["constants"], table["stations"].get(station, {}), *current)]
    for key in KNOWN:
        if len({repr(epoch[key]) for epoch in current if key in epoch}) > 1:
            raise InputError(f"{where} has epochs that overlap on {day} and disagree about {key}")
    if table["epochs"] and not current:
        if epochs and table["nearest"]:
            epoch = min(epochs, key=lambda epoch: max(epoch["from"] - day, day - epoch["to"]))
            layers.append((epoch, f"{epoch['from']} to {epoch['to']}"))
        elif not table["parent"]:
            raise InputError(f"{where} has no constants for component {component} of {station} on {day}")
    for layer, span in layers:
        for key in sorted(
            layer.keys() & KNOWN, key=lambda key: (key not in ("marks", "response"), key == "magnification")
        ):
            _override(constants, key, layer[key])
            borrowed.pop(key, None)
            if span:
                borrowed[key] = span
    return constants, borrowed


def _checked(table: Table, known: frozenset[str], where: str) -> Table:
    table = {
        key.lower(): value.strip().lower() if isinstance(value, str) and key.lower() not in TEXTS else value
        for key, value in table.items()
    }
    for key in table.keys() - known:
        close = difflib.get_close_matches(key, known, 1)
        raise InputError(f"{where}: unknown constant {key!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
    for key, value in table.items():
        typed = value if isinstance(value, str) else getattr(value, "text", "")
        if key in IN_THOUSANDS and re.fullmatch(r"\+?[1-9]\d{0,2}\.\d{3}", typed):
            either = f"{typed.replace('.', '')} or {float(typed):g}{'0' * (len(f'{float(typed):g}') == len(typed))}"
            raise InputError(f"{where}: {key} = {typed} is ambiguous, as the point may mark thousands: write {either}")
        if isinstance(value, bool) != (key in SWITCHES):
            raise InputError(f"{where}: {key} should {'not ' * isinstance(value, bool)}be true or false")
    if "magnifications" in table and not _is_range(table["magnifications"]):
        raise InputError(f"{where}: magnifications should be the least and the most, such as [375, 6000]")
    try:
        _check_rivals(table)
    except ValueError as error:
        raise InputError(f"{where} {error}") from None
    return {key: float(value) if isinstance(value, float) else value for key, value in table.items()}


def _is_range(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(isinstance(end, int | float) for end in value)


def _epoch(table: Table, where: str) -> Table:
    epoch = _checked(table, KNOWN | SELECTORS | {"before_log"}, where)
    for key, default in (("from", dt.date.min), ("to", dt.date.max)):
        try:
            epoch[key] = dt.date.fromisoformat(re.sub(WHOLE_DAY, "", str(epoch.get(key, default))))
        except ValueError:
            raise InputError(f"{where}: {key} = {str(epoch[key])!r} is not a whole day such as 1953-01-31") from None
    if epoch["from"] > epoch["to"]:
        raise InputError(f"{where}: an epoch ends on {epoch['to']}, before it starts")
    epoch.update({key: str(epoch[key]).upper() for key in ("station", "component") if key in epoch})
    if not re.fullmatch("[A-Z0-9]{1,5}", epoch.get("station", "ANY")):
        raise InputError(f"{where}: station = {epoch['station']!r} is no SEED code, so no sheet would get this epoch")
    if epoch.get("component", "Z") not in ("Z", "N", "E", "1", "2"):
        raise InputError(f"{where}: component = {epoch['component']!r} should be Z, N, E, 1 or 2")
    return epoch
