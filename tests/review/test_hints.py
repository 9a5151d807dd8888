"""Each kind of hint, against the motion that the sheet was drawn from."""

import datetime as dt
from functools import cache

import cv2
import numpy as np
import pandas as pd
import pytest

from gpuseis import SheetError
from gpuseis.backend import get_backend
from gpuseis.digitize.memory import Memory
from gpuseis.digitize.scan import ReviewInput
from gpuseis.hints import Draw, Mark, Mask, Minute, Reject, Through, Time, Trim, Turn
from gpuseis.paper.sheet import read_record
from gpuseis.report.overlay import curves_px
from gpuseis.timebase import BRIDGED, RATE_HZ, SAMPLES
from tests.helpers import START, make_case, usual_case, usual_record
from tests.review.pointing import first_samples, next_hint, standing

HOUR = dt.timedelta(hours=1)


def pen(case, time_s):
    return case.truth.pen_px[round(RATE_HZ * time_s)].tolist()


def zero(case, time_s):
    return case.truth.baseline_px[round(RATE_HZ * time_s)].tolist()


def mark_s(count, correction_s=21.4):
    """From the first ink to a mark, which stands for 07:46 and so many minutes."""
    return 60 * count - START.second + correction_s


def stated(case, count, late=dt.timedelta(), correction_s=21.4):
    at, time = zero(case, mark_s(count, correction_s)), START.replace(second=0) + dt.timedelta(minutes=count) + late
    return Time(line=at, at=at, time=time)


def minute_of(case, record, time_s):
    return int(np.searchsorted(first_samples(case.truth, record), RATE_HZ * time_s) - 1)


def good_share(case, record):
    return case.score(record)[0]


def erased(case, begin_s, end_s):
    image, path = case.truth.image.copy(), case.truth.pen_px[round(RATE_HZ * begin_s) : round(RATE_HZ * end_s)]
    return cv2.polylines(image, [path.round().astype(np.int32)], False, int(np.median(image)), 9)


@pytest.mark.slow
def test_what_is_remembered_between_hints_changes_no_result():
    case, memory = make_case("chip", 2.2, teleseism=(0.8, 20)), Memory(2)
    hints = [
        Through(line=zero(case, 4000), points=[pen(case, 4000)]),
        Mask(points=[(900, 300), (990, 300), (990, 390)]),
    ]
    for own in (hints[:1], hints, []):
        kept = read_record(get_backend("cpu"), case.data(), case.sheet, "full", ReviewInput(own, memory))[0]
        fresh = case.read(hints=own)
        assert (
            np.array_equal(kept.arrays["paper"], fresh.arrays["paper"])
            and kept.table["hinted"] == fresh.table["hinted"]
        )


def test_a_point_where_the_curve_is_right_changes_nothing_but_its_own_minutes_flag():
    case, plain = usual_case(), usual_record()
    record = case.read(hints=[Through(line=zero(case, 3030), points=[pen(case, 3030)])])
    assert np.array_equal(record.arrays["paper"], plain.arrays["paper"]) and not record.info["warnings"]
    assert record.minutes().query("hinted != ''").hinted.to_dict() == {minute_of(case, record, 3030): "through"}


@pytest.mark.slow
def test_points_mend_lines_that_were_lost_in_a_storm():
    case, hints, rng = make_case(hours=2.2, seed=3, rms_mm=1.7), [], np.random.default_rng(0)
    record = plain = case.read()
    chosen = 15 + np.flatnonzero(standing(case.truth, plain)[2][15:])[:6]  # beyond its first line
    for minute in [*chosen, *chosen]:
        if standing(case.truth, record)[2][minute]:
            hints.append(next_hint(case.truth, record, minute, rng, hints))
            record = case.read(hints=hints)
    good, wrong, _ = standing(case.truth, record)
    assert chosen.size == 6 and good[chosen].sum() >= 4 and wrong.sum() <= standing(case.truth, plain)[1].sum()


def test_a_point_that_cannot_be_reached_is_said_not_to_fit_and_its_minute_is_rejected():
    case = usual_case()
    image, far = erased(case, 3010, 3050), (-500.0, 20.0)
    hints = [Through(line=zero(case, 3030), points=[pen(case, 3030)]), Through(line=far, points=[far])]
    record = case.read(image, hints=hints)
    assert "hint 1 (through) does not fit: its line could not" in record.info["warnings"]
    assert "hint 2 (through) does not fit: the sheet has no line there" in record.info["warnings"]
    assert record.table["reason"][minute_of(case, record, 3030)].as_py() == "the curve misses a point of a hint"


