"""An archive's files, local or remote: the format marker, Parquet tables and Zarr arrays."""

import errno
import json
import os
import posixpath
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from gpuseis.archive import earlier
from gpuseis.archive.schema import (
    ADDED_COLUMNS,
    FORMAT_VERSION,
    INDEX_BUCKETS,
    SHEETS,
    TEXTURE_MEASURES,
    bucket_path,
    data_path,
    minutes_path,
)
from gpuseis.archive.zarr3 import Variable, chunk_files, metadata_files
from gpuseis.errors import ArchiveError
from gpuseis.files import ARCHIVE_MARKER, Location, absolute, describe, filesystem, look_up, write_whole

REMOTE_CALLS = 32  # in flight at once, as object storage is slow to answer
UNIQUE = ("source", "id", "checksum", "stamp", "files", "reading_key", "image", "clues")  # gain nothing by a dictionary
SEARCHED = ["network", "station", "channel", "time", "start", "end"]  # by whose ranges a query may skip a file
BLOSC_SIZE = slice(12, 16)  # where a chunk's header gives its length


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    texts = [field.name for field in table.schema if pa.types.is_string(field.type) and field.name not in UNIQUE]
    pq.write_table(table, sink, compression="zstd", use_dictionary=texts, write_statistics=SEARCHED)
    return sink.getvalue().to_pybytes()


def _linked(source: str, target: str) -> bool:
    """Whether the file system could give the file a second name, which costs no copy."""
    try:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.link(source, target)
    except OSError:
        return False
    return True


