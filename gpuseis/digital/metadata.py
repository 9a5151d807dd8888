"""Station metadata from StationXML, RESP or dataless SEED, as epochs of each channel."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuseis.archive.schema import digest
from gpuseis.digital.formats import parse
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, as_list, describe, list_files

FORMATS = "StationXML, RESP or dataless SEED"
GROUND_UNITS = re.compile(r"[NCM]?M(/S(EC)?(\*\*2)?)?|M/S/S|M/\(S(EC)?\*\*2\)")  # those that ObsPy converts rightly
MOST_MISMATCH = 0.05


@dataclass(frozen=True)
class Epoch:
    """A channel while nothing about it changed."""

    source: str
    start_s: float
    end_s: float
    latitude: float | None
    longitude: float | None
    azimuth_deg: float | None
    dip_deg: float | None
    sensor: str
    response: Any  # ObsPy's

    def gain(self, frequency_hz: np.ndarray, output: str) -> np.ndarray:
        """Complex counts for each unit of "DISP", "VEL" or "ACC", in metres and seconds."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self.response.get_evalresp_response_for_frequencies(
                frequency_hz, output, hide_sensitivity_mismatch_warning=True
            )

    @cached_property
    def fault(self) -> str | None:
        """Why the response cannot be used."""
        if self.response is None or not self.response.response_stages:
            return f"its response in {self.source} has no stages: ask the data centre for level=response"
        units = self.response.response_stages[0].input_units or ""
        if not GROUND_UNITS.fullmatch(units.upper()):
            return f"its response in {self.source} starts from {units!r}, which is no unit of ground motion"
        try:
            usable = (np.abs(self.gain(np.array([0.011, 0.11]), "ACC")) > 0).all()
        except Exception as error:  # evalresp's refusals come as many kinds
            return f"its response in {self.source} cannot be evaluated: {describe(error)}"
        return None if usable else f"its response in {self.source} is zero or undefined"

    @cached_property
    def stamp(self) -> str:
        """Changes with anything that the results depend on. Unlike `key`, it is quick, as nothing is evaluated."""
        parts = [*self.response.response_stages, self.response.instrument_sensitivity] if self.response else []
        numbers = [sorted(vars(part).items()) for part in parts if part]
        return digest(self.start_s, self.end_s, self.latitude, self.longitude, numbers)

    @cached_property
    def key(self) -> str:
        """The same for equal responses, whichever file they came from."""
        return digest(self.fault or [f"{gain:.5g}" for gain in np.abs(self.gain(np.geomspace(0.003, 30, 9), "ACC"))])

    @cached_property
    def doubt(self) -> str | None:
        stated = self.response and self.response.instrument_sensitivity
        if self.fault or not stated or not stated.value or not stated.frequency:
            return None
        units = (stated.input_units or "M").upper()
        metres = {"NM": 1e-9, "MM": 1e-3, "CM": 1e-2}.get(units[:2], 1.0)
        output = "DISP" if "/" not in units else "ACC" if "2" in units or units.count("/") > 1 else "VEL"
        ratio = abs(self.gain(np.array([stated.frequency]), output)[0] * metres / stated.value)
        off = abs(ratio - 1) > MOST_MISMATCH
        return (
            f"the stages in {self.source} give {ratio:.3g} times its stated sensitivity, and were used" if off else None
        )


class Metadata:
    """A file that cannot be read is noted in `failures`; it is an error only when no file can be."""

    def __init__(self, inventory: Location | Iterable[Location] = ()) -> None:
        self.files = [file.path for root in as_list(inventory) for file in list_files(absolute(root))]
        self.failures: list[str] = []
        self._epochs: dict[str, list[Epoch]] = defaultdict(list)
        for path in self.files:
            try:
                self._add(path)
            except InputError as error:
                self.failures.append(str(error))
        if self.failures and not self._epochs:
            raise InputError("; ".join(self.failures))

    def _add(self, path: str) -> None:
        from obspy import read_inventory

        inventory = parse(path, FORMATS, read_inventory)[0]
        if not inventory.get_contents()["channels"]:
            raise InputError(f"{path}: lists no channels: ask the data centre for level=response")
        for network in inventory:
            for station in network:
                for channel in station:
                    codes = network.code or "XX", station.code, channel.location_code.strip("-"), channel.code
                    self._epochs[".".join(codes).upper()].append(_epoch(path, channel))

    def during(self, channel: str, start_s: float, end_s: float) -> list[Epoch]:
        return [epoch for epoch in self._epochs.get(channel, []) if epoch.start_s < end_s and epoch.end_s > start_s]

    def why_none(self, channel: str) -> str:
        """For a channel and time that have no epoch."""
        lacking = "has no response epoch at this time" if channel in self._epochs else "is not listed"
        where = self.files[0] if len(self.files) == 1 else "the metadata given"
        return f"it {lacking} in {where}"


def _epoch(path: str, channel: Any) -> Epoch:
    placed = bool(channel.latitude or channel.longitude)  # RESP files give no place, which ObsPy reads as 0, 0
    azimuth, dip = (None if angle is None else float(angle) for angle in (channel.azimuth, channel.dip))
    return Epoch(
        path,
        channel.start_date.timestamp if channel.start_date else -np.inf,
        channel.end_date.timestamp if channel.end_date else np.inf,
        float(channel.latitude) if placed else None,
        float(channel.longitude) if placed else None,
        azimuth,
        dip,
        (channel.sensor and (channel.sensor.description or channel.sensor.type or channel.sensor.model)) or "",
        channel.response,
    )
