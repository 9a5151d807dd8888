"""Years of sheets as rows of the sheet table, with no ink; and small boxes of drawn ones."""

import datetime as dt
import json
from functools import cache

import cv2
import numpy as np
import pandas as pd
from obspy.geodetics import locations2degrees

from gpuseis.dating.archive import date_rows
from gpuseis.dating.catalog import Quake
from gpuseis.dating.clues import COLUMNS, InkEnds, stored_clues
from gpuseis.dating.phases import earth
from gpuseis.dating.shaking import Shaking
from gpuseis.instruments import Catalog
from gpuseis.sheets.start import Dated
from gpuseis.simulate import Look, simulate_sheet, steady
from gpuseis.timebase import DAY_S, seconds, utc

PLACE = (50.8, 4.36)
FIRST_DAY = dt.datetime(1936, 3, 2)
USUAL_S = 7.5 * 3600
CONSTANTS = {"magnification": 600, "period_s": 12, "damping": 0.7, "speed_mm_min": 15, "line_minutes": 60}
DRUM = CONSTANTS | {"line_order": "down", "marks": "gap", "mark_edge": "start", "hour_marks": "larger", "mark_s": 2}
PATTERN = "{station}_{date:%Y%m%d}_{component}.jpg"


def world_quakes(seed, days, min_magnitude=5.5):
    """At the world's rate for each magnitude, anywhere."""
    rng = np.random.default_rng(seed)
    count = round(10 ** (8.15 - min_magnitude) * days / 365)
    columns = (
        seconds(FIRST_DAY) + np.sort(rng.uniform(0, days * DAY_S, count)).round(),
        np.degrees(np.arcsin(rng.uniform(-1, 1, count))).round(2),
        rng.uniform(-180, 180, count).round(2),
        rng.uniform(5, 60, count).round(),
        (min_magnitude + rng.exponential(1 / np.log(10), count)).round(1),
    )
    return [Quake(*one) for one in np.column_stack(columns).tolist()]


def write_quakes(path, quakes):
    table = pd.DataFrame([one[:5] for one in quakes], columns=["time", "latitude", "longitude", "depth_km", "mag"])
    table.assign(time=[f"{utc(time_s):%Y-%m-%d %H:%M:%S}" for time_s in table.time]).to_csv(path, index=False)
    return path


def p_wave_s(quake):
    degrees = locations2degrees(*PLACE, quake.latitude, quake.longitude)
    return quake.time_s + earth().get_travel_times(quake.depth_km, degrees, ["P", "p", "PKIKP", "Pdiff"])[0].time


def shakings_of(quakes, seed):
    """Of those that a station would see, in seconds since 1970."""
    rng, found = np.random.default_rng(seed), []
    for quake in quakes:
        degrees = max(locations2degrees(*PLACE, quake.latitude, quake.longitude), 2)
        if (size := quake.magnitude - 1.66 * np.log10(degrees) - 3.3 + rng.normal(0, 0.3)) > 0:
            onset_s, peak_s = p_wave_s(quake) + rng.normal(8, 10), quake.time_s + degrees * 111 / rng.uniform(3, 3.9)
            found.append(Shaking([(onset_s - 5, onset_s + 5)], peak_s, peak_s + 3000, size, True))
    return found


def changes_s(seed, days, late_s=0, jitter_s=3000):
    """When each sheet's ink begins and ends."""
    rng = np.random.default_rng(seed)
    off_s = (
        seconds(FIRST_DAY) + USUAL_S + late_s + DAY_S * np.arange(days + 1) + rng.uniform(-jitter_s, jitter_s, days + 1)
    )
    return np.column_stack([off_s[:-1] + rng.uniform(60, 420, days), off_s[1:]]).round()


def row_of(day, ink_s, by="usual", shakings=(), hours=True, station="BOX"):
    """As a worker leaves it: nearest to the logged start."""
    noted_s = seconds(FIRST_DAY) + day * DAY_S + {"usual": USUAL_S, "day": DAY_S / 2}.get(by, 0)
    noted_s = ink_s[0] // 60 * 60 if by == "typed" else noted_s
    start_s, step_s = ink_s[0] // 60 * 60, 3600 if hours else 60
    own = [one.later(-start_s) for one in shakings if ink_s[0] < one.onsets_s[0][0] and one.peak_s < ink_s[1]]
    read_s = start_s + step_s * round((noted_s - start_s) / step_s)
    return dict.fromkeys(COLUMNS) | {
        **dict.fromkeys(("id", "source"), f"{station}{day:05}"),
        **{"network": "XX", "station": station, "location": "", "channel": "MHN"},
        **{"latitude": PLACE[0], "longitude": PLACE[1], "accepted": 1400, "hour_marks": 24 * hours},
        **{"start": utc(read_s), "end": utc(read_s + np.ptp(ink_s)), "noted_start": utc(noted_s), "true_s": start_s},
        "dated": None if by == "typed" else Dated(by).stored(None, False),
        "clues": stored_clues(InkEnds(*ink_s - start_s, *[0.3 if hours or by != "typed" else 300] * 2, 0), own),
    }


class NoLags:
    def between(self, *_):
        return None


def dated(rows, quakes=()):
    """For each sheet: how far out it is left, the error that it claims, its first finding and its earthquakes."""
    found = [
        {
            "source": row["source"],
            "off_s": row["start"].timestamp() + dating.shift_s - row["true_s"],
            "open_s": max((one.get("open_s", 0) for one in dating.findings), default=0),
            "code": dating.findings[0].code.value if dating.findings else "",
            "earthquakes": [one["name"] for one in dating.earthquakes],
            "all": json.dumps([dating.shift_s, dating.findings, dating.earthquakes]),
        }
        for row, dating in date_rows(rows, list(quakes), NoLags())
    ]
    return pd.DataFrame(found).sort_values("source", ignore_index=True)


@cache
def drawn(start, hours, seed, onset_h=None, look_seed=0):
    """A JPEG of a Wiechert sheet. The same seed gives the same waves."""
    instrument = Catalog().resolve("wiechert", "BOX", "N", start.date(), DRUM | {"hour_mark_s": 7}, "test")
    look = Look(dpi=150, pitch_mm=5, stroke_mm=0.4, saturation=8, first_turn=0.3 + 0.2 * look_seed)
    sheet = simulate_sheet(
        instrument, start, hours, steady(instrument, 0.3), look, seed, teleseism=onset_h and (onset_h, 12)
    )
    return cv2.imencode(".jpg", sheet.image)[1].tobytes()


def write_log(folder, *rows, columns="start", usual_start="07:30"):
    """The one row for all scans, and then any others, which give `columns`."""
    cells = {"usual_start": usual_start, "latitude": PLACE[0], "longitude": PLACE[1], "instrument": "wiechert"} | DRUM
    first = ",".join([PATTERN, *[""] * len(columns.split(",")), *map(str, cells.values())])
    (folder / "sheets.csv").write_text("\n".join([f"file,{columns},{','.join(cells)}", first, *rows]) + "\n")
