"""The full sheets that the benchmarks share, drawn once and kept."""

import datetime as dt
from pathlib import Path

import cv2

from gpuseis.instruments import Catalog
from gpuseis.simulate import Look, simulate_sheet, steady

START = dt.datetime(1953, 1, 28, 7, 16, 11)
GALITZIN = Catalog().resolve("ucc-galitzin", "UCC", "Z", START.date(), {}, "bench")
WWSSN = Catalog().resolve("wwssn-lp", "CHIP", "Z", START.date(), {"magnification": 1500}, "bench")
CHIP = Look(
    dpi=285,
    pitch_mm=9.6,
    skew_deg=1.2,
    border=True,
    tallness=2.6,
    saturation=25,
    evenness=0,
    dust=1,
    streaks=0.5,
    stamp=True,
)
PAPER_RMS_MM = {"calm": 0.3, "storm": 1.0}  # at a line spacing of 5 mm


def full_sheet(folder: Path, kind: str, dpi: int = 300) -> Path:
    path = folder / "sheets" / f"{kind}{dpi}" / "UCC19530128Gal_Z_0716.jpg"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        look = Look(dpi=dpi, skew_deg=0.3, clock_correction_s=33)
        sheet = simulate_sheet(GALITZIN, START, 23.8, steady(GALITZIN, PAPER_RMS_MM[kind]), look, seed=1)
        cv2.imwrite(str(path), sheet.image, [cv2.IMWRITE_JPEG_QUALITY, 85])
    return path


def small_sheet(folder: Path) -> Path:
    """Three hours of a calm sheet, for an emulated GPU."""
    path = folder / "sheets" / "small" / "UCC19530128Gal_Z_0716.jpg"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        sheet = simulate_sheet(GALITZIN, START, 3, steady(GALITZIN, PAPER_RMS_MM["calm"]), Look(dpi=150), seed=1)
        cv2.imwrite(str(path), sheet.image)
    return path


def chip_sheet(folder: Path) -> Path:
    """A WWSSN film chip with a fat stroke, short microseisms, an earthquake of seven spacings, a pulse and dust."""
    path = folder / "sheets" / "chip" / "chip.jpg"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        sheet = simulate_sheet(WWSSN, START, 23.8, steady(WWSSN, 0.35, 4.6, 0.2), CHIP, 1, (8.0, 70.0), (1.0, 30.0))
        cv2.imwrite(str(path), sheet.image, [cv2.IMWRITE_JPEG_QUALITY, 85])
    return path


def dated_copies(folder: Path, images: list[Path], days: int, components: str) -> Path:
    """Links to a few images under many dates, named so that they need no log."""
    folder.mkdir(parents=True)
    for index in range(days * len(components)):
        day = dt.date(1953, 1, 1) + dt.timedelta(days=index // len(components))
        name = f"UCC{day:%Y%m%d}Gal_{components[index % len(components)]}_0716.jpg"
        (folder / name).symlink_to(images[(index + index // len(components)) % len(images)].resolve())
    return folder
