"""Give a record the time that was settled for it, with its findings and its error."""

import json
from dataclasses import replace

import numpy as np

from gpuseis.archive.record import Record, read_array, time_us
from gpuseis.archive.schema import Row
from gpuseis.archive.store import Store
from gpuseis.archive.windows import with_windows
from gpuseis.archive.writer import Staged, stage, stage_like
from gpuseis.dating.clues import clues_of
from gpuseis.dating.evidence import LISTED_CHANCES, RunEvidence
from gpuseis.dating.runs import Run
from gpuseis.dating.settle import Dating, datings, settle
from gpuseis.findings import Effect, Findings, as_columns, from_json, timing_of, without
from gpuseis.timebase import STEP_S, utc

ERROR_STEPS = 64  # a second. In these an error of up to three days is added in float32, and taken away again, exactly


def dating_findings(row: Row) -> Findings:
    return tuple(finding for finding in from_json(row["findings"]) if finding.has(Effect.FROM_DATING))


def _open_s(findings: Findings) -> float:
    return float(np.ceil(max((finding.get("open_s", 0) for finding in findings), default=0)))


def _stored(dating: Dating) -> str | None:
    return json.dumps(dating.earthquakes, separators=(",", ":")) if dating.earthquakes else None


def is_applied(row: Row, dating: Dating) -> bool:
    return not dating.shift_s and dating_findings(row) == dating.findings and row["earthquakes"] == _stored(dating)


def _changed_s(errors_s: np.ndarray | float, row: Row, dating: Dating) -> np.ndarray:
    before_s, now_s = _open_s(dating_findings(row)), _open_s(dating.findings)
    in_steps = row["dated"] or before_s != now_s
    return (np.ceil(ERROR_STEPS * errors_s) / ERROR_STEPS if in_steps else np.asarray(errors_s)) - before_s + now_s


def _changed_row(row: Row, dating: Dating) -> Row:
    others = without(from_json(row["findings"]), Effect.FROM_DATING)
    findings = without(others, Effect.FROM_NEIGHBOURS) + dating.findings
    findings += tuple(finding for finding in others if finding.has(Effect.FROM_NEIGHBOURS))
    return row | {
        **as_columns(findings),
        **{name: utc(row[name].timestamp() + dating.shift_s) for name in ("start", "end")},
        "timing": timing_of(findings),
        "time_uncertainty_s": float(_changed_s(row["time_uncertainty_s"], row, dating)),
        "earthquakes": _stored(dating),
    }


def moved(record: Record, dating: Dating) -> Record:
    """A record shifted to its new date. Its long windows, which lie on the half hours, move or are measured anew."""
    shift_us, arrays = round(1e6 * dating.shift_s), record.arrays
    errors_s = _changed_s(record.table["time_uncertainty_s"].to_numpy(), record.info, dating)
    changes = {"time": time_us(record.table) + shift_us, "time_uncertainty_s": errors_s.astype(np.float32)}
    record = record.changed(_changed_row(record.info, dating), **changes)
    if "window" not in arrays:
        return record
    if dating.shift_s % STEP_S:
        return with_windows(record)
    return replace(record, arrays=arrays | {"window": arrays["window"] + shift_us})


def dated_alone(record: Record) -> Record:
    """A record dated by its own log and ink, until it is held against the other sheets."""
    run = Run([clues_of(record.info)], [0.0])
    return moved(record, datings(run, settle(RunEvidence(run, None), LISTED_CHANCES), {})[0])


def dated_like(record: Record, row: Row) -> Record:
    """A new reading of a sheet, with the time that the archive has settled for it, unless it has one from a person."""
    sheet = clues_of(record.info)
    if sheet.anchor_s is not None and sheet.by != clues_of(row).by:
        return record
    shift_s = sheet.step_s * round((clues_of(row).first_s - sheet.first_s) / sheet.step_s) * sheet.is_movable
    return moved(record, Dating(shift_s, dating_findings(row), json.loads(row["earthquakes"] or "[]")))


def stage_moved(store: Store, row: Row, dating: Dating) -> Staged:
    """Stage a sheet at its new time, writing no more than has changed."""
    if not dating.shift_s and _open_s(dating.findings) == _open_s(dating_findings(row)):
        return Staged(_changed_row(row, dating))
    if dating.shift_s % STEP_S or not row["dated"]:
        return stage(store, moved(Record.load(store, row), dating))
    windows = {"window": read_array(store, row["record"], "window", 0)}
    return stage_like(store, moved(Record(row, store.read_minutes(row), windows), dating), row["record"])