@pytest.mark.parametrize(("kind", "backwards"), [("paper", False), ("smoked", True)])
def test_a_drawn_stretch_fills_bare_paper_and_is_stored_as_bridged(kind, backwards):
    case = usual_case() if kind == "paper" else make_case(kind)
    image, path = erased(case, 3018, 3034), case.truth.pen_px[RATE_HZ * 3017 : RATE_HZ * 3035 : 2].tolist()
    plain, record = (
        case.read(image, hints=own)
        for own in ([], [Draw(line=zero(case, 3020), points=path[:: -1 if backwards else 1])])
    )
    minute = minute_of(case, record, 3025)
    assert not plain.table["accepted"][minute].as_py() and standing(case.truth, record)[0][minute]
    assert record.table["hinted"][minute].as_py() == "draw"
    bridged_s = (first_samples(case.truth, record)[minute] + np.flatnonzero(record.state[minute] == BRIDGED)) / RATE_HZ
    assert np.isin(np.arange(3019, 3034), bridged_s).all() and bridged_s.size < 22 * RATE_HZ


def test_a_mask_takes_the_ink_within_its_outline_and_no_other():
    case = usual_case()
    (left, y_px), (right, _) = zero(case, 3015), zero(case, 3035)
    record = case.read(
        hints=[Mask(points=[(left, y_px - 18), (right, y_px - 18), (right, y_px + 18), (left, y_px + 18)])]
    )
    lost = usual_record().minutes().accepted & ~record.minutes().accepted
    assert record.minutes().hinted[lost].to_dict() == {minute_of(case, record, 3025): "mask"}


def test_a_mask_rescues_a_sheet_from_other_ink_beside_it():
    case = usual_case()
    (height, width), image = case.truth.image.shape, np.hstack([case.truth.image] * 2)
    with pytest.raises(SheetError, match="if sheets lie side by side"):
        case.read(image)
    record = case.read(image, hints=[Mask(points=[(width, -9), (3 * width, -9), (3 * width, height), (width, height)])])
    assert good_share(case, record) > 0.97 and {*record.minutes().hinted} <= {"mask", "nearby"}


def test_marks_are_removed_moved_and_added():
    case, plain = usual_case(), usual_record()
    at, minute = zero(case, mark_s(53)), minute_of(case, plain, mark_s(53) + 30)
    second_px, x_px = (zero(case, mark_s(54))[0] - at[0]) / 60, plain.table["x_px"][minute].as_py()
    gone, there = Mark(line=at, was=at), (at[0] + 1.5 * second_px, at[1])  # a gap's middle is half a second early
    removed, moved, back = (
        case.read(hints=own).minutes().iloc[minute]
        for own in ([gone], [Mark(line=at, was=at, at=there)], [gone, Mark(line=at, at=zero(case, mark_s(53) - 0.5))])
    )
    assert (removed.marked, removed.hinted) == (False, "mark") and abs(removed.x_px - x_px) < 0.2 * second_px
    assert moved.marked and moved.x_px - x_px == pytest.approx(2 * second_px, abs=0.4 * second_px)
    assert back.marked and abs(back.x_px - x_px) < 0.2 * second_px


@cache
def unmarked_case():
    return make_case(
        hours=2.2, missing_marks=1.0, false_marks=0.0, wander=0.0, turn_error=0.0, constants={"hour_marks": "none"}
    )


def test_marks_that_are_added_time_a_line_whose_clock_had_stopped():
    case = make_case(hours=2.2, constants={"hour_marks": "none"}, clock_correction_s=0.0)
    turns = np.flatnonzero(np.diff(case.truth.pen_px[:, 0]) < -500)
    image, path = case.truth.image.copy(), case.truth.pen_px[turns[-2] + 1 :]
    for line in np.split(path, [turns[-1] - turns[-2]]):  # draw its gaps shut
        cv2.polylines(image, [(16 * line).astype(np.int32)], False, int(np.quantile(image, 0.02)), 3, cv2.LINE_AA, 4)
    first = int(turns[-2] / SAMPLES) + 2
    marks = [Mark(line=zero(case, at_s), at=pen(case, at_s)) for at_s in (mark_s(first + k, -0.5) for k in (0, 4, 9))]
    plain, record = (case.read(image, hints=own) for own in ([], marks))
    counts = [
        standing(case.truth, one)[0][first_samples(case.truth, one) > turns[-2] + SAMPLES].sum()
        for one in (plain, record)
    ]
    assert counts[0] <= 2 and counts[1] >= 8


def test_two_clicks_and_a_time_rescue_a_sheet_with_no_marks_and_it_is_flagged():
    case = unmarked_case()
    with pytest.raises(SheetError, match="no regular minute marks"):
        case.read()
    length = Minute(points=[zero(case, mark_s(count, 0)) for count in (53, 54)])
    record = case.read(hints=[length, stated(case, 53, correction_s=0)])
    assert record.info["timing"] == "doubtful" and "taken to have run evenly" in record.info["warnings"]
    assert good_share(case, record) > 0.9 and not record.minutes().marked.any() and record.info["gap_s"] == 0
    assert {*record.minutes().hinted} == {"minute, time"}


