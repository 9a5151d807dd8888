"""Three-component sensors, and their band-passed motion on a common time base."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy import signal

from gpuseis.digital.epoch import Epoch
from gpuseis.digital.metadata import Metadata
from gpuseis.digital.signal import signal_fault
from gpuseis.digital.waveforms import Piece, find_files, index_files, read_stretches
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.spectra.taper import cosine_taper
from gpuseis.sphere import turn_deg

MAX_SKEW_DEG = 10  # by which the metadata may have the horizontals off square


class Unusable(Exception):
    """This sensor has no motion to give for this span."""


@dataclass(frozen=True)
class Sensor:
    name: str  # NET.STA.LOC and the channel code's first two letters
    components: list[list[Piece]]  # the vertical, then the first and second horizontal if there are both
    metadata: Metadata
    given_place: tuple[float, float] | None
    epoch_s: tuple[float, float] = (-np.inf, np.inf)  # outside which it is taken for another sensor

    @property
    def span_s(self) -> tuple[float, float]:
        starts, ends = zip(
            *((component[0].start_s, max(piece.end_s for piece in component)) for component in self.components),
            strict=True,
        )
        return max(*starts, self.epoch_s[0]), min(*ends, self.epoch_s[1])

    def holds(self, start_s: float, end_s: float) -> bool:
        during = self.epoch_s[0] <= start_s < self.epoch_s[1]
        return during and any(piece.start_s < end_s and piece.end_s > start_s for piece in self.components[0])

    def by_epoch(self) -> list["Sensor"]:
        """Split the sensor at each epoch of its first horizontal that has data, since it may have been turned."""
        pieces = self.components[1]
        starts_s = sorted({epoch.start_s for epoch in self.metadata.during(pieces[0].channel, *self.span_s)})
        changes_s = sorted({*starts_s[1:], *self.metadata.turns_s(pieces[0].channel)})
        spans_s = zip([*starts_s[:1], -np.inf][:1] + changes_s, [*changes_s, np.inf], strict=True)
        held = [span for span in spans_s if any(piece.start_s < span[1] and piece.end_s > span[0] for piece in pieces)]
        return [replace(self, epoch_s=span) for span in held] if changes_s else [self]

    def epochs(self, time_s: float) -> list[Epoch | None]:
        spans = [(component[0].channel, time_s, time_s + 1) for component in self.components]
        return [next(iter(self.metadata.during(*span)), None) or self.metadata.header(*span) for span in spans]

    def place(self, time_s: float) -> tuple[float, float] | None:
        epoch = self.epochs(time_s)[0]
        if self.given_place or not epoch or epoch.latitude is None or epoch.longitude is None:
            return self.given_place
        return epoch.latitude, epoch.longitude

    def azimuth_deg(self, time_s: float) -> float | None:
        """The azimuth of the first horizontal, as the metadata or else its name has it."""
        first, second = (epoch.azimuth_deg if epoch else None for epoch in self.epochs(time_s)[1:])
        if first is not None and (second is None or abs(abs(turn_deg(second - first)) - 90) < MAX_SKEW_DEG):
            return first
        if first is None and second is not None:
            return (second - 90) % 360
        unset = first is None or first == second  # as when both were left at zero
        return 0.0 if unset and self.components[1][0].channel.endswith("N") else None

    def motion(self, start_s: float, duration_s: int, band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
        """Rows of up, the first horizontal, and 90° clockwise from it.

        They are ground velocity if every response is known, and otherwise counts, taken to be alike on all three.
        """
        epochs = self.epochs(start_s + duration_s / 2)
        if len({_pose(self.epochs(time_s)) for time_s in (start_s + 1, start_s + duration_s - 2)} - {None}) > 1:
            raise Unusable("it was turned during this window")
        frequency_hz = np.fft.rfftfreq(round(duration_s * rate_hz), 1 / rate_hz)[1:]
        spectra = np.array(
            [_spectrum(component, start_s, duration_s, frequency_hz, band_hz) for component in self.components]
        )
        spectra *= band_pass(frequency_hz, band_hz) / _gains(epochs, frequency_hz) * _polarities(epochs)[:, None]
        return scipy.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), round(duration_s * rate_hz)) * duration_s * rate_hz

    def timing_s(self, start_s: float, end_s: float) -> np.ndarray:
        """The standard error of each component's time. One digitizer samples them all."""
        return np.zeros(len(self.components))

    def is_calibrated(self, time_s: float) -> bool:
        return all(epoch and not epoch.fault for epoch in self.epochs(time_s))


