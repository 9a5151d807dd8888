"""The list of sheets, worst first, and a zoomable overlay for those that most need a look."""

from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import Any

import cv2
import numpy as np
import pandas as pd

from gpuseis.archive.earthquakes import in_words, matches_of
from gpuseis.archive.reader import Archive, Selection
from gpuseis.archive.record import Record
from gpuseis.errors import GpuseisError, InputError
from gpuseis.findings import SURE_TIMINGS, Effect, from_json
from gpuseis.report.overlay import TEXTURE, OverlayPiece, drawn_pieces, hour_places, pale_scan, phase_places
from gpuseis.report.site import Site
from gpuseis.sheets.source import checksum, load_scan

PAGE_ROWS = 500  # so that a decade's list still opens quickly
MAX_SCAN_PX = 8000  # along its longer side, which browsers still draw


def worst_first(archive: Archive, select: Selection) -> pd.DataFrame:
    """The sheets in order of need: failures, unconfirmed or doubled times, and then the least measured."""
    sheets = archive.sheets(**select).query("kind == 'paper'")
    sheets = sheets.assign(
        share=(sheets.accepted / sheets.minutes).fillna(0),
        ok=sheets.status == "ok",
        sure=sheets.timing.isin(SURE_TIMINGS) & (sheets.overlap == ""),
    )
    return sheets.sort_values(["ok", "sure", "share", "source"], ignore_index=True)


def choose_overlays(sheets: pd.DataFrame, worst: int, patterns: Iterable[str]) -> set[str]:
    """The sheets that get an overlay: the worst, as many with a matched earthquake, and those that are named."""
    chosen = {name for wanted in (sheets.ok, sheets.earthquakes.notna()) for name in sheets.id[wanted][: max(worst, 0)]}
    for pattern in patterns:
        named = [
            source == pattern or source.endswith(f"/{pattern}") or fnmatch(source, f"*{pattern}")
            for source in sheets.source
        ]
        if not any(named):
            raise InputError(f"no sheet in the archive is named like {pattern!r}")
        chosen |= set(sheets.id[np.array(named) & sheets.ok])
    return chosen


def write_sheet_pages(
    site: Site, archive: Archive, sheets: pd.DataFrame, overlays: set[str], select: Selection
) -> list[dict[str, Any]]:
    """Write the list of sheets and their overlays, and return the rows of the list."""
    for row in archive.rows(**select):
        if row["id"] in overlays:
            _overlay_page(site, archive.record(row))
    rows = [
        _listed(sheet, overlays)
        for sheet in sheets.fillna({"warnings": "", "timing": "", "station": "", "component": ""}).itertuples()
    ]
    pages = [f"sheets-{number + 1}.html" for number in range(-(-len(rows) // PAGE_ROWS))]
    for number, name in enumerate(pages):
        site.page(
            name, "sheets.html", sheets=rows[number * PAGE_ROWS : (number + 1) * PAGE_ROWS], pages=pages, number=number
        )
    return rows


def _listed(sheet: Any, overlays: set[str]) -> dict[str, Any]:
    return {
        "name": PurePosixPath(sheet.source).name,
        "source": sheet.source,
        "ok": sheet.ok,
        "link": f"sheet-{sheet.id}.html" if sheet.id in overlays else None,
        "channel": f"{sheet.station} {sheet.component}",
        "start": f"{sheet.start:%Y-%m-%d %H:%M}" if sheet.ok else "",
        "share": f"{sheet.share:.1%}" if sheet.ok else "failed",
        "timing": f"{sheet.timing}, ±{sheet.time_uncertainty_s:.2g} s" if sheet.ok else "",
        "remarks": "; ".join(filter(None, (sheet.reason, sheet.warnings, sheet.overlap))),
    }


def _path(piece: OverlayPiece, minute: Any) -> dict[str, str]:
    # Whole quarter pixels, as steps, keep the page small.
    points = np.round(4 * piece.points_px[:: 1 + (piece.colour != TEXTURE)]).astype(int)
    verdict = f"{minute.reason or minute.event or 'accepted'} (quality {minute.quality:.2f})"
    if np.isfinite(minute.texture_drms_um):
        verdict += f"; δrms {minute.texture_drms_um:.2g} µm by texture"
    return {
        "d": f"M{points[0, 0]} {points[0, 1]}l"
        + (" ".join(map(str, np.diff(points, axis=0).ravel().tolist())) or "0 0"),
        "colour": piece.colour,
        "label": f"{minute.time:%Y-%m-%d %H:%M:%S}: {verdict}"
        + "; this part is kept" * (piece.kept and not minute.accepted),
    }


def _overlay_page(site: Site, record: Record) -> None:
    info, minutes, pieces = record.info, record.minutes(), list(drawn_pieces(record))
    image, notice = None, ""
    size = tuple(np.ceil(np.vstack([piece.points_px for piece in pieces]).max(axis=0) * 1.02).astype(int).tolist())
    try:
        data = load_scan(info["source"], info["page"])
        if checksum(data) != info["checksum"]:
            raise InputError("it has changed since it was read")
        pale, size = pale_scan(data, info["page"], MAX_SCAN_PX)
        image = site.write(
            f"sheet-{info['id']}.jpg", cv2.imencode(".jpg", pale, [cv2.IMWRITE_JPEG_QUALITY, 70])[1].tobytes()
        )
    except GpuseisError as error:
        notice = f"The scan is not shown: {error}"
    rows = list(minutes.itertuples())
    paths = [_path(piece, rows[piece.minute]) for piece in pieces]
    rejected = minutes[~minutes.accepted]
    site.page(
        f"sheet-{info['id']}.html",
        "overlay.html",
        info=info,
        name=PurePosixPath(info["source"]).name,
        image=image,
        notice=notice,
        size=size,
        paths=paths,
        marks=minutes[minutes.marked],
        hours=hour_places(minutes),
        phases=phase_places(record),
        notes=[
            *map(in_words, matches_of(info)),
            *(str(finding) for finding in from_json(info["findings"]) if finding.has(Effect.QUIET)),
        ],
        tick_px=0.3 * info["pitch_mm"] * info["px_mm"],
        reasons=Counter(rejected.reason).most_common(),
        rejected=rejected,
    )
