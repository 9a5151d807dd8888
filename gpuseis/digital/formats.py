"""Open seismological files through ObsPy, and say what a file is when it is not what was wanted."""

import io
import re
from collections.abc import Callable
from typing import Any

from gpuseis.errors import FileError
from gpuseis.files import describe, read_bytes
from gpuseis.locks import heard_warnings

METADATA = "station metadata"


class OtherFormatError(FileError):
    """No reader knows the file."""


class MetadataError(FileError):
    """The file holds station metadata, and something else was wanted."""


def _looks_like(data: bytes) -> str | None:
    head = data[:2000].decode("latin-1").strip()
    if not data:
        return "empty"
    if found := re.search(r"^(?:HTTP\S* |Error |<title>\s*(?:Error )?)([45]\d\d\b[^\n<]*)", head, re.MULTILINE):
        return f"a web server's error page (HTTP error {found[1].strip()})"
    if re.match(r"<!doctype html|<html", head, re.IGNORECASE):
        return "a web page"
    if "FDSNStationXML" in head or "B050F03" in head or re.match(r"\d{6}V", head) or re.search(r"^POLES\s", head, re.M):
        return METADATA
    return None


def parse(path: str, wanted: str, reader: Callable[[io.BytesIO], Any]) -> tuple[Any, list[str]]:
    """What `reader` makes of the file, and what it warned of. `wanted` names the formats for the user."""
    data = read_bytes(path)
    with heard_warnings() as caught:
        try:
            return reader(io.BytesIO(data)), [describe(Exception(warning)) for warning in caught]
        except MemoryError:
            raise
        except Exception as error:  # ObsPy's readers raise whatever they meet
            kind, unknown = _looks_like(data), isinstance(error, TypeError)
            if kind and not (kind == METADATA and "StationXML" in wanted):
                raise (MetadataError if kind == METADATA else FileError)(path, f"is {kind}, not {wanted}") from None
            if unknown:
                raise OtherFormatError(path, f"is not {wanted}") from None
            raise FileError(path, f"cannot be read as {wanted}: {describe(error)}") from None
