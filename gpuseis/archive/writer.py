"""Add records to an archive so that a crash at any moment leaves only whole ones.

A worker writes its record's Zarr group under a name never used before. The one client then writes the minutes, and
last of all swaps in the part of the sheet table that names the record. What that row named before is then removed.
"""

import posixpath
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuseis.archive import schema
from gpuseis.archive.lock import LOCAL_LEASE, LOCK, Check, locked
from gpuseis.archive.migration import mark_format, migrate, needs_migration
from gpuseis.archive.record import ARRAYS, FORMAT_3_ARRAYS, KIND_ARRAYS, Record
from gpuseis.archive.store import Store, parquet_bytes
from gpuseis.archive.zarr3 import METADATA, chunk_name
from gpuseis.errors import ArchiveError
from gpuseis.files import ARCHIVE_MARKER, TEMPORARY_PREFIX, Location, look_up

UNFINISHED = ".unfinished"  # present while a run is under way, and after one that broke off
UNREVIEWED = ".unreviewed"
LOCAL_THREADS = 4  # that encode parts of the sheet table


@dataclass(frozen=True)
class Staged:
    """What a worker hands back: a row of the sheet table and, if it has new data, the Parquet of its minutes."""

    row: dict[str, Any]
    minutes: bytes | None = None


def stage(store: Store, record: Record) -> Staged:
    """Write the bulk of a record, which nobody sees until it is committed."""
    name = _new_name(record)
    store.write_arrays(name, record.variables(), {key: record.info[key] for key in (*schema.CHANNEL, "source")})
    return _staged(record, name)


def stage_like(store: Store, record: Record, old: str) -> Staged:
    """Stage a sheet that holds only the arrays in which it differs from the record `old`."""
    name, kept = _new_name(record), {*KIND_ARRAYS["paper"], *FORMAT_3_ARRAYS} - record.arrays.keys()
    shared = [METADATA, *(f"{array}/{METADATA}" for array in {*kept, *record.variables()})]
    shared += [chunk_name(array, len(ARRAYS[array][0])) for array in kept]
    store.link_arrays(old, name, record.variables(), shared)
    return _staged(record, name)


def _new_name(record: Record) -> str:
    channel, start = ".".join(record.info[part] for part in schema.CHANNEL), record.info["start"]
    return f"{channel}/{start.year}/{start:%Y-%m-%dT%H%M}-{uuid.uuid4().hex[:10]}"


def _staged(record: Record, name: str) -> Staged:
    table = record.table.set_column(
        schema.MINUTES.get_field_index("record"), "record", pa.repeat(name, len(record.table))
    )
    return Staged({**record.info, "record": name}, parquet_bytes(table))


@dataclass(frozen=True)
class _Part:
    table: pa.Table

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.table["id"].to_pylist())}


