"""What earlier exports left in a folder, so that a new one replaces its own part of that and nothing else."""

import copy
import datetime as dt
import io
import json
import posixpath
import re
from typing import Any, NamedTuple

import pandas as pd

from gpuseis.archive.reader import Archive, Selection, Span, matches
from gpuseis.archive.schema import CHANNEL
from gpuseis.errors import InputError
from gpuseis.files import describe, exists, filesystem, list_files, read_bytes, write_output
from gpuseis.timebase import DAY_S, seconds, utc

MANIFEST = ".gpuseis-export"
NAME = re.compile(r"(\w+\.\w+\.\w*\.\w+)\.(\d{4}-\d\d-\d\dT\d{6})\.mseed")


class Exported(NamedTuple):
    channel: str
    start_s: float
    end_s: float
    units: str
    archive: str | None  # None where it is not known


class ExportFolder:
    def __init__(self, url: str, archive: Archive, units: str, select: Selection) -> None:
        self.url = url
        self.written: list[str] = []
        self._files = self._earlier()
        ours = {".".join(row[name] for name in CHANNEL) for row in archive.rows(**select)}
        self._stale = {
            name
            for name, file in self._files.items()
            if _is_selected(file, select) and (file.channel in ours or file.archive == archive.store.url)
        }
        self._kept = [file for name, file in self._files.items() if name not in self._stale]
        if other := next((file for file in self._kept if file.units != units and file.channel in ours), None):
            raise InputError(f"{url}: holds {other.channel} in metres of {other.units}; choose another folder")

    def _earlier(self) -> dict[str, Exported]:
        """The files of earlier exports, by name: from the manifest, or failing that from names and the StationXML."""
        listed, stations = f"{self.url}/{MANIFEST}", f"{self.url}/stations.xml"
        described = read_bytes(stations) if exists(stations) else b""
        if not exists(listed) and b"<Source>gpuseis</Source>" not in described:
            return {}
        try:
            known = (
                {name: Exported(*file) for name, file in json.loads(read_bytes(listed)).items()}
                if exists(listed)
                else {}
            )
        except (AttributeError, TypeError, ValueError):
            known = {}
        units, files = "displacement" if b"metres of displacement" in described else "paper", {}
        for file in list_files(self.url, missing_ok=True, deep=False):
            if found := NAME.fullmatch(name := posixpath.basename(file.path)):
                start_s = seconds(dt.datetime.strptime(found[2], "%Y-%m-%dT%H%M%S"))
                files[name] = known.get(name) or Exported(found[1], start_s, start_s + DAY_S, units, None)
        return files

    def claim(self, file: Exported) -> str:
        """Take a file's name for this export, and return the path to write it to."""
        if not self.written and not self._files:
            write_output(f"{self.url}/{MANIFEST}", b"{}")
        name = f"{file.channel}.{utc(file.start_s):%Y-%m-%dT%H%M%S}.mseed"
        self._files[name] = file
        self._stale.discard(name)
        self.written.append(f"{self.url}/{name}")
        return self.written[-1]

    def _is_kept(self, channel: str, start_s: float, end_s: float) -> bool:
        return any(file.channel == channel and file.start_s < end_s and file.end_s > start_s for file in self._kept)

    def with_kept_channels(self, inventory: Any) -> Any:
        from obspy import read_inventory

        if not self._kept or not exists(f"{self.url}/stations.xml"):
            return inventory
        for network in read_inventory(io.BytesIO(read_bytes(f"{self.url}/stations.xml")), "STATIONXML"):
            for station in network:
                for channel in station:
                    name = f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
                    if self._is_kept(name, channel.start_date.timestamp, channel.end_date.timestamp):
                        _add_channel(inventory, network, station, channel)
        return inventory

    def with_kept_flags(self, flags: pd.DataFrame) -> pd.DataFrame:
        if not self._kept or not exists(f"{self.url}/flags.csv"):
            return flags
        old = pd.read_csv(io.BytesIO(read_bytes(f"{self.url}/flags.csv")), keep_default_na=False)
        old = old.assign(**{name: pd.to_datetime(old[name], utc=True, format="ISO8601") for name in ("start", "end")})
        kept = [row for row in old.itertuples(False) if self._is_kept(row[0], row[1].timestamp(), row[2].timestamp())]
        return pd.DataFrame([*kept, *flags.itertuples(False)], columns=flags.columns).drop_duplicates()

    def finish(self) -> int:
        """Remove what is replaced, and return how many files that was."""
        for name in self._stale:
            fs, path = filesystem(f"{self.url}/{name}")
            try:
                fs.rm_file(path)
            except OSError as error:
                raise InputError(f"{self.url}/{name}: cannot be removed: {describe(error)}") from None
            del self._files[name]
        write_output(f"{self.url}/{MANIFEST}", json.dumps(self._files).encode())
        return len(self._stale)


def _is_selected(file: Exported, select: Selection) -> bool:
    codes = {**dict(zip(CHANNEL, file.channel.split("."), strict=True)), "component": file.channel[-1]}
    span = Span.of(select)
    named = all(select.get(name) is None or matches(code, name, select.get(name)) for name, code in codes.items())
    return named and file.start_s < span.end_s and file.end_s > span.start_s


def _add_channel(inventory: Any, network: Any, station: Any, channel: Any) -> None:
    """Add an old channel epoch to an inventory, cut where a new one overlaps it, since ObsPy refuses overlaps."""

    def found(among: list[Any], old: Any, parts: str) -> Any:
        if not any(node.code == old.code for node in among):
            among.append(copy.copy(old))
            setattr(among[-1], parts, [])
        return next(node for node in among if node.code == old.code)

    site = found(found(inventory.networks, network, "stations").stations, station, "channels")
    spans = [(channel.start_date, channel.end_date)]
    for new in site.select(location=channel.location_code, channel=channel.code):
        sides = [
            ((start, min(end, new.start_date - 1e-3)), (max(start, new.end_date + 1e-3), end)) for start, end in spans
        ]
        spans = [(start, end) for pair in sides for start, end in pair if start < end]
    for start, end in spans:
        site.channels.append(copy.copy(channel))
        site.channels[-1].start_date, site.channels[-1].end_date = start, end