class Store:
    def __init__(self, location: Location) -> None:
        self.url = absolute(location)
        self.fs, self.root = filesystem(self.url)
        self.local = isinstance(self.fs, LocalFileSystem)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    @contextmanager
    def doing(self, action: str) -> Iterator[None]:
        """Turn whatever a file system or a decoder raises into an error that names the archive."""
        try:
            yield
        except (ArchiveError, MemoryError):
            raise
        except Exception as error:
            raise ArchiveError(f"{self.url}: cannot {action}: {describe(error)}") from None

    def exists(self, name: str) -> bool:
        with self.doing(f"look for {name}"):
            return look_up(self.fs, self.path(name)) is not None

    def names(self, folder: str = "") -> list[str]:
        with self.doing("list its files"):
            try:
                path = self.path(folder).rstrip("/")
                listed = (name.rstrip("/") for name in self.fs.ls(path, detail=False))
                return [posixpath.basename(name) for name in listed if name != path]  # S3 may list a folder's marker
            except FileNotFoundError:
                return []

    def check_format(self) -> int:
        """The archive's format, if it is one that this gpuseis reads."""
        if not self.exists(ARCHIVE_MARKER):
            raise ArchiveError(f"{self.url}: not a gpuseis archive" + ("" if self.exists("") else ": no such folder"))
        with self.doing(f"read {ARCHIVE_MARKER}"):
            version = int(json.loads(self.read(ARCHIVE_MARKER))["format_version"])
        if version > FORMAT_VERSION:
            raise ArchiveError(
                f"{self.url}: has archive format {version}, "
                f"and this gpuseis reads up to format {FORMAT_VERSION}; upgrade it"
            )
        return version

    def read(self, name: str) -> bytes:
        with self.doing(f"read {name}"):
            return self.fs.cat_file(self.path(name))

    def write(self, name: str, data: bytes) -> None:
        with self.doing(f"write {name}"):
            write_whole(self.fs, self.path(name), data)

    def swap(self, name: str, data: bytes, check: Callable[[], None]) -> None:
        """Write if `check` passes. S3 itself refuses the write if somebody has changed the file since the check."""
        if "s3" not in self.fs.protocol:
            check()
            self.write(name, data)
            return
        with self.doing(f"write {name}"):
            before = look_up(self.fs, self.path(name))
            check()
            # Without its quotes, which some servers such as Ceph take for a part of the tag.
            condition = {"IfMatch": before["ETag"].strip('"')} if before else {"mode": "create"}
            try:
                self.fs.pipe_file(self.path(name), data, **condition)
            except OSError as error:
                check()  # which gives the likely cause
                if error.errno != errno.ENOSYS:  # some servers have no conditional writes
                    raise
                self.write(name, data)

    def remove(self, name: str) -> None:
        with self.doing(f"remove {name}"):
            if look_up(self.fs, self.path(name)) is None:
                return
            if self.local:
                self.fs.rm(self.path(name), recursive=True)
            else:  # one by one, as `rm` would take brackets in the path for a pattern
                self.overlapped(self.fs.rm_file, self.fs.find(self.path(name)))

    def read_table(self, name: str, columns: list[str] | None = None) -> pa.Table:
        with self.doing(f"read {name}"):
            return pq.ParquetFile(pa.BufferReader(self.read(name)), pre_buffer=False).read(columns, use_threads=False)

    def read_minutes(self, row: Mapping[str, Any]) -> pa.Table:
        """The minutes of a row of the sheet table, with the columns that their format did not have yet."""
        table = self.read_table(minutes_path(row["record"]))
        added = {
            "hinted": lambda: pa.repeat("", len(table)),
            "code": lambda: earlier.code_column(table),
            "time_uncertainty_s": lambda: pa.repeat(pa.scalar(row["time_uncertainty_s"], pa.float32()), len(table)),
            "texture": lambda: pa.repeat("", len(table)),
            **dict.fromkeys(TEXTURE_MEASURES, lambda: pa.repeat(pa.scalar(np.nan, pa.float32()), len(table))),
        }
        for name, column in added.items():
            if name not in table.column_names:
                table = table.append_column(name, column())
        return table

    def read_part(self, name: str, columns: list[str] | None = None) -> pa.Table:
        """A part of the sheet table. Columns that its format did not have yet are null, but for `findings`."""
        table, fields = self.read_table(name, columns), [SHEETS.field(column) for column in columns or SHEETS.names]
        if missing := [field.name for field in fields if field.name not in (*table.column_names, *ADDED_COLUMNS)]:
            raise ArchiveError(f"{self.url}: cannot read {name}: it has no column {missing[0]}")
        for field in fields:
            if field.name == "findings" and field.name not in table.column_names:
                table = table.append_column(field, earlier.findings_column(self.read_table(name, earlier.ROW_COLUMNS)))
            elif field.name not in table.column_names:
                table = table.append_column(field, pa.nulls(len(table), field.type))
        return table.select([field.name for field in fields])

    def parts(self) -> list[str]:
        present = {f"sheets/{name}" for name in self.names("sheets")}
        return [name for name in map(bucket_path, range(INDEX_BUCKETS)) if name in present]

    def read_index(self, columns: list[str] | None = None) -> pa.Table:
        """The sheet table. Nothing is in the archive until it has its row here."""
        parts = self.overlapped(lambda name: self.read_part(name, columns), self.parts())
        return pa.concat_tables([SHEETS.empty_table().select(columns or SHEETS.names), *parts])

    def write_arrays(self, record: str, variables: dict[str, Variable], attributes: dict[str, Any]) -> None:
        """A Zarr group of the record's own, so that no chunk ever has two writers. Each array is one chunk."""
        files = chunk_files(variables) | metadata_files(variables, attributes)
        self.overlapped(lambda name: self.write(f"{data_path(record)}/{name}", files[name]), files)

    def link_arrays(self, old: str, new: str, variables: dict[str, Variable], others: Collection[str]) -> None:
        """A group like an earlier one, with new values of like shapes for some arrays, and `others` files shared."""
        for name, data in chunk_files(variables).items():
            self.write(f"{data_path(new)}/{name}", data)
        for name in others:
            source, target = (f"{data_path(record)}/{name}" for record in (old, new))
            if not (self.local and _linked(self.path(source), self.path(target))):
                self.write(target, self.read(source))

    def overlapped(self, work: Callable[[Any], Any], items: Collection[Any], local: int = 1) -> list[Any]:
        """Do the work for each item, with several under way at once where a call to the storage is mostly waiting."""
        if (threads := min(local if self.local else REMOTE_CALLS, len(items))) < 2:
            return list(map(work, items))
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, items))

    def read_array(self, record: str, name: str, dtype: str, rows: int | None = None) -> np.ndarray:
        """Decode the array's one chunk directly: opening a group costs several times as much, for every sheet."""
        from numcodecs import Blosc

        chunk = f"{data_path(record)}/{name}/c" + ".0" * (axes := 1 if rows is None else 2)
        with self.doing(f"read {chunk}"):
            try:
                data = self.fs.cat_file(self.path(chunk))
            except FileNotFoundError:  # until format 4, each index was a folder
                data = self.fs.cat_file(self.path(chunk[: -2 * axes] + "/0" * axes))
            if int.from_bytes(data[BLOSC_SIZE], "little") != len(data):  # the decoder would read on past the end
                raise ValueError("it is cut short")
            values = np.frombuffer(Blosc().decode(data), dtype)
            return values if rows is None else values.reshape(rows, -1)
