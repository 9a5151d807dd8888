"""The one exception family. Every message names the input and the cause, and is fit to show to a user."""

DOUBTFUL_SPEED = "speed_mm_min may be wrong"
MISDATED = "its start may be misdated"
STATED = "its time is set by a hint"
UNFIT = "does not fit"
OTHER_SHEET = "another sheet seems to lie"  # how a warning begins by which `summary` knows to flag a record


class GpuseisError(Exception):
    """Base of every error that gpuseis raises on purpose."""


class InputError(GpuseisError):
    """A file or an argument cannot be used."""


class SheetError(GpuseisError):
    """One scan cannot be digitized. A batch records the reason and goes on."""


class NoRecordError(SheetError):
    """No lines, or no marks on them, were found in a picture."""


class ArchiveError(GpuseisError):
    """An archive cannot be opened or written."""


class BusyError(ArchiveError):
    """Another writer has the archive."""


class DeviceError(GpuseisError):
    """The device or cluster that was asked for cannot be used."""


class WorkerError(DeviceError):
    """One worker cannot be trusted with more work, whatever its job. Others may be sound."""
