"""Station metadata from StationXML, RESP, dataless SEED, SACPZ and SAC headers, as epochs of each channel."""

import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpuseis.digital.epoch import Epoch, simple_response
from gpuseis.digital.formats import parse
from gpuseis.digital.sacpz import is_sacpz, read_sacpz
from gpuseis.digital.units import parse_units
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, as_list, list_files
from gpuseis.findings import Code
from gpuseis.sphere import turn_deg

FORMATS = "StationXML, RESP, dataless SEED or SACPZ"
POSE = ("latitude", "longitude", "azimuth_deg", "dip_deg")
MAX_APART_DEG = 1.0  # between a header and the metadata, in any of these


class Metadata:
    """The channels' epochs from the metadata files. One that cannot be read is noted in `failures`, unless none can.

    With `ground_units` the samples need no response. With `flat_response`, a bare sensitivity stands for one.
    """

    def __init__(
        self,
        inventory: Location | Iterable[Location] = (),
        ground_units: str | None = None,
        flat_response: bool = False,
    ) -> None:
        if ground_units is not None and parse_units(ground_units) is None:
            raise InputError(f"{ground_units!r} is no unit of ground motion, such as m, m/s, nm/s or m/s^2")
        self.files = [file.path for root in as_list(inventory) for file in list_files(absolute(root))]
        self.failures: list[str] = []
        self.ground_units = ground_units
        self._epochs: dict[str, list[Epoch]] = defaultdict(list)
        self._headers: dict[str, list[Epoch]] = defaultdict(list)
        self._unity = simple_response(ground_units, 1.0) if ground_units else None
        for path in self.files:
            try:
                for channel, epoch in _read(path):
                    self._epochs[channel].append(_made_flat(epoch) if flat_response else epoch)
            except InputError as error:
                self.failures.append(str(error))
        if self.failures and not self._epochs:
            raise InputError("; ".join(self.failures))

    def add_headers(self, headers: list[tuple[str, Epoch]]) -> list[str]:
        """What the waveforms say of themselves fills in what the metadata lack. Returns notes of disagreement."""
        notes: dict[str, str] = {}
        for channel, header in headers:
            self._headers[channel].append(header)
            for epoch in _meeting(self._epochs.get(channel, []), header.start_s, header.end_s):
                for name in POSE[: 2 if channel.endswith("Z") else 3] + POSE[3:] * channel.endswith("Z"):
                    ours, theirs = getattr(epoch, name), getattr(header, name)
                    if None not in (ours, theirs) and abs(turn_deg(ours - theirs)) > MAX_APART_DEG:
                        note = f"its header gives {name} {theirs:g} and {epoch.source} {ours:g}, which was used"
                        notes.setdefault(channel, f"{header.source}: {note}")
        return list(notes.values())

    def header(self, channel: str, start_s: float, end_s: float) -> Epoch | None:
        return next(iter(_meeting(self._headers.get(channel, []), start_s, end_s)), None)

    def turns_s(self, channel: str) -> list[float]:
        """The times at which a channel's azimuth changes in its files' headers, if no metadata describe it."""
        headers = (
            [] if channel in self._epochs else sorted(self._headers.get(channel, []), key=lambda epoch: epoch.start_s)
        )
        return [after.start_s for before, after in pairwise(headers) if before.azimuth_deg != after.azimuth_deg]

    def during(self, channel: str, start_s: float, end_s: float) -> list[Epoch]:
        epochs = _meeting(self._epochs.get(channel, []), start_s, end_s)
        if self._unity:
            known = epochs[0] if epochs else Epoch("the ground units", 0, 0)
            epochs = [replace(known, start_s=-np.inf, end_s=np.inf, response=self._unity)]
        header = self.header(channel, start_s, end_s)
        return [_filled(epoch, header) for epoch in epochs] if header else epochs

    def why_none(self, channel: str) -> str:
        """Say why a channel has no epoch at some time."""
        lacking = "has no response epoch at this time" if channel in self._epochs else "is not listed"
        where = self.files[0] if len(self.files) == 1 else "the metadata given"
        return f"it {lacking} in {where}"


def _meeting(epochs: list[Epoch], start_s: float, end_s: float) -> list[Epoch]:
    return [epoch for epoch in epochs if epoch.start_s < end_s and epoch.end_s > start_s]


def _filled(epoch: Epoch, header: Epoch) -> Epoch:
    lacking = {name: getattr(header, name) for name in POSE if getattr(epoch, name) is None}
    return replace(epoch, **lacking) if any(value is not None for value in lacking.values()) else epoch


def _made_flat(epoch: Epoch) -> Epoch:
    stated = epoch.response and not epoch.response.response_stages and epoch.response.instrument_sensitivity
    if not stated or not stated.value:
        return epoch
    finding = Code.FLAT_RESPONSE(source=epoch.source)
    return replace(epoch, response=simple_response(stated.input_units or "", stated.value), assumed=finding)


def _read(path: str) -> list[tuple[str, Epoch]]:
    def reader(file: io.BytesIO) -> list[tuple[str, Epoch]]:
        from obspy import read_inventory

        if is_sacpz(file.getvalue()):
            return read_sacpz(file.getvalue(), path)
        return [
            (
                ".".join([network.code or "XX", station.code, channel.location_code.strip("-"), channel.code]).upper(),
                _epoch(path, channel),
            )
            for network in read_inventory(file)
            for station in network
            for channel in station
        ]

    if not (epochs := parse(path, FORMATS, reader)[0]):
        raise InputError(f"{path}: lists no channels: ask the data centre for level=response")
    return epochs


def _epoch(path: str, channel: Any) -> Epoch:
    placed = bool(channel.latitude or channel.longitude)  # RESP files give no place, which ObsPy reads as 0, 0
    azimuth, dip = (None if angle is None else float(angle) for angle in (channel.azimuth, channel.dip))
    return Epoch(
        source=path,
        start_s=channel.start_date.timestamp if channel.start_date else -np.inf,
        end_s=channel.end_date.timestamp if channel.end_date else np.inf,
        latitude=float(channel.latitude) if placed else None,
        longitude=float(channel.longitude) if placed else None,
        azimuth_deg=azimuth,
        dip_deg=dip,
        sensor=(channel.sensor and (channel.sensor.description or channel.sensor.type or channel.sensor.model)) or "",
        response=channel.response,
    )
