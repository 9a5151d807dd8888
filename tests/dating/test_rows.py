"""Dating years of sheets from their rows alone."""

import numpy as np
import pandas as pd
import pytest

from gpuseis.dating.phases import PHASES, earth, travel_times_s
from tests.dating.boxes import changes_s, dated, row_of, shakings_of, world_quakes


def box(seed, days, late_s=0, lost=(), typed=(), jitter_s=3000, **about):
    inks_s = changes_s(seed, days, late_s, jitter_s)
    return [
        row_of(day, ink_s, **about | ({"by": "typed"} if day in typed else {}))
        for day, ink_s in enumerate(inks_s)
        if day not in lost
    ]


def is_true(found):
    return (found.off_s.abs() <= found.open_s).all()


def test_travel_times_are_taups():
    rng = np.random.default_rng(0)
    depth_km, degrees = rng.uniform(0, 700, 25) * rng.random(25), rng.uniform(1, 179, 25)
    for times_s, *place in zip(travel_times_s(depth_km, degrees), depth_km, degrees, strict=True):
        assert np.isfinite(times_s[:2]).any()
        for time_s, (branches, *_) in zip(times_s, PHASES.values(), strict=True):
            if np.isfinite(time_s):
                assert time_s == pytest.approx(earth().get_travel_times(*place, branches)[0].time, abs=3)


@pytest.mark.parametrize("seed", range(5))
def test_the_usual_start_places_a_run_better_than_one_sheet_and_claims_no_hour(seed):
    found = dated(box(seed, 60))
    assert (found.off_s == 0).all() and (found.code == "by_usual_start").all() and (found.open_s >= 3600).all()


@pytest.mark.parametrize("by", ["usual", "day"])
def test_one_typed_time_settles_its_run_and_a_lost_sheet_ends_it(by):
    found = dated(box(1, 40, late_s=3600, lost={20}, typed={5}, jitter_s=600, by=by))
    assert (found.off_s[:20] == 0).all() and (found.open_s[3:12] == 0).all()
    assert (found.open_s[20:] >= 3600).all() and is_true(found)


def drawn_run(seed, by, jitter_s, paused):
    """A run of any length with one typed time; if `paused`, the drum stood still for whole hours on any one day."""
    rng = np.random.default_rng([seed, 1])
    inks_s = changes_s(seed, int(rng.integers(3, 40)), jitter_s=jitter_s)
    typed, before, lost_s = *rng.integers([len(inks_s), len(inks_s) - 1]), paused * rng.choice([3600, 3600, 7200])
    if rng.random() < 0.5:
        inks_s[before, 1] -= lost_s
    else:
        inks_s[before + 1, 0] += lost_s
    return dated([row_of(day, ink_s, "typed" if day == typed else by) for day, ink_s in enumerate(inks_s)])


@pytest.mark.parametrize("by", ["usual", "day"])
@pytest.mark.parametrize(("jitter_s", "allowed", "settled"), [(120, 0, 0.99), (900, 0, 0.9), (3000, 2, 0.45)])
def test_the_error_covers_a_hidden_pause_on_any_day_and_most_sheets_without_one_are_settled(
    by, jitter_s, allowed, settled
):
    assert sum(not is_true(drawn_run(seed, by, jitter_s, True)) for seed in range(60)) <= allowed
    unbroken = pd.concat(drawn_run(seed, by, jitter_s, False) for seed in range(30))
    assert is_true(unbroken) and (unbroken.open_s == 0).mean() > settled


@pytest.mark.parametrize("seed", range(5))
def test_beyond_a_likely_pause_the_usual_start_places_the_sheets(seed):
    inks_s = changes_s(seed, 40, jitter_s=900)
    inks_s[2, 1] -= 3600
    found = dated([row_of(day, ink_s, "typed" if day == 0 else "usual") for day, ink_s in enumerate(inks_s)])
    assert (found.off_s == 0).all() and (found.open_s[3:] >= 3600).all()


def test_sheets_between_two_typed_times_that_disagree_go_with_neither():
    inks_s = changes_s(0, 7, jitter_s=300)
    inks_s[2, 1] -= 3600
    found = dated([row_of(day, ink_s, "typed" if day in (1, 5) else "usual") for day, ink_s in enumerate(inks_s)])
    assert (found.open_s > 0).tolist() == [False, False, True, True, True, False, False] and is_true(found)


def test_with_no_hour_marks_the_error_grows_from_a_typed_time():
    found = dated(box(2, 30, typed={0}, hours=False))
    assert is_true(found) and found.open_s[1] < 1500 and found.open_s.is_monotonic_increasing
    assert {*found.code[1:]} == {"by_nearby_sheet", "by_usual_start"}


@pytest.mark.parametrize(("by", "hours"), [("usual", True), ("day", True), ("usual", False)])
@pytest.mark.slow
def test_earthquakes_settle_a_year_that_was_changed_two_hours_late(by, hours):
    quakes, lost = world_quakes(0, 365), {*range(0, 365, 15)}
    found = dated(box(3, 365, 7200, lost, by=by, hours=hours, shakings=shakings_of(quakes, 0)), quakes)
    settled = found[found.code == "by_earthquake"]
    assert len(settled) > (200 if hours else 5) and is_true(settled)
    assert (settled.open_s <= (0 if hours else 600)).all() and (found.off_s.abs() <= found.open_s).mean() > 0.95


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("about", [{"by": "day"}, {"lost": range(0, 730, 3)}, {"typed": range(730)}])
@pytest.mark.slow
def test_a_catalogue_of_another_year_matches_nothing(seed, about):
    rows = box(seed, 730, shakings=shakings_of(world_quakes(seed, 730), seed), **about)
    found = dated(rows, world_quakes(100 + seed, 730))
    assert not any(found.earthquakes) and found["all"].tolist() == dated(rows)["all"].tolist()


@pytest.mark.slow
def test_it_seldom_matches_a_lone_sheet_either():
    shakings, other = shakings_of(world_quakes(7, 2000, 6), 7), world_quakes(8, 2000)
    rows = [row for row in box(7, 2000, by="day", shakings=shakings) if 'shakings":[]' not in row["clues"]]
    assert len(rows) > 150 and sum(dated([row], other).code[0] == "by_earthquake" for row in rows) <= 1


def test_an_earthquake_contradicts_typed_times_and_moves_a_wrong_date():
    quakes = world_quakes(0, 100)
    about = {"shakings": shakings_of(quakes, 0), "typed": {3}}
    rows = [
        row | {name: row[name] + np.timedelta64(1, "D").item() for name in ("start", "end", "noted_start")}
        for row in box(0, 100, **about)
    ]
    found = dated(rows, quakes)
    assert found.code[3] == "earthquake_against_log" and found.off_s[3] == found.open_s[3] == 86_400
    assert (found.off_s.drop(3) == 0).all() and "other_day" in found["all"][0]


def test_the_order_of_the_rows_is_nothing():
    quakes = world_quakes(0, 100)
    rows = box(0, 100, lost={30, 31, 70}, typed={50}, shakings=shakings_of(quakes, 0))
    shuffled = [rows[at] for at in np.random.default_rng(0).permutation(len(rows))]
    assert dated(rows, quakes)["all"].tolist() == dated(shuffled, quakes)["all"].tolist()
