"""A channel's fine spectra against time."""

from typing import TYPE_CHECKING, Unpack

import numpy as np

from gpuseis.archive import schema
from gpuseis.archive.average import as_times, average_channels
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import flag_text
from gpuseis.spectra.band import ABOVE_NOISE

if TYPE_CHECKING:
    import xarray as xr


def spectrogram(
    archive: Archive | Location, window: str = "3h", average: str = "mean", **select: Unpack[Selection]
) -> "xr.Dataset":
    """Give one channel's spectra of ground displacement against time, without earthquakes and pulses.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    window : str
        The length of each window, such as "30min", "3h" or "1d".
    average : {"mean", "median"}
        How the spectra within a window are averaged. Wave models give means.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    xarray.Dataset
        `psd` is in m²/Hz, and NaN beyond what the sheets show. It holds the `noise` of digitizing too, so use it only
        where it is `measured`. `seconds` is the length of record that each window rests on, and `flag` is as in
        `summary`.

    References
    ----------
    Parzen (1963), Sankhyā A 25, 383–392, for spectra of records with gaps.

    Examples
    --------
    >>> gpuseis.spectrogram("demo/archive", component="Z").psd.dims
    ('time', 'frequency')
    """
    import xarray as xr

    archive = opened(archive)
    channels = list(average_channels(archive, window, average, **select))
    names = [".".join(channel.codes[name] for name in schema.CHANNEL) for channel in channels]
    if len(names) != 1:
        raise InputError(f"{archive.store.url}: select one channel; this selection has {', '.join(names) or 'none'}")
    fine, both, units = channels[0].fine, ("time", "frequency"), {"units": "m2/Hz"}
    return xr.Dataset(
        {
            "psd": (both, np.where(np.isfinite(fine.noise_m2_hz), fine.psd_m2_hz, np.nan), units),
            "noise": (both, fine.noise_m2_hz, units),
            "measured": (both, fine.psd_m2_hz > ABOVE_NOISE * fine.noise_m2_hz),
            "seconds": ("time", np.asarray(fine.seconds, float)),
            "flag": ("time", np.array([*map(flag_text, channels[0].statistics["flag"])], str)),
        },
        {
            "time": as_times(fine.time_s).tz_localize(None),
            "frequency": ("frequency", fine.frequency_hz, {"units": "Hz"}),
        },
        {"channel": names[0]},
    )