class Writer:
    def __init__(self, store: Store, check: Check = lambda: None) -> None:
        self.store, self._check = store, check
        self._buckets: dict[int, _Part] = {}
        self.years: set[str] = set()  # the folders, as channel/year, that this writer has added to
        self.token = uuid.uuid4().hex  # in UNFINISHED, by which a worker knows that it sees this very archive

    def _bucket(self, bucket: int) -> _Part:
        if bucket not in self._buckets:
            name = schema.bucket_path(bucket)
            table = self.store.read_part(name) if self.store.exists(name) else schema.SHEETS.empty_table()
            self._buckets.setdefault(bucket, _Part(table))  # another thread may have committed to it meanwhile
        return self._buckets[bucket]

    def row(self, sheet_id: str) -> dict[str, Any] | None:
        """A sheet's row, or None. It may be called while another thread commits."""
        part = self._bucket(schema.bucket_of(sheet_id))
        return part.table.slice(part.places[sheet_id], 1).to_pylist()[0] if sheet_id in part.places else None

    def commit(self, staged: list[Staged], dropped: tuple[str, ...] = ()) -> None:
        """Add or replace rows, and remove those whose ids are `dropped`. Many cost little more than a few."""
        staged = sorted(staged, key=lambda item: schema.bucket_of(item.row["id"]))
        rows = pa.Table.from_pylist([item.row for item in staged], schema.SHEETS)
        buckets = [schema.bucket_of(item.row["id"]) for item in staged]

        def commit_to(bucket: int) -> None:
            first, end = bisect_left(buckets, bucket), bisect_right(buckets, bucket)
            self._commit(bucket, staged[first:end], rows[first:end], dropped)

        self.store.overlapped(commit_to, {*buckets, *map(schema.bucket_of, dropped)}, LOCAL_THREADS)

    def _commit(self, bucket: int, items: list[Staged], rows: pa.Table, dropped: tuple[str, ...]) -> None:
        before = self._bucket(bucket).table
        replaced = pc.is_in(before["id"], pa.array([*(item.row["id"] for item in items), *dropped], pa.string()))
        stale = before["record"].filter(replaced).to_pylist()
        after = pa.concat_tables([before.filter(pc.invert(replaced)) if stale else before, rows]).combine_chunks()
        self._check()
        for item in items:
            if item.minutes is not None:
                self.store.write(schema.minutes_path(item.row["record"]), item.minutes)
                self.years.add(posixpath.dirname(item.row["record"]))
        self.store.swap(schema.bucket_path(bucket), parquet_bytes(after), self._check)
        self._buckets[bucket] = _Part(after)
        for record in {*stale} - {None, *(item.row.get("record") for item in items)}:
            self.store.remove(schema.minutes_path(record))
            self.store.remove(schema.data_path(record))

    def expect(self, ids: set[str]) -> set[str]:
        """Note the ids of new sheets until `reviewed`. Returns them with those of a run that broke off before that."""
        noted = set(self.store.read(UNREVIEWED).decode().split()) if self.store.exists(UNREVIEWED) else set()
        if ids - noted:
            self.store.write(UNREVIEWED, " ".join(ids | noted).encode())
        return ids | noted

    def reviewed(self) -> None:
        self.store.remove(UNREVIEWED)

    def _all_years(self, top: str) -> list[str]:
        channels = [channel for channel in self.store.names(top) if channel.count(".") == 3]
        return [
            f"{channel}/{year}"
            for channel in channels
            for year in self.store.names(f"{top}/{channel}")
            if year.isdigit()
        ]

    def sweep(self, folders: tuple[str, ...] = schema.FOLDERS, years: set[str] | None = None) -> None:
        """Remove what a broken run or a dead worker left behind, in the given years or in all."""
        records = self.store.read_index(["record"])["record"].drop_null().to_pylist()
        wanted = {path(record) for record in records for path in (schema.minutes_path, schema.data_path)}
        for top in folders:
            for folder in [top] if top == "sheets" else [f"{top}/{year}" for year in years or self._all_years(top)]:
                for name in self.store.names(folder):
                    ours = top != "sheets" and name.endswith((".parquet", ".zarr"))
                    if name.startswith(TEMPORARY_PREFIX) or (ours and posixpath.join(folder, name) not in wanted):
                        self._check()  # after the listing, so that no later writer's files are in it
                        self.store.remove(f"{folder}/{name}")


def check_target(store: Store) -> bool:
    """Whether there is an archive already. Anything else but an empty or absent folder is refused."""
    if store.exists(ARCHIVE_MARKER):
        store.check_format()
        return True
    with store.doing("look for it"):
        if store.local and (look_up(store.fs, store.root) or {}).get("type") == "file":
            raise ArchiveError(f"{store.url}: is a file, not a folder for an archive")
    ignored = (LOCK, LOCAL_LEASE, ".DS_Store", "lost+found")
    if [name for name in store.names() if name not in ignored and not name.startswith(TEMPORARY_PREFIX)]:
        raise ArchiveError(f"{store.url}: holds other files and is not a gpuseis archive; choose a new or empty folder")
    return False


@contextmanager
def writing(location: Location, brief: bool = False) -> Iterator[Writer]:
    """Open or create an archive, as its only writer. Others wait for a `brief` one, and are otherwise refused."""
    store = Store(location)
    check_target(store)
    if store.local:
        with store.doing("create it"):
            Path(store.root).mkdir(parents=True, exist_ok=True)
    with locked(store, brief) as check:
        if not check_target(store):
            mark_format(store)
        writer = Writer(store, check)
        broken = store.exists(UNFINISHED)
        store.write(UNFINISHED, writer.token.encode())
        if needs_migration(store):
            migrate(store, check)
        if broken:
            writer.sweep()
        try:
            yield writer
        except BaseException:
            with suppress(ArchiveError):
                writer.sweep(("minutes",))  # at once, as pandas and DuckDB would see these
            raise
        if writer.years:
            writer.sweep(("data",), writer.years)  # Dask silently repeats the work of a worker that died
        check()
        store.remove(UNFINISHED)
