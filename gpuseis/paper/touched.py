"""Say which minutes a sheet's hints have touched: those that they lie on, and those that come out otherwise."""

from typing import NamedTuple

import numpy as np

from gpuseis.digitize.minutes.hinted import HintEffects
from gpuseis.digitize.scan import Reading
from gpuseis.hints import SHEET_WIDE, Hints

NEARBY = "nearby"
CHANGED = 0.05  # share of its rms by which a minute must differ; every hint moves all minutes a little
MIN_UM = 2.0  # on paper, by which it must also differ


class ReadingDigest(NamedTuple):
    """What is compared of a reading."""

    time_s: np.ndarray
    accepted: np.ndarray
    paper_um: np.ndarray

    @classmethod
    def of(cls, reading: Reading) -> "ReadingDigest":
        minutes = reading.minutes
        paper_um = reading.tracing.backend.download(minutes.samples.paper_um) * (minutes.samples.state > 0)
        return cls(minutes.cuts.time_s, minutes.verdicts.code == "", paper_um)


def touched_by(hints: Hints, reading: Reading, plain: ReadingDigest | None) -> list[str]:
    """The kinds of hint that touched each minute. `plain` is the reading with only the sheet-wide hints, if any."""
    cuts, others = reading.minutes.cuts, reading.minutes.samples.other_ends
    kinds = HintEffects(reading.minutes.applied, cuts.row, cuts.ends_px).kinds
    for kind, met in HintEffects(reading.minutes.applied, others.row, others.ends_px).kinds.items():
        kinds[kind] |= np.isin(cuts.station_minute, others.station_minute[met])
    changed = _changed(ReadingDigest.of(reading), plain) if plain else True
    kinds[NEARBY] = changed & ~np.any([*kinds.values()], axis=0)
    wide = [*dict.fromkeys(hint.kind for hint in hints if isinstance(hint, SHEET_WIDE))]
    return [", ".join([*(kind for kind, met in kinds.items() if met[at]), *wide]) for at in range(cuts.row.size)]


def _changed(now: ReadingDigest, before: ReadingDigest) -> np.ndarray:
    at = np.searchsorted(before.time_s, now.time_s - 30).clip(0, before.time_s.size - 1)
    by_um = np.sqrt(np.mean((now.paper_um - before.paper_um[at]) ** 2, axis=1))
    return (
        (np.abs(now.time_s - before.time_s[at]) > 1)
        | (now.accepted != before.accepted[at])
        | (by_um > CHANGED * now.paper_um.std(axis=1) + MIN_UM)
    )
