"""The whole pipeline on the cuda backend."""

import cv2
import imagecodecs
import numpy as np
import pytest

import gpuseis
from gpuseis.backend import get_backend
from gpuseis.backend.cuda import CudaBackend
from gpuseis.backend.gpus import list_gpus
from gpuseis.batch import checks, devices, placement
from gpuseis.batch.devices import worker_backend
from gpuseis.batch.parity import MAX_HOURS_DB, compare_spectra
from gpuseis.digitize.minutes import samples
from gpuseis.digitize.picture import load_grey
from gpuseis.files import unpacked
from gpuseis.hints import Draw, Mark, Mask, Reject, Through
from gpuseis.paper.parity import TOLERANCES, compare_devices, differences
from gpuseis.paper.sheet import digitize_bytes, recalibrate
from gpuseis.spectra.hours import count_spectra
from tests.cuda.node import UUIDS
from tests.digital.records import counts
from tests.digitize.test_texture import tempest
from tests.helpers import make_case, usual_case, usual_record
from tests.ocean.test_model import first_day
from tests.ocean.waves import one_source
from tests.review.test_hints import erased, mark_s, pen, stated, zero
from tests.sheets import test_decode as decoding

pytestmark = pytest.mark.cuda


def assert_agree(cpu, gpu):
    found = differences(cpu, gpu)
    assert gpu.info["device"] == "cuda" and all(value <= TOLERANCES[name] for name, value in found.items()), found


@pytest.mark.parametrize("suffix", [".jpg", ".tif", ".png"])
@pytest.mark.parametrize(
    "options", [{"rms_mm": 1.1, "skew_deg": -3, "wear": 1}, {"kind": "film"}, {"kind": "smoked"}, {"kind": "chip"}]
)
def test_it_gives_the_cpus_minutes_and_spectra(cuda, suffix, options):
    case = make_case(**options)
    assert_agree(
        *(digitize_bytes(backend, case.data(suffix), case.sheet, "full") for backend in (get_backend("cpu"), cuda))
    )


def test_large_waves_are_thinned_on_the_device(cuda, monkeypatch):
    case, thinned = make_case(hours=4, constants={"line_minutes": 30}, teleseism=(1.5, 20)), []
    monkeypatch.setattr(CudaBackend, "thin", lambda *given, real=CudaBackend.thin: thinned.append(1) or real(*given))
    found = differences(case.read(), case.read(device="cuda"))
    # A grey level can tip a path through a tangle, so the devices may differ by more, as docs/clusters.md says.
    allowed = TOLERANCES | {"accepted": 0.05, "waveform": 0.05}
    assert thinned and all(found[name] <= most for name, most in allowed.items()), found


def test_a_storms_texture_is_read_alike(cuda):
    case, cpu = tempest()
    ours, theirs = cpu.minutes(), case.read(device="cuda", end=cpu.info["noted_end"].replace(tzinfo=None)).minutes()
    assert theirs.texture_drms_um.to_numpy() == pytest.approx(ours.texture_drms_um, rel=0.01, nan_ok=True)


def test_hints_are_applied_on_the_device(cuda):
    case = usual_case()
    image, (x_px, y_px), at = erased(case, 3018, 3034), zero(case, 5125), zero(case, mark_s(53))
    hints = [
        Draw(line=zero(case, 3020), points=case.truth.pen_px[8 * 3017 : 8 * 3035 : 2].tolist()),
        Through(line=zero(case, 4000), points=[np.add(pen(case, 4000), (0, 9)).tolist()]),
        Mask(points=[(x_px - 40, y_px - 18), (x_px + 40, y_px - 18), (x_px, y_px + 30)]),
        Mark(line=at, was=at),
        Reject(points=[zero(case, 6030), zero(case, 6090)]),
        stated(case, 100),
    ]
    cpu, gpu = (case.read(image, device, hints=hints) for device in ("cpu", "cuda"))
    assert_agree(cpu, gpu)
    for hint in hints:
        assert [*cpu.minutes().hinted.str.contains(hint.kind)] == [*gpu.minutes().hinted.str.contains(hint.kind)]
        assert gpu.minutes().hinted.str.contains(hint.kind).any()


