"""A sheet tells its own drum, and a wrong constant, turn or mirroring never passes in silence."""

import datetime as dt
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gpuseis import SheetError
from gpuseis.instruments.constants import MEASURABLE
from tests.helpers import KINDS, START, make_case, usual_case

SLOW = pytest.mark.slow


@cache
def whole_case(kind, seed=0):
    """On a drum of the usual size, begun at any minute and any place on it."""
    rng = np.random.default_rng([seed, *kind.encode()])
    minutes = 60 if KINDS[kind][0] == "wwssn-lp" else 30
    start = START + dt.timedelta(minutes=int(rng.integers(60)))
    hours = rng.uniform(5, 6) if minutes == 30 else rng.uniform(7, 8)
    return make_case(kind, hours, seed, start=start, constants={"line_minutes": minutes}, first_turn=rng.random())


def with_drum(case, **constants):
    instrument = case.sheet.instrument
    if constants.get("marks"):
        constants = dict.fromkeys(("mark_s", "mark_side", "hour_marks", "hour_mark_s")) | constants
    return replace(instrument, drum=instrument.drum.model_copy(update=constants))


def not_given(case):
    return with_drum(case, **dict.fromkeys(MEASURABLE))


@pytest.mark.parametrize("kind", ["paper", *(pytest.param(kind, marks=SLOW) for kind in ("film", "chip", "smoked"))])
def test_what_is_unsaid_is_measured_and_recorded(kind):
    case = whole_case(kind)
    record, drum = case.read(instrument=not_given(case)), case.sheet.instrument.drum.filled()
    good, wrong, _ = case.score(record)
    assert good > 0.93 and wrong == 0 and record.info["timing"] == "hour marks"
    assert json.loads(record.info["measured"]) == {
        **drum.model_dump(include={"marks", "line_minutes", "line_order", "hour_marks"}),
        **({} if kind == "paper" else {"mark_edge": "start"}),
        "mark_s": pytest.approx(drum.minute_mark_s, abs=0.25),
        **({} if drum.marks == "gap" else {"mark_side": "up"}),
    }
    assert not {*json.loads(record.info["drum"])} & {*MEASURABLE}


@SLOW
@pytest.mark.parametrize(
    ("kind", "constants"),
    [
        ("paper", {"mark_s": 2.0}),
        ("paper", {"line_minutes": 17, "line_order": "down"}),
        ("paper", {"hour_marks": "larger", "hour_mark_s": 3}),
        ("film", {"mark_s": 1.0, "speed_mm_min": 30, "line_order": "up"}),
    ],
)
def test_an_unusual_drum_is_measured_too(kind, constants):
    case = make_case(kind, hours=6.1, constants=constants)
    record = case.read(instrument=not_given(case), clock_correction_s=KINDS[kind][2].clock_correction_s)
    expected = {name: value for name, value in constants.items() if name in MEASURABLE}
    assert {name: json.loads(record.info["measured"])[name] for name in expected} == expected
    assert case.score(record)[0] > 0.9


def test_where_the_ink_cannot_tell_the_error_asks_for_just_that():
    case = usual_case()
    height, width = case.truth.image.shape
    crop = case.truth.image[height // 3 : height // 2, width // 4 : 3 * width // 4]
    with pytest.raises(SheetError, match=r"give line_minutes in the log"):
        case.read(crop, instrument=not_given(case))
    info = case.read(crop, instrument=with_drum(case, line_order=None, marks=None)).info
    assert "give line_order in the log" in info["warnings"] and info["timing"] == "doubtful"


def slips(case):
    """Each gives the picture, and what is changed in the log."""
    drum, image = case.sheet.instrument.drum, case.truth.image
    constants = [
        *({name: getattr(drum, name) * times} for name in ("line_minutes", "speed_mm_min") for times in (0.5, 2)),
        {"line_minutes": drum.line_minutes * 1.5},
        {"line_order": "up" if drum.line_order == "down" else "down"},
        *({"marks": marks} for marks in ("gap", "offset", "spike") if marks != drum.marks),
        *({"hour_marks": marks} for marks in ("gap", "larger", "none") if marks != drum.hour_marks),
        {"mark_s": 4.0},
        {"mark_side": "down"},
    ]
    for changed in constants:
        yield changed, image, {"instrument": with_drum(case, **changed)}
    for name, flip in (("mirrored", np.s_[:, ::-1]), ("flipped", np.s_[::-1]), ("turned", np.s_[::-1, ::-1])):
        yield name, image[flip], {}
    yield "logged as mirrored", image, {"mirror": True}
    yield "logged as turned", image, {"rotation": 180}
    yield "logged early", image, {"start": case.sheet.start - dt.timedelta(minutes=22)}


@SLOW
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["paper", "film", "chip", "smoked"])
def test_no_slip_is_delivered_wrong_without_a_flag(kind, seed):
    case, silent = whole_case(kind, seed), []
    assert case.read().info["warnings"] == ""
    for name, image, changes in slips(case):
        try:
            record = case.read(image, **changes)
        except SheetError:
            continue
        good, _, gain = case.score(record)
        if not record.info["warnings"] and not (good > 0.85 and abs(gain - 1) < 0.1):
            silent.append(name)
    assert silent == []


def test_a_doubled_turn_is_refused_by_its_hour_marks():
    case = whole_case("paper")
    with pytest.raises(SheetError, match="hour marks come 2 hours apart, and a line holds 30 minutes"):
        case.read(instrument=with_drum(case, line_minutes=60))


def test_a_speed_is_held_against_the_resolution():
    case = usual_case()
    halved = with_drum(case, speed_mm_min=15)
    assert "makes the scan 44" in case.read(instrument=halved, dpi=220).info["warnings"]
    assert case.read(instrument=halved, dpi=440).info["warnings"] == ""


def test_advice_on_a_start_that_fits_backwards_leaves_both_open_and_turning_it_is_flagged():
    case = make_case(hours=3.65)
    end = START + dt.timedelta(hours=3.65)
    start = case.sheet.start.replace(minute=59 - end.minute)
    with pytest.raises(SheetError, match=f"Either the ink starts at {START:%H:%M}, or the scan is upside down"):
        case.read(start=start)
    assert "time runs backwards" in case.read(start=start, rotation=180).info["warnings"]


@SLOW
def test_a_turn_that_is_an_hour_too_long_is_doubted():
    case = whole_case("film")
    info = case.read(instrument=with_drum(case, line_minutes=120), dpi=300).info
    assert info["timing"] == "doubtful" and "an hour shorter" in info["warnings"]


@SLOW
def test_hour_spikes_show_time_running_backwards_where_the_noted_start_does_not():
    case = make_case("smoked", hours=5.65)
    start = case.sheet.start.replace(minute=59 - (START + dt.timedelta(hours=5.65)).minute)
    info = case.read(case.truth.image[::-1, ::-1], start=start).info
    assert info["timing"] == "doubtful" and "lie before their minutes" in info["warnings"]