def test_a_minute_that_the_marks_belie_does_not_fit():
    case = usual_case()
    record = case.read(hints=[Minute(points=[zero(case, 3000), zero(case, 3083)])])
    assert "the marks are 0.72 times as far apart" in record.info["warnings"] and good_share(case, record) > 0.97


@pytest.mark.parametrize("hours", [1, -24])
def test_one_stated_mark_mends_a_sheet_that_was_logged_hours_out(hours):
    case = usual_case()
    logged = {"start": case.sheet.start + hours * HOUR, "end": case.sheet.start + (hours + 3.5) * HOUR}
    record = case.read(hints=[stated(case, 100)], **logged)
    assert np.array_equal(record.time_s, usual_record().time_s) and record.info["timing"] == "hour marks"
    assert f"set by a hint; the log's start is {abs(60 * hours) - (hours > 0)} min" in record.info["warnings"]


def test_a_stated_mark_times_a_sheet_with_no_hour_marks_and_its_seconds_correct_the_clock():
    case = make_case(hours=1.2, constants={"hour_marks": "none"})
    record = case.read(hints=[stated(case, 30, dt.timedelta(seconds=21.4))], start=case.sheet.start + HOUR / 7)
    assert (record.info["timing"], record.info["time_uncertainty_s"]) == ("stated mark", 0.5)
    assert good_share(case, record) > 0.97


def test_a_time_that_the_hour_marks_belie_stands_and_is_doubted():
    record = usual_case().read(hints=[stated(usual_case(), 100, dt.timedelta(minutes=7))])
    assert np.array_equal(record.time_s, usual_record().time_s + 420) and record.info["timing"] == "doubtful"
    assert "its hour marks put the stated mark 7 min earlier" in record.info["warnings"]


def test_a_second_stated_mark_moves_the_lines_from_its_own_on():
    case, plain = usual_case(), usual_record()
    record = case.read(hints=[stated(case, 20), stated(case, 100, 2 * HOUR)])
    inked_s = record.time_s[record.table["code"].to_numpy() != "line_lost"]
    moved = inked_s > plain.time_s[0] + 3 * 3600
    assert np.isin(inked_s - 7200 * moved, plain.time_s).all() and 100 < moved.sum() < 125
    assert plain.time_s[minute_of(case, plain, mark_s(100) + 30)] + 7200 in record.time_s


def test_a_time_between_marks_does_not_fit():
    at = zero(usual_case(), mark_s(100) + 30)
    record = usual_case().read(hints=[Time(line=at, at=at, time=START + 9 * HOUR)])
    assert "no minute begins there" in record.info["warnings"] and record.info["start"] == usual_record().info["start"]


def test_a_turn_a_mirror_and_a_crop_rescue_a_scan_and_its_places_stay_its_own():
    case = usual_case()
    height, width = case.truth.image.shape
    image = np.rot90(np.hstack([case.truth.image] * 2)[:, ::-1])
    with pytest.raises(SheetError):
        case.read(image)
    record = case.read(image, hints=[Turn(rotation=90, mirror=True), Trim(points=[(height, width), (-9, 0)])])
    assert good_share(case, record) > 0.97 and (record.info["mirror"], record.info["crop"]) == (True, None)
    first = first_samples(case.truth, record)[50]
    assert np.abs(curves_px(record)[50, 40:400] - case.truth.pen_px[first + 40 : first + 400, ::-1]).max() < 2.5


def test_a_span_across_lines_is_rejected_whole():
    case = usual_case()
    record = case.read(hints=[Reject(points=[zero(case, 4500), zero(case, 3030)])])
    span = slice(minute_of(case, record, 3030), minute_of(case, record, 4500) + 1)
    rejected = record.minutes().query("reason == 'rejected by a hint'")
    assert [*rejected.index] == [*range(span.start, span.stop)] and not record.state[span].any()
    assert not record.info["warnings"] and pd.isna(rejected.drms_um).all()


def test_a_whole_sheet_may_be_rejected():
    case = usual_case()
    record = case.read(hints=[Reject(points=[zero(case, 0), zero(case, 12_599)])])
    assert record.info["accepted"] == 0 and not record.stream()


@pytest.mark.parametrize("seed", range(3))
def test_hints_strewn_at_random_still_give_a_record(seed):
    case, rng = usual_case(), np.random.default_rng(seed)

    def places(count):
        centre = rng.uniform(-0.05, 1.05, 2) * case.truth.image.shape[::-1]
        return (centre + rng.normal(0, rng.choice([0.1, 20, 300]), (count, 2))).tolist()

    hints = [Mask(points=places(4)), Reject(points=places(2)), Minute(points=places(2))]
    for line, *points in (places(4) for _ in range(4)):
        hints += [Through(line=line, points=points), Draw(line=line, points=points)]
        hints += [Mark(line=line, at=points[0], was=points[1]), Time(line=line, at=points[2], time=START)]
    record = case.read(hints=hints)
    assert record.info["accepted"] > 50 and np.all(np.diff(record.time_s) > 0)