def test_turning_mirroring_and_recalibrating(cuda):
    case = usual_case()
    image = np.rot90(case.truth.image[:, ::-1])
    assert_agree(usual_record(), case.read(image, "cuda", rotation=90, mirror=True))
    ours, theirs = (
        recalibrate(backend, usual_record(), case.sheet, "dominant-period") for backend in (cuda, get_backend("cpu"))
    )
    np.testing.assert_allclose(ours.minutes().amplitude_um, theirs.minutes().amplitude_um, rtol=1e-3)


@pytest.mark.parametrize(("suffix", "images_sent"), [(".jpg", 0), (".png", 1)])
def test_a_scan_goes_to_the_device_once_and_transfers_do_not_grow_with_it(simulated, suffix, images_sent):
    counts, compiled = [], []
    for hours in (3, 12):
        case, _ = make_case(hours=hours, dpi=400), simulated.__init__()
        digitize_bytes(get_backend("cuda"), case.data(suffix), case.sheet, "full")
        assert sum(size >= case.truth.image.size for size in simulated.up) == images_sent
        counts.append(len(simulated.up + simulated.down))
        compiled.append(len(get_backend("cuda")._translated))
    assert sum(simulated.down) < 0.6 * case.truth.image.size and compiled[0] == compiled[1]
    assert counts[1] < 1.2 * counts[0] and counts[1] < 165, counts


def test_a_full_device_falls_back_to_the_cpu_and_says_so(simulated):
    simulated.memory = 2 * usual_case().truth.image.size
    record = usual_case().read(device="cuda")
    assert record.info["device"] == "cpu (the GPU ran out of memory)"
    assert np.array_equal(record.arrays["paper"], usual_record().arrays["paper"])


def test_a_sound_gpu_passes_its_check(cuda):
    diagnosis = gpuseis.doctor()
    assert diagnosis.healthy and diagnosis.findings["gpu against cpu"].startswith("agrees")
    assert "thick waveform" in diagnosis.findings["gpu 0"]
    assert worker_backend("auto").name == "cuda" and "cuda, because" in placement.place("auto", None, None).why


@pytest.mark.parametrize("operation", ["_sample", "welch"])
def test_a_gpu_that_is_slightly_wrong_is_refused(simulated, monkeypatch, operation):
    def launch(backend, kernel, *arguments, real=CudaBackend.launch):
        real(backend, kernel, *arguments)
        if kernel is samples._sample:
            arguments[-2][...] *= 1.04

    if operation == "welch":
        monkeypatch.setattr(CudaBackend, "welch", lambda *arguments, real=CudaBackend.welch: real(*arguments) * 1.04)
    else:
        monkeypatch.setattr(CudaBackend, "launch", launch)
    assert not gpuseis.doctor().healthy
    for device in ("auto", "cuda"):
        with pytest.raises(gpuseis.DeviceError, match="failed its check against the CPU"):
            worker_backend(device, compare_devices)


def test_the_stand_ins_are_strict(simulated):
    cuda = get_backend("cuda")
    array = cuda.upload(np.ones(3))
    for slip in (
        lambda: np.asarray(array),
        lambda: array + np.ones(3),
        lambda: float(array.sum()),
        lambda: cuda.xp.sort(array, order="a"),
    ):
        with pytest.raises(TypeError):
            slip()


