"""Find the records that newer ones have replaced, after a scan was renamed, moved, scanned anew or split."""

import posixpath
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gpuseis.archive.masks import SLIGHT_OVERLAP_S, Accepted, in_common, overlapping, shared_span_s
from gpuseis.archive.schema import Row
from gpuseis.archive.store import Store
from gpuseis.files import is_gone
from gpuseis.sheets.crop import share_a_sheet
from gpuseis.sheets.formats import plain_name

COVERED = 0.8  # of an old record's minutes that new ones must have: a split loses those at its cut
IsGone = Callable[[str], bool]


def find_replaced(
    store: Store, rows: list[Row], listed: set[str], arrived: set[str], present: set[str]
) -> dict[str, Row]:
    """Map the id of each stale record to one that replaces it.

    `listed` are the ids that this run's log and files stand for, `arrived` those that are new with it, and `present`
    the files that it found. A scan may be deleted once it is read, so a record is never stale only because its file
    is gone: a new one must show its paper.
    """

    @cache
    def gone(source: str) -> bool:
        return source not in present and is_gone(source)

    fresh = {row["id"] for row in rows if row["id"] in listed and row["source"] in present}
    rows = [row for row in rows if row["kind"] == "paper"]
    found = [*_of_the_same_file(rows, fresh, arrived, gone), *_of_the_same_paper(store, rows, fresh, gone)]
    return {old["id"]: new for old, new in found}


def _of_the_same_file(rows: list[Row], fresh: set[str], arrived: set[str], gone: IsGone) -> Iterator[tuple[Row, Row]]:
    """Find records of the same page and place of a file, under other rows of the log or under another name."""
    by_file = defaultdict(list)
    for row in rows:
        if row["id"] in fresh:
            for key in filter(None, (row["source"], row["id"] in arrived and row["checksum"])):
                by_file[key].append(row)
    for old in rows:
        new = by_file.get(old["source"]) or by_file.get(old["checksum"])
        if old["id"] in fresh or not new or not (new[0]["source"] == old["source"] or gone(old["source"])):
            continue
        same = [
            row for row in new if (row["page"] or 1) == (old["page"] or 1) and share_a_sheet(row["crop"], old["crop"])
        ]
        if old["status"] != "ok":
            yield old, new[0]
        elif same and all(row["status"] == "ok" for row in same):  # so that a slip in the log costs no data
            yield old, same[0]


def _of_the_same_paper(store: Store, rows: list[Row], fresh: set[str], gone: IsGone) -> Iterator[tuple[Row, Row]]:
    """Pairs of an old sheet and the new scan of its paper, which shows the same waves at its time or under its name."""
    rivals: dict[str, dict[str, tuple[Row, float]]] = defaultdict(dict)
    for pair in overlapping(rows):
        start_s, end_s = shared_span_s(*pair)
        for old, new in (pair, pair[::-1]):
            if new["id"] in fresh and old["id"] not in fresh and end_s - start_s > SLIGHT_OVERLAP_S:
                rivals[old["id"]][new["id"]] = new, 0.0
    good = [row for row in rows if row["status"] == "ok"]
    by_stem = {(_stem(row["source"]), row["page"], row["crop"]): row for row in good if row["id"] in fresh}
    for old in good:
        if old["id"] not in fresh and (twin := by_stem.get((_stem(old["source"]), old["page"], old["crop"]))):
            rivals[old["id"]][twin["id"]] = twin, 3600.0 * round((twin["start"] - old["start"]).total_seconds() / 3600)
    for old in good:
        successors = list(rivals.get(old["id"], {}).values())
        if successors and (gone(old["source"]) or any(new["source"] == old["source"] for new, _ in successors)):
            ours = Accepted.of(store, old)
            shown = [in_common(ours, Accepted.of(store, new), shift_s) for new, shift_s in successors]
            if np.any([both & agree for both, agree in shown], axis=0).mean() >= COVERED:
                yield old, successors[0][0]


def _stem(source: str) -> str:
    return posixpath.splitext(plain_name(source))[0]
