"""What a batch needs to know of an archive's hints before it opens any scan."""

from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from gpuseis.archive.hints import HintFile, files_of, hinted_checksums, hints_key, read_hints
from gpuseis.archive.store import Store
from gpuseis.errors import InputError
from gpuseis.paper.rows import Row


class Shelf:
    def __init__(self, store: Store) -> None:
        self._store, self.checksums = store, hinted_checksums(store)

    def is_applied(self, row: Row) -> bool:
        """Whether a row was read with the hints that its sheet has now."""
        try:
            return row["hints"] == hints_key(read_hints(self._store, row) if row["checksum"] in self.checksums else ())
        except InputError:
            return False

    @cached_property
    def _by_source(self) -> dict[str, list[HintFile]]:
        def readable(checksum: str) -> list[HintFile]:
            with suppress(InputError):  # which its own sheet reports
                return files_of(self._store, checksum)
            return []

        found = defaultdict[str, list[HintFile]](list)
        for files in self._store.overlapped(readable, self.checksums):
            for file in files:
                found[file.source] += [file] * bool(file.hints)
        return found

    def left_behind(self, ids: set[str]) -> list[str]:
        """A warning for each of these sheets that has no hints, while those for an earlier scan of its name wait."""
        rows = self._store.read_index(["id", "source", "checksum", "page"]).to_pylist() if self.checksums else []
        return [
            f"{row['source']}: the scan has changed, so its hints no longer fit; "
            f"they are kept in {self._store.url}/{file.name}"
            for row in rows
            if row["id"] in ids and row["checksum"] and row["checksum"] not in self.checksums
            for file in self._by_source.get(row["source"], ())
            if (file.page or 1) == (row["page"] or 1)
        ]
