"""The history of an archive's calibration pulses, held against the constants in use."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpuseis.archive import schema
from gpuseis.archive.average import as_times
from gpuseis.archive.masks import masked
from gpuseis.archive.reader import Archive, Selection, Span, opened
from gpuseis.archive.schema import Row
from gpuseis.calibrate.epochs import MEASURED, as_toml, error_of, find_epochs, in_use
from gpuseis.calibrate.find import MIN_MM, Cut, find_pulses
from gpuseis.calibrate.fit import PulseFit, fit_pulse, nominal
from gpuseis.files import Location, write_output
from gpuseis.findings import Code, flag_text, raised
from gpuseis.instruments import Response
from gpuseis.timebase import MISSING, READ

MAX_MISFIT = 0.015  # beyond the waves, as a share of the pulse's height; with more, it gives no constants
NO_PULSE = 0.08  # the misfit from which it is no pulse at all
GUESSED_MISFIT = 0.004  # and this is all that is allowed where the reader itself rejected the rise
WAVES_SLACK = 1.5  # times the background's rms, which the waves under one pulse may reach by chance
GLITCHES = 0.025  # the share of the worst samples, which are left out of the misfit
MAX_FACTOR = 3.0  # from the constants in use. A 30-100 set that is logged as 15-100 is within it, and a spike is not
MIN_READ = 0.3  # of its rise and crest, which hold the seismometer's period
MASS_ERROR = 0.03  # of the mass and the motor constant, which are nominal
# The seismometer's period rests on a few seconds of faint flank. Readings of one real pulse scatter by this share.
READING_ERROR = 0.07
ERRORS = 3.0  # standard errors by which a constant in use must be off to be doubted
MIN_CHANGE = 0.05  # the share by which it must also be off, to be worth a warning
COLUMNS = [
    *schema.CHANNEL,
    *("component", "time", *MEASURED, *map(error_of, MEASURED), "height_mm", "misfit_mm", "waves_mm"),
    *(*map(in_use, MEASURED), "magnification_period_s", "coupling", "disagrees", "flag", "instrument", "day", "source"),
]


@dataclass(frozen=True)
class Pulses:
    table: pd.DataFrame  # a row for each pulse
    curves: pd.DataFrame  # `pulse` (its row), `time_s` from its onset, `paper_mm` and `fitted_mm`
    epochs: pd.DataFrame  # a row for each span of days over which a channel's pulses agree
    warnings: list[str]
    notes: list[str]


def pulses(archive: Archive | Location, *, epochs: Location | None = None, **select: Unpack[Selection]) -> Pulses:
    """Measure the periods and dampings of instruments from the calibration pulses on their sheets.

    The magnification also needs `calibration_ma` and `motor_constant_n_a` in the log.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    epochs : path, optional
        A TOML file to write, with which `run` recalibrates the sheets.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    Pulses
        `table` has a row for each pulse, with each constant and its standard error. `curves` has the fits in mm, and
        `epochs` the spans of days whose pulses agree. `warnings` name the constants in use that are off, and `notes`
        say what could not be measured.

    References
    ----------
    Ringler et al. (2020), Seismological Research Letters 91, 1359–1366.

    Examples
    --------
    >>> found = gpuseis.pulses("chips")
    >>> found.table.galvanometer_period_s.round(-1).tolist()
    [100.0]
    """
    archive, span, curves, notes, days = opened(archive), Span.of(select), [], set(), []
    rows: list[Row] = []
    for row in archive.rows(**select):
        if row["kind"] != "paper":
            continue
        name = ".".join(row[code] for code in schema.CHANNEL)
        if json.loads(row["response"])["response"] != "galitzin":
            notes.add(f"{name}: pulses are fitted only for a response with a seismometer and a galvanometer")
            continue
        days.append({**{code: row[code] for code in ("station", "component", "instrument")}, "day": _day(row)})
        for cut, fit, found in _of_record(archive, row):
            if span.holds(found["time"]):
                shown = {"time_s": cut.time_s - fit.onset_s, "paper_mm": cut.paper_mm, "fitted_mm": fit.fitted_mm}
                curves.append(pd.DataFrame({"pulse": len(rows), **shown}))
                rows.append(found)
                notes |= {f"{name}: {lack}" for lack in _lacks(row)}
    table = pd.DataFrame(rows, columns=COLUMNS).assign(time=lambda rows: as_times(rows.time.to_numpy(float)))
    spans = find_epochs(table, pd.DataFrame(days))
    if epochs is not None and len(spans):
        write_output(epochs, as_toml(spans).encode())
    elif epochs is not None:
        notes.add(f"{epochs}: was not written, as no pulses that are free of flags agree")
    drawn = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
    return Pulses(table, drawn, spans, _warnings(spans), sorted(notes))


def _day(row: Row) -> Any:
    """The day by which a sheet's epoch is chosen."""
    return row["noted_start"].date()