def band_pass(frequency_hz: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """The gain of a two-corner Butterworth filter, run forwards and backwards."""
    return 1 / (1 + ((frequency_hz - band_hz[0] * band_hz[1] / frequency_hz) / (band_hz[1] - band_hz[0])) ** 4)


def given_place(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    if (latitude is None) != (longitude is None) or abs(latitude or 0) > 90:
        raise InputError("give both a latitude, from -90 to 90, and a longitude, or neither")
    return None if latitude is None or longitude is None else (latitude, longitude)


def _spectrum(
    pieces: list[Piece], start_s: float, duration_s: int, frequency_hz: np.ndarray, band_hz: tuple[float, float]
) -> np.ndarray:
    try:
        stretches = read_stretches(pieces, start_s - 30, start_s + duration_s + 30)
    except InputError as error:
        raise Unusable(str(error)) from None
    for stretch in stretches:
        if (found := stretch.cut(start_s, duration_s)) and not stretch.is_disputed(start_s, start_s + duration_s):
            first_s, samples = found
            if signal_fault(samples, stretch.rate_hz):
                raise Unusable(f"{pieces[0].channel} is dead or filled in")
            if stretch.rate_hz < 2 * band_hz[0]:
                raise Unusable(f"{pieces[0].channel} is sampled too slowly")
            ramp = min(samples.size // 10, round(2 * stretch.rate_hz / band_hz[0]))
            tapered = signal.detrend(samples.astype(float)) * cosine_taper(samples.size, ramp)
            spectrum = scipy.fft.rfft(tapered)[1 : frequency_hz.size + 1] / samples.size
            late = np.exp(-2j * np.pi * frequency_hz * (first_s - start_s))
            return np.pad(spectrum, (0, frequency_hz.size - spectrum.size)) * late
    raise Unusable(f"{pieces[0].channel} has a gap or no data")


def _pose(epochs: list[Epoch | None]) -> tuple[float | None, ...] | None:
    return tuple(epoch.azimuth_deg for epoch in epochs[1:] if epoch) if all(epochs) else None


def _gains(epochs: list[Epoch | None], frequency_hz: np.ndarray) -> np.ndarray:
    if all(epoch and not epoch.fault for epoch in epochs):
        gains = np.array([epoch.gain(frequency_hz, "VEL") for epoch in epochs if epoch])
        # Where an anti-alias filter has left nothing, dividing by it would raise only rounding error.
        return np.where(np.abs(gains) > 1e-6 * np.abs(gains).max(axis=1, keepdims=True), gains, np.inf)
    stated = [epoch and epoch.response and epoch.response.instrument_sensitivity for epoch in epochs]
    values = [statement.value for statement in stated if statement and statement.value]
    return np.array(values if len(values) == len(epochs) else [1.0] * len(epochs))[:, None]


def _polarities(epochs: list[Epoch | None]) -> np.ndarray:
    signs = np.ones(len(epochs))
    signs[0] = -1 if epochs[0] and (epochs[0].dip_deg or 0) > 0 else 1
    azimuths = [epoch.azimuth_deg for epoch in epochs[1:] if epoch and epoch.azimuth_deg is not None]
    if len(azimuths) == 2 and abs(turn_deg(azimuths[1] - azimuths[0] + 90)) < MAX_SKEW_DEG:
        signs[2] = -1
    return signs


def find_sensors(
    waveforms: Location | Iterable[Location],
    inventory: Location | Iterable[Location],
    latitude: float | None,
    longitude: float | None,
) -> tuple[list[Sensor], list[str], list[str]]:
    """Sensors that have at least a vertical, the inputs that failed, and notes."""
    place, metadata = given_place(latitude, longitude), Metadata(inventory)
    index = index_files(find_files(waveforms, metadata.files))
    index.warnings += metadata.add_headers(index.headers)
    grouped: dict[str, dict[str, list[Piece]]] = defaultdict(dict)
    for channel, pieces in index.channels().items():
        grouped[channel[:-1]][channel[-1]] = pieces
    if place and len({name.split(".")[1] for name in grouped}) > 1:
        raise InputError("one latitude and longitude cannot serve several stations: give their metadata instead")
    sensors = []
    for name, components in grouped.items():
        if "Z" not in components:
            index.warnings.append(f"{name}: has no vertical channel; skipped")
            continue
        letters = next((letters for letters in ("ZNE", "Z12") if {*letters} <= components.keys()), "Z")
        sensors.append(Sensor(name, [components[letter] for letter in letters], metadata, place))
    failures = metadata.failures + index.failures
    if not sensors:
        raise InputError("; ".join(failures + index.warnings) or "no seismic waveforms were found")
    return sensors, failures, index.warnings
