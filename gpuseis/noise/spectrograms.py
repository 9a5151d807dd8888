"""Spectra against time, fine enough for lines, from waveforms, an archive or a NumPy file."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import numpy as np
from scipy import signal

from gpuseis.archive import schema
from gpuseis.archive.average import average_channels
from gpuseis.archive.reader import Archive, Span
from gpuseis.digital.sensors import Sensor, Unusable
from gpuseis.errors import InputError
from gpuseis.files import describe, read_bytes
from gpuseis.noise.lines import Spectrogram
from gpuseis.timebase import DAY_S

SEARCHED_HZ = (0.01, 0.079)  # 100 to 13 s, on the fine part of the archive's frequencies
SEGMENT_S = 1024  # resolves a line at 26 s to under a second
MIN_SECONDS = 1200  # of record, for a window to be used
DISPLACEMENT = "dB re 1 m²/Hz"


def _spectrogram(name: str, units: str, time_s: np.ndarray, hz: np.ndarray, psd: np.ndarray) -> Iterator[Spectrogram]:
    whole = (psd > 0).all(axis=1) & np.isfinite(psd).all(axis=1)
    if whole.any() and hz.size > 4:
        yield Spectrogram(name, units, time_s[whole], hz, 10 * np.log10(psd[whole].astype(float)))


def of_sensor(sensor: Sensor, windows: list[tuple[float, int]], shortest_s: float) -> Iterator[Spectrogram]:
    """The spectrogram of a sensor's vertical. The band reaches to `shortest_s` if that is short of the usual search."""
    vertical = replace(sensor, components=sensor.components[:1])
    low_hz, high_hz = SEARCHED_HZ[0], max(SEARCHED_HZ[1], 1.3 / shortest_s)
    calibrated = [
        (start_s, length_s) for start_s, length_s in windows if vertical.is_calibrated(start_s + length_s / 2)
    ]
    rate_hz, found = int(np.ceil(3 * high_hz)), {}
    size, hz = SEGMENT_S * rate_hz, np.fft.rfftfreq(SEGMENT_S * rate_hz, 1 / rate_hz)
    inside = (hz >= low_hz) & (hz <= high_hz)
    for start_s, length_s in calibrated or windows:
        with suppress(Unusable):
            if length_s >= SEGMENT_S:
                motion = vertical.motion(start_s, length_s, (low_hz / 4, high_hz * 4), rate_hz)[0]
                found[start_s] = signal.welch(motion, rate_hz, nperseg=size, noverlap=3 * size // 4)[1][inside]
    psd = np.reshape([*found.values()], (len(found), inside.sum())) / (
        (2 * np.pi * hz[inside]) ** 2 if calibrated else 1
    )
    units = DISPLACEMENT if calibrated else "dB, uncalibrated"
    return _spectrogram(sensor.components[0][0].channel, units, np.array([*found]), hz[inside], psd)


def of_archive(archive: Archive, start: object, end: object) -> Iterator[Spectrogram]:
    """An archive's spectrograms. Those of paper reach as far as the instrument does, in hours that are mostly there."""
    for channel in average_channels(archive, "1h", "mean", start=start, end=end):
        time_s, hz, psd, noise, seconds = channel.fine
        full = seconds >= min(MIN_SECONDS, seconds.max())
        inside = (hz >= SEARCHED_HZ[0]) & (hz <= SEARCHED_HZ[1])
        inside &= channel.codes["kind"] == "digital" or np.isfinite(noise[full]).any(axis=0)
        name = ".".join(channel.codes[part] for part in schema.CHANNEL)
        for found in _spectrogram(name, DISPLACEMENT, time_s[full], hz[inside], psd[full][:, inside]):
            on_paper = channel.codes["kind"] == "paper"
            yield (
                replace(found, noise_db=10 * np.log10(np.median(noise[full][:, inside], axis=0))) if on_paper else found
            )


def of_npz(path: str, span: Span) -> Iterator[Spectrogram]:
    """Read a spectrogram from arrays named freq… (Hz), t… (days since 1970) and spec… or psd… (either way round)."""
    data = read_bytes(path)
    try:
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
    except Exception as error:  # of the zip or of any array in it
        raise InputError(f"{path}: is not a NumPy .npz file of plain arrays ({describe(error)})") from None
    hz, days, psd = (
        next((values for name, values in arrays.items() if name.lower().startswith(names)), np.zeros(0))
        for names in (("freq",), ("t",), ("spec", "psd"))
    )
    psd = psd.T if psd.shape == (hz.size, days.size) else psd
    if psd.shape != (days.size, hz.size) or hz.size < 5 or not np.allclose(np.diff(hz), abs(hz[1] - hz[0]), 1e-3):
        raise InputError(f"{path}: needs arrays freq (Hz, rising evenly), t (days since 1970) and spec (freq by t)")
    if days.dtype.kind != "M" and np.abs(days).max() > 1e5:
        raise InputError(f"{path}: its times are not days since 1970")
    time_s = days.astype("datetime64[s]").astype(float) if days.dtype.kind == "M" else np.round(days * DAY_S)
    order = np.argsort(time_s)[span.holds(np.sort(time_s))]
    return _spectrogram(PurePath(path).stem, "dB of the file's units", time_s[order], hz[hz > 0], psd[order][:, hz > 0])
