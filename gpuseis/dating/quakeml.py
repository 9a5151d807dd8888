"""The events of a QuakeML file, as the rows of a table.

ObsPy's reader drops an event whose type it does not know, and takes minutes over a century's catalogue.
"""

import io
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from gpuseis.errors import InputError
from gpuseis.files import Location, decode_text
from gpuseis.sheets.typed import TypedRow

HEAD_BYTES = 2000  # within which the file's root element stands


def is_quakeml(data: bytes) -> bool:
    """Whether it is XML, and not a table or the web page in which the ISC sends one."""
    head = decode_text(data[:HEAD_BYTES])[0].lstrip()
    return head.startswith("<") and not re.search("<html|<!doctype html", head, re.IGNORECASE)


def rows_of(path: Location, data: bytes) -> list[TypedRow]:
    rows: list[TypedRow] = []
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(data.lstrip())):
            if element.tag.rpartition("}")[2] == "event":
                rows.append(TypedRow(f"{path}, event {len(rows) + 1}", _cells(element)))
                element.clear()
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as QuakeML: {error}") from None
    return rows


def _cells(event: Element) -> dict[str, str]:
    origin = next(iter(_preferred_first(event, "origin", "preferredOriginID")), Element("origin"))
    cells = {name: _text(origin, name, "value") for name in ("time", "latitude", "longitude")}
    cells |= {"id": _short_id(event.get("publicID", "")), "type": _text(event, "type")}
    cells["status"] = _text(origin, "evaluationStatus")
    if re.fullmatch(r"[-+.\deE]+", depth_m := _text(origin, "depth", "value")):
        cells["depth_km"] = f"{float(depth_m) / 1000:.4f}"
    for number, magnitude in enumerate(_preferred_first(event, "magnitude", "preferredMagnitudeID")):
        cells[f"magnitude_{number}"] = _text(magnitude, "mag", "value")
        cells[f"magtype_{number}"] = _text(magnitude, "type")
    return {name: text for name, text in cells.items() if text}


def _text(element: Element, *tags: str) -> str:
    return element.findtext("/".join(f"{{*}}{tag}" for tag in tags), "").strip()


def _preferred_first(event: Element, tag: str, preferred: str) -> list[Element]:
    return sorted(event.findall(f"{{*}}{tag}"), key=lambda child: child.get("publicID") != _text(event, preferred))


def _short_id(public_id: str) -> str:
    """The agency's own name for an event, as in smi:ISC/evid=903456 or …/query?eventid=us7000abcd&format=quakeml."""
    found = re.search(r"(?:eventid|evid)=([^&]+)", public_id, re.IGNORECASE)
    return found[1] if found else public_id.rstrip("/").rpartition("/")[2].removesuffix(".quakeml")