def _lacks(row: Row) -> list[str]:
    facts = json.loads(row["facts"] or "{}")
    names = [name for name in ("calibration_ma", "motor_constant_n_a", "mass_kg") if name not in facts]
    return [f"for the magnification, give {' and '.join(names)} in the log and run again"] * bool(names)


def _of_record(archive: Archive, row: Row) -> Iterator[tuple[Cut, PulseFit, Row]]:
    response, drum = Response.model_validate_json(row["response"]), schema.drum_of(row)
    reference_s = response.magnification_period_s or nominal(response)[0]
    for cut in find_pulses(archive.record(row), nominal(response)[1]):
        if masked(archive.masks(row), np.array([cut.crest_s - 5]), 10)[0] >= 0:
            continue
        fit = fit_pulse(cut, response, drum["speed_mm_min"], reference_s)
        if cut.named or (_misfit(cut, fit) < NO_PULSE and np.ptp(fit.fitted_mm) > MIN_MM):
            yield cut, fit, _described(row, cut, fit, response, reference_s)


def _misfit(cut: Cut, fit: PulseFit) -> float:
    """A pulse's rms residual as a share of its height, without the worst few samples, which the fit passed over."""
    squares = np.sort((cut.paper_mm - fit.fitted_mm) ** 2)[: -round(GLITCHES * cut.time_s.size) or None]
    return float(np.sqrt(max(squares.mean() - (WAVES_SLACK * fit.waves_mm) ** 2, 0)) / np.ptp(fit.fitted_mm))


def _described(row: Row, cut: Cut, fit: PulseFit, response: Response, reference_s: float) -> Row:
    facts, rise = json.loads(row["facts"] or "{}"), (cut.time_s > fit.onset_s) & (cut.time_s < -fit.onset_s / 2)
    step_m_s2 = (
        np.nan if _lacks(row) else 1e-3 * facts["calibration_ma"] * facts["motor_constant_n_a"] / facts["mass_kg"]
    )
    values, errors = fit.constants / [1, 1, 1, 1, step_m_s2], fit.errors / [1, 1, 1, 1, step_m_s2]
    errors[-1] = np.hypot(errors[-1], MASS_ERROR * values[-1])
    errors[0] = np.hypot(errors[0], READING_ERROR * values[0])
    guessed = (cut.state[rise] == MISSING).any()
    faults = {
        Code.PULSE_MISFIT: _misfit(cut, fit) > (GUESSED_MISFIT if guessed else MAX_MISFIT),
        Code.PULSE_UNLIKE: bool(np.abs(np.log(fit.constants[:-1] / nominal(response))).max() > np.log(MAX_FACTOR)),
        Code.PULSE_CUT: not cut.is_whole(fit.onset_s, -fit.onset_s / 2),
    }
    if any(faults.values()):
        values = errors = np.full(values.size, np.nan)
    doubts = {Code.PULSE_REJECTED: guessed}
    doubts[Code.PULSE_BRIDGED] = not any(doubts.values()) and np.sum(cut.state[rise] == READ) < MIN_READ * rise.sum()
    used = np.append(nominal(response), abs(response.at(np.array(1 / reference_s))))
    return {
        **{name: row[name] for name in (*schema.CHANNEL, "component", "instrument", "source")},
        **dict(
            zip([*MEASURED, *map(error_of, MEASURED), *map(in_use, MEASURED)], [*values, *errors, *used], strict=True)
        ),
        "time": cut.crest_s + fit.onset_s,
        "height_mm": fit.height_mm,
        "misfit_mm": fit.misfit_mm,
        "waves_mm": fit.waves_mm,
        "magnification_period_s": reference_s,
        "coupling": response.coupling,
        "disagrees": ", ".join(np.array(MEASURED)[_disagree(values, errors, used)]),
        "flag": flag_text(raised(faults | doubts)),
        "day": _day(row),
    }


def _disagree(values: Any, errors: Any, used: Any) -> np.ndarray:
    return np.abs(values - used) > np.maximum(ERRORS * errors, MIN_CHANGE * used)


def _warnings(epochs: pd.DataFrame) -> list[str]:
    return [
        f"{epoch['station']} {epoch['component']}, {epoch['from']} to {epoch['to']}: "
        f"by {epoch['pulses']} of its pulses, "
        f"{name} is {epoch[name]:.4g} ± {epoch[error_of(name)]:.2g}, and {epoch[in_use(name)]:.4g} is in use"
        for epoch in epochs.to_dict("records")
        for name in MEASURED
        if _disagree(epoch[name], epoch[error_of(name)], epoch[in_use(name)])
    ]
