"""Date all of an archive's sheets from its sheet table, and write what has changed."""

import io
from collections import defaultdict
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from gpuseis.archive.schema import Row
from gpuseis.archive.store import Store
from gpuseis.archive.writer import LOCAL_THREADS, Staged, Writer
from gpuseis.dating.across import Lags, join_across
from gpuseis.dating.catalog import Quake, merged
from gpuseis.dating.clues import COLUMNS, sheets_of
from gpuseis.dating.evidence import RunEvidence, weigh_catalogue
from gpuseis.dating.matching import StationCatalog
from gpuseis.dating.move import is_applied, stage_moved
from gpuseis.dating.runs import Link, find_links, tie_runs
from gpuseis.dating.settle import SURE, Dating, datings, settle, spread

CATALOGUE = "earthquakes.parquet"
COMMIT_SHEETS = 2000  # whose minutes are held in memory at once


def keep_catalogue(store: Store, quakes: list[Quake]) -> None:
    """Add earthquakes to those that the archive keeps, so that later sheets are matched to them too."""
    kept = _read_catalogue(store)
    if (every := merged([kept, quakes])) != kept:
        buffer = io.BytesIO()
        pq.write_table(pa.table(list(map(list, zip(*every, strict=True))), names=Quake._fields), buffer)
        store.write(CATALOGUE, buffer.getvalue())


def _read_catalogue(store: Store) -> list[Quake]:
    columns = store.read_table(CATALOGUE).to_pydict().values() if store.exists(CATALOGUE) else ()
    return [Quake(*fields) for fields in zip(*columns, strict=True)]


def date_sheets(writer: Writer) -> tuple[list[Row], list[str]]:
    """Date the archive's sheets. Returns the changed rows, and the stations that lack a place to match earthquakes."""
    store, quakes, changed = writer.store, _read_catalogue(writer.store), list[Row]()
    rows = [row for row in store.read_index(COLUMNS).to_pylist() if row["kind"] == "paper" and row["status"] == "ok"]
    lags = Lags(store)
    todo = [(row["id"], dating) for row, dating in date_rows(rows, quakes, lags) if not is_applied(row, dating)]
    lags.save()

    def staged(dated: tuple[str, Dating]) -> Staged:
        return stage_moved(store, writer.row(dated[0]) or {}, dated[1])

    for first in range(0, len(todo), COMMIT_SHEETS):
        writer.commit(batch := store.overlapped(staged, todo[first : first + COMMIT_SHEETS], LOCAL_THREADS))
        changed += [result.row for result in batch]
    placed = {row["station"] for row in rows if _place([row])}
    return changed, sorted({row["station"] for row in rows} - placed) if quakes else []


def date_rows(rows: list[Row], quakes: list[Quake], lags: Lags) -> Iterator[tuple[Row, Dating]]:
    stations = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row["channel"], row["noted_start"], row["source"], row["id"])):
        stations[row["network"], row["station"], row["location"]].append(row)
    tied = [_tie(sheets, quakes) for _, sheets in sorted(stations.items())]
    # Only a catalogue that has shown itself to be right may cut a run.
    is_sound = weigh_catalogue([evidence for evidence, _ in tied])[0] < 1 - SURE
    gathered = [(_regrouped(evidence, lags, is_sound), links) for evidence, links in tied]
    listed_chances = weigh_catalogue([evidence for evidence, _ in gathered])
    for evidence, links in gathered:
        runs = [run_evidence.run for run_evidence in evidence]
        alone = [settle(run_evidence, listed_chances) for run_evidence in evidence]
        pauses_s = {link.after.name: link.hidden_s for link in links}
        for run, verdict in zip(runs, spread(runs, alone, links, pauses_s), strict=True):
            for sheet, dating in zip(run.sheets, datings(run, verdict, pauses_s), strict=True):
                yield from ((row, dating) for row in sheet.rows)


def _place(rows: list[Row]) -> tuple[float, float] | None:
    return next(
        ((row["latitude"], row["longitude"]) for row in rows if None not in (row["latitude"], row["longitude"])), None
    )


def _tie(rows: list[Row], quakes: list[Quake]) -> tuple[list[RunEvidence], list[Link]]:
    """One station's runs, and the links between its sheets."""
    sky = StationCatalog(quakes, *place) if quakes and (place := _place(rows)) else None
    runs, links = [], []
    for channel in dict.fromkeys(row["channel"] for row in rows):
        sheets = sheets_of([row for row in rows if row["channel"] == channel])
        channel_runs, channel_links = tie_runs(sheets, find_links(sheets))
        runs += channel_runs
        links += channel_links
    return [RunEvidence(run, sky) for run in runs], links


def _regrouped(evidence: list[RunEvidence], lags: Lags, may_cut: bool) -> list[RunEvidence]:
    """Cut runs where their earthquakes disagree, and join them across the components."""
    known = {id(run_evidence.run): run_evidence for run_evidence in evidence}
    runs = [
        part
        for run_evidence in evidence
        for part in run_evidence.run.cut(run_evidence.quarrels() if may_cut else set())
    ]
    return [known.get(id(run)) or RunEvidence(run, evidence[0].sky) for run in join_across(runs, lags)]
