"""What a worker does with one job."""

import time
from functools import partial

from gpuseis.archive.hints import FOLDER, read_hints
from gpuseis.archive.record import Record
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Staged, stage
from gpuseis.backend import get_backend
from gpuseis.batch.devices import on_chosen_device
from gpuseis.batch.results import Result
from gpuseis.digitize.laps import lap
from gpuseis.errors import ArchiveError, DeviceError, InputError, SheetError, WorkerError
from gpuseis.files import describe
from gpuseis.hints import Hint
from gpuseis.paper.parity import compare_devices, machine_fault
from gpuseis.paper.plan import SheetJob, failure, is_calibrated
from gpuseis.paper.sheet import digitize_bytes, recalibrate
from gpuseis.sheets.source import ScanData, checksum, load_scan


def work_on_sheet(job: SheetJob, archive: str, device: str, correction: str) -> Result:
    """Read or recalibrate one sheet, on a worker.

    Only a fault of the device or the archive is raised, as that would fail every other sheet too.
    """
    began, hints, timed = time.perf_counter(), tuple[Hint, ...](), ""
    data: ScanData = b""
    store, previous = Store(archive), job.previous
    try:
        if previous is None or job.stamp not in (None, previous["stamp"]):
            data = load_scan(job.sheet.source, job.sheet.page)
            if previous and (checksum(data) != previous["checksum"] or previous["status"] != "ok"):
                previous = None
        lap("read")
        if previous is None:
            hints = _hints_of(store, job, data)
            work = partial(digitize_bytes, data=data, sheet=job.sheet, correction=correction, hints=hints)
            record, timed = on_chosen_device(device, work, compare_devices)
            action = "done"
        elif is_calibrated(job, correction):
            return Result("unchanged", Staged({**previous, "stamp": job.stamp}))
        else:
            record = recalibrate(get_backend("cpu"), Record.load(store, previous), job.sheet, correction)
            action = "recalibrated"
    except SheetError as error:
        # Hints that spoil a reading cost no earlier result, and the sheet is tried again until they are mended.
        reason = f"with its hints: {error}" if hints else error.finding
        return failure(job, correction, reason, not hints, checksum(data))
    except InputError as error:
        return failure(
            job, correction, error.finding, False, checksum(data) if data and isinstance(data, bytes) else None
        )
    except (ArchiveError, DeviceError):
        raise
    except MemoryError:
        return failure(job, correction, "there is not enough memory for it; try fewer workers", False)
    except Exception as error:  # one strange picture must not stop a batch
        if fault := machine_fault():
            raise WorkerError(
                f"it cannot read any sheet, so no scan is to blame ({fault}); see gpuseis doctor"
            ) from None
        return failure(
            job, correction, f"it could not be read as a seismogram ({type(error).__name__}: {describe(error)})", False
        )
    staged = stage(store, record)
    lap("write")
    staged.row.update(stamp=job.stamp or record.info["stamp"], seconds=time.perf_counter() - began)
    return Result(action, staged, timed)


def _hints_of(store: Store, job: SheetJob, data: ScanData) -> tuple[Hint, ...]:
    """A sheet's hints as they are now, and not as they were when the batch began."""
    if not store.exists(FOLDER):
        return ()
    sheet = job.sheet
    return read_hints(store, {"checksum": checksum(data), "page": sheet.page, "crop": sheet.crop and str(sheet.crop)})