def test_the_doctor_finds_the_one_gpu_that_is_wrong(simulated, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(CudaBackend, "welch", lambda *given, real=CudaBackend.welch: real(*given) * (1 + simulated.gpu))
    findings = gpuseis.doctor().findings
    assert findings["gpu against cpu"] == "FAILED on GPU 1" and "agrees" in findings["gpu 0"]


@pytest.mark.parametrize(
    ("gigabytes", "cores", "device", "sheets", "expected"),
    [
        (80, 16, "cuda", 100, ("cuda", 16, [8, 8])),
        (80, 64, "auto", 100_000, ("auto", 64, [32, 32])),
        (16, 64, "cuda", 10_000, ("cuda", 64, [6, 6])),
        (16, 3, "auto", 10_000, ("auto", 3, [2, 1])),
        (80, 16, "auto", 5000, ("cpu", None, [0, 0])),
        (80, 64, "auto", 3, ("cpu", 1, [0, 0])),
    ],
)
def test_every_core_feeds_a_gpu_that_has_room_and_auto_leaves_short_batches_to_the_cpu(
    simulated, monkeypatch, gigabytes, cores, device, sheets, expected
):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(placement, "core_workers", lambda: cores)
    monkeypatch.setattr(placement, "list_gpus", lambda: [gpu._replace(memory=gigabytes << 30) for gpu in list_gpus()])
    found = placement.place(device, None, None, sheets)
    assert (found.device, found.workers, [found.on_gpus.count(uuid) for uuid in UUIDS[:2]]) == expected


def test_cuda_13_on_a_v100_is_refused_with_the_remedy(simulated, monkeypatch):
    monkeypatch.setattr(get_backend("cuda").xp.cuda.runtime, "runtimeGetVersion", lambda: 13_000)
    with pytest.raises(gpuseis.DeviceError, match="install the cuda12 extra in place of cuda13"):
        list_gpus()


def test_after_the_doctor_a_worker_makes_no_check(simulated, monkeypatch):
    assert gpuseis.doctor().healthy
    monkeypatch.setattr(checks, "check_gpu", None)
    assert worker_backend("cuda", compare_devices).name == worker_backend("cuda").name == "cuda"


@pytest.mark.parametrize(("risked_s", "tried"), [(6, False), (200, True)])
def test_auto_makes_a_first_check_only_in_a_batch_that_can_bear_it(simulated, risked_s, tried):
    assert (devices._gpu_for_race(compare_spectra, risked_s) is not None) == tried
    worker_backend("cuda")
    assert devices._gpu_for_race(compare_spectra, risked_s).name == "cuda"


def test_colour_is_decoded_to_the_same_grey(cuda):
    colour = cv2.imencode(".jpg", cv2.applyColorMap(usual_case().truth.image, cv2.COLORMAP_PINK))[1]
    assert (
        np.abs(
            cuda.download(cuda.decode(colour.tobytes())).astype(int) - cv2.imdecode(colour, cv2.IMREAD_GRAYSCALE)
        ).mean()
        < 1
    )


def test_the_ocean_model_agrees(cuda, tmp_path):
    steps = [10 ** np.random.default_rng(seed).uniform(0, 9, one_source().shape) for seed in range(2)]
    for ours, theirs in zip(first_day(tmp_path, steps, "cuda")[1:], first_day(tmp_path, steps)[1:], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_digital_spectra_agree(cuda):
    windows = list(counts(3 * 3600, rate_hz=20).reshape(3, -1))
    ours, theirs = (count_spectra(backend, windows, 20.0) for backend in (cuda, get_backend("cpu")))
    assert np.abs(10 * np.log10(ours / theirs)).max() < MAX_HOURS_DB


ODD = {
    "JPEG 2000 in a TIFF": lambda: decoding.tiff(decoding.GREY, compression="jpeg2000"),
    "12 bits in a 16-bit JP2": lambda: imagecodecs.jpeg2k_encode(decoding.GREY * np.uint16(16)),
}


@pytest.mark.parametrize("forms", [decoding.FORMS, decoding.DAMAGED, ODD], ids=["sound", "damaged", "odd"])
def test_either_device_gives_the_same_pixels_or_the_same_refusal(cuda, forms):
    def loaded(backend, data):
        try:
            return backend.download(load_grey(backend, unpacked(data))[0]).astype(int)
        except gpuseis.SheetError as error:
            return str(error)

    for name, make in forms.items():
        ours, theirs = (loaded(backend, bytes(make())) for backend in (cuda, get_backend("cpu")))
        assert ours == theirs if isinstance(theirs, str) else np.abs(ours - theirs).max() <= 2, name


def test_a_decoder_that_gives_black_is_not_believed(simulated, monkeypatch):
    monkeypatch.setattr(CudaBackend, "decode", lambda self, data, real=CudaBackend.decode: real(self, data) * 0)
    cuda = get_backend("cuda")
    assert cuda.download(load_grey(cuda, usual_case().data(".jpg"))[0]).mean() > 100
