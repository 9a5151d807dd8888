"""Paths and URLs through fsspec, zip files as folders, and text in the encodings that people use."""

from gpuseis.files.listing import ARCHIVE_MARKER, REPORT_MARKER, ListedFile, expanded, list_files, size_in
from gpuseis.files.packing import PACKED_SUFFIXES, read_unpacked, size_of, unpacked, unpacking
from gpuseis.files.paths import (
    TEMPORARY_PREFIX,
    Location,
    absolute,
    as_list,
    describe,
    filesystem,
    is_url,
    look_up,
    printable,
    write_output,
    write_whole,
)
from gpuseis.files.reading import check_own_folder, exists, is_gone, opened_file, read_bytes
from gpuseis.files.tables import csv_text, write_table
from gpuseis.files.text import decode_text

__all__ = [
    "ARCHIVE_MARKER",
    "PACKED_SUFFIXES",
    "REPORT_MARKER",
    "TEMPORARY_PREFIX",
    "ListedFile",
    "Location",
    "absolute",
    "as_list",
    "check_own_folder",
    "csv_text",
    "decode_text",
    "describe",
    "exists",
    "expanded",
    "filesystem",
    "is_gone",
    "is_url",
    "list_files",
    "look_up",
    "opened_file",
    "printable",
    "read_bytes",
    "read_unpacked",
    "size_in",
    "size_of",
    "unpacked",
    "unpacking",
    "write_output",
    "write_table",
    "write_whole",
]
