"""Bring an archive of an earlier format to today's.

The marker goes first, to keep earlier releases from writing, and says that the change is under way. Each step leaves
what any release since can read, so a kill loses nothing, and the next writer goes on.
"""

import json

from gpuseis.archive import schema
from gpuseis.archive.lock import Check
from gpuseis.archive.store import Store, parquet_bytes
from gpuseis.archive.zarr3 import METADATA, array_files
from gpuseis.files import ARCHIVE_MARKER

THREADS = 4  # that write the many small files to a local disk


def mark_format(store: Store, **more: bool) -> None:
    marker = {"format": "gpuseis", "format_version": schema.FORMAT_VERSION, **more}
    store.write(ARCHIVE_MARKER, json.dumps(marker).encode())


def needs_migration(store: Store) -> bool:
    return store.check_format() < schema.FORMAT_VERSION or "migrating" in json.loads(store.read(ARCHIVE_MARKER))


def migrate(store: Store, check: Check) -> None:
    mark_format(store, migrating=True)
    for name in store.parts():  # so that plain readers find the same columns in every part
        if store.read_table(name).column_names != schema.SHEETS.names:
            store.swap(name, parquet_bytes(store.read_part(name)), check)
    records = store.read_index(["record"])["record"].drop_null().to_pylist()
    store.overlapped(lambda record: _describe_arrays(store, schema.data_path(record)), records, THREADS)
    check()
    mark_format(store)


def _describe_arrays(store: Store, group: str) -> None:
    """Give each array the metadata of its own that Zarr requires, and that format 4 left out."""
    try:
        files = array_files(
            json.loads(store.read(f"{group}/{METADATA}") if store.exists(f"{group}/{METADATA}") else "")
        )
    except (KeyError, TypeError, ValueError):  # a damaged record, which `status --verify` names
        return
    for name, data in files.items():
        if not store.exists(f"{group}/{name}"):
            store.write(f"{group}/{name}", data)
