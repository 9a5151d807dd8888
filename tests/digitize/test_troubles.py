"""Drums that stall, are reset or tear, marks on either edge, and ink that is no record."""

import datetime as dt
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gpuseis
from bench.drums import ALONE, count_minutes, drawn_sheet
from gpuseis.backend import get_backend
from gpuseis.digitize import scan
from gpuseis.findings import Code, from_json
from gpuseis.review.drawing import drawing
from gpuseis.simulate import Troubles
from tests.helpers import START, make_case, usual_case, write_archive

HOURS, STALL_S = 4.5, (8_000, 617)
GAPS = {"marks": "gap", "line_minutes": 15, "mark_s": 2, "hour_mark_s": 6, "hour_marks": "larger"}


def troubled(troubles=None, edge="start", seed=0, **constants):
    constants = GAPS | {"mark_edge": edge} | constants
    look = {"clock_correction_s": 0, "dpi": 160, "pitch_mm": 5, "troubles": troubles or Troubles()}
    return make_case(hours=HOURS, seed=seed, constants=constants, **look)


def not_given(case, *names):
    instrument = case.sheet.instrument
    return replace(instrument, drum=instrument.drum.model_copy(update=dict.fromkeys(names)))


def codes(record):
    return {finding.code for finding in from_json(record.info["findings"])}


@cache
def stalled():
    case = troubled(Troubles(stall=STALL_S))
    return case, case.read(dpi=160)


@pytest.mark.parametrize("edge", ["start", "end"])
def test_the_hour_marks_tell_which_edge_is_the_minute_and_are_no_clock_correction(edge):
    case = troubled(edge=edge)
    record = case.read(instrument=not_given(case, "mark_edge", "hour_marks"))
    assert json.loads(record.info["measured"]) == {"mark_edge": edge, "hour_marks": "larger"}
    assert case.score(record)[0] > 0.95 and record.info["time_uncertainty_s"] < 1
    assert not record.info["clock_correction_s"]


def test_omitted_hour_marks_give_the_minute_and_leave_the_edge_in_the_error():
    case = troubled(edge="end", hour_marks="omitted")
    late = case.sheet.start + dt.timedelta(minutes=3)
    assert case.score(case.read(start=late))[0] > 0.95
    record = case.read(start=late, instrument=not_given(case, "mark_edge"))
    assert Code.EDGE_UNKNOWN in codes(record) and record.minutes().time_uncertainty_s.min() >= GAPS["mark_s"]


@pytest.mark.parametrize(
    "troubles",
    [
        Troubles(reset=(7_000, 2.5)),
        Troubles(drift=0.5),
        Troubles(tear=(0.5, 0.8, 1.5)),
        Troubles(perspective=(0.08, 0.02)),
        Troubles(lesser_marks_s=0.8),
        Troubles(rules=True),
    ],
    ids=["reset", "bunched", "torn", "photographed", "half minutes", "stamped"],
)
def test_a_troubled_sheet_is_read_at_its_true_time_and_size(troubles):
    case = troubled(troubles)
    good, wrong, gain = case.score(record := case.read())
    # A tear takes two minutes of each of these short lines, and may spoil the time of one beside it.
    min_good, max_wrong = (0.8, 2) if troubles.tear else (0.9, 1)
    assert good > min_good and wrong <= max_wrong and abs(gain - 1) < 0.04 and record.info["timing"] == "hour marks"


def test_a_stall_leaves_whole_hours_open_until_the_end_is_noted():
    case, record = stalled()
    minutes = record.minutes().query("accepted")
    after = minutes.time > pd.Timestamp(START + dt.timedelta(seconds=STALL_S[0]), tz="UTC")
    assert minutes.time_uncertainty_s[~after].max() < 1 and minutes.time_uncertainty_s[after].min() > 3600
    assert record.info["timing"] == "doubtful" and Code.PARTLY_TIMED in codes(record)
    record = case.read(end=START + dt.timedelta(hours=HOURS))
    written = 1 - (STALL_S[1] - 60) / (3600 * HOURS)  # the minutes of the stall have rows too, and no ink
    assert record.info["time_uncertainty_s"] < 1 and case.score(record)[0] > 0.95 * written


def test_summary_export_and_review_show_where_the_error_of_time_is_large(tmp_path):
    record = stalled()[1]
    archive = write_archive(tmp_path / "a", [record])
    first, *_, last = gpuseis.summary(archive, "1h").itertuples()
    assert (first.flag, last.flag) == (
        "",
        "time unconfirmed",
    ) and first.time_uncertainty_s < 1 < last.time_uncertainty_s
    gpuseis.export(archive, tmp_path / "out")
    flags = pd.read_csv(tmp_path / "out/flags.csv").query("flag.str.startswith('its time may be')")
    assert pd.Timestamp(flags.start.min()) > first.time + pd.Timedelta(hours=2)
    assert any("its time may be" in one["text"] for one in drawing(record, None, None)["troubles"])


def arrays_in(value, seen):
    if id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, (tuple, list)) or hasattr(value, "__dataclass_fields__"):
            for part in value if isinstance(value, (tuple, list)) else [*vars(value).values()]:
                yield from arrays_in(part, seen)


@pytest.mark.parametrize("case", [usual_case, lambda: make_case("chip", hours=2.5, teleseism=(0.6, 25))])
def test_no_stage_writes_to_its_inputs(monkeypatch, case):
    stages = [
        "follow_lines",
        "follow_large_waves",
        "find_marks",
        "time_marks",
        "check_timing",
        "erase_marks",
        "fit_curves",
        "read_minutes",
    ]
    called = []

    def watched(stage):
        def run(*inputs, **options):
            before = [(array, array.tobytes()) for array in arrays_in(inputs, set())]
            result = stage(*inputs, **options)
            called.append((stage.__name__, before and all(array.tobytes() == data for array, data in before)))
            return result

        return run

    for name in stages:
        monkeypatch.setattr(scan, name, watched(getattr(scan, name)))
    case = case()
    scan.read_scan(get_backend("cpu"), case.data(), case.sheet)
    assert called == [(name, True) for name in stages]


@pytest.mark.slow
def test_minutes_that_claim_a_second_are_right_over_random_mixtures():
    total = pd.DataFrame([count_minutes(*drawn_sheet(seed)) for seed in range(16)]).sum()
    assert total.wrong <= 0.005 * total.claim and total.claim > 0.4 * total.minutes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_tidy_sheet_claims_a_second_with_no_end_and_no_edge_in_the_log(seed):
    counts = count_minutes(*drawn_sheet(seed, ALONE["none"]))
    assert counts["claim"] > 0.92 * counts["minutes"] and counts["wrong"] + counts["mistimed"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "tear"), [(3003, (0.6, 0.6, 3.2)), (4017, None)], ids=["slipping", "in phase"])
def test_pieces_that_are_taped_a_line_out_of_register_claim_no_time_that_they_lack(seed, tear):
    counts = count_minutes(*drawn_sheet(seed, tear and Troubles(tear=tear)))
    assert counts["accepted"] > 500 and counts["claim"] == counts["mistimed"] == 0


@pytest.mark.slow
def test_scratches_in_a_margin_are_not_counted_as_the_lines_of_a_storm():
    counts = count_minutes(*drawn_sheet(4001))
    assert counts["claim"] > 500 and counts["mistimed"] == 0
