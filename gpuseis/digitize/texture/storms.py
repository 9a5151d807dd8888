"""Give each minute of a storm the size and the period of the waves in the cell where it lies."""

from dataclasses import dataclass, fields

import numpy as np

from gpuseis.digitize.lines.rows import STORM_SPACINGS
from gpuseis.digitize.texture.cells import MAX_CELL_ERROR, Cells, Surface, measure_cells
from gpuseis.digitize.texture.layout import Layout
from gpuseis.digitize.texture.patterns import CELL_MINUTES, CellGrid
from gpuseis.series import median, quantile, running_median
from gpuseis.timebase import EARTHQUAKE, STORM

LASTING_MINUTES = 61  # a storm keeps its size for this long, and a blot or a local earthquake does not
MIN_LINES = 0.4  # in a band: the outermost baseline has over half of one
MAX_LINES = 1.7  # beyond this lines have bunched, or the picture is something else
STRAY = 0.4  # in the logarithm, from the rest of its turn: three times what chance does to a cell's waves
# Slow waves are an earthquake's if they are this large against the microseisms, and twice the sheet's usual share...
EARTHQUAKE_SLOW = 0.7
SURELY_SLOW = 1.3  # ...or this large, whatever is usual


@dataclass(frozen=True)
class Textured:
    """The minutes of a sheet that lie in a storm or an earthquake too tangled to trace. Waves are those on paper."""

    time_s: np.ndarray
    x_px: np.ndarray  # where each begins on the level sheet, to within about a line
    y_px: np.ndarray
    turn: np.ndarray
    kind: np.ndarray  # STORM, EARTHQUAKE or UNMARKED
    rms_mm: np.ndarray  # NaN where the ink does not tell
    period_s: np.ndarray
    bandwidth: np.ndarray
    error: np.ndarray  # the standard error of the rms that does not average away, as a share of it

    def __getitem__(self, chosen: np.ndarray) -> "Textured":
        return Textured(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def none(cls) -> "Textured":
        return cls(*(np.zeros(0, {"turn": int, "kind": str}.get(field.name, float)) for field in fields(cls)))

    def with_those_of(self, other: "Textured") -> "Textured":
        """The minutes of both, in order of time. Where both have one, it is this one's."""
        both = Textured(*(np.append(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)))
        return both[np.unique(both.time_s, return_index=True)[1]]

    @property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.rms_mm)


def grid_over(layout: Layout, y_px: np.ndarray) -> CellGrid:
    """Whole cells across the ink, and a band beyond these heights on each side."""
    spacing_px, cell_px = abs(layout.advance_px), CELL_MINUTES * layout.minute_px
    spare_px = layout.right_px - layout.left_px - cell_px
    left_px = layout.left_px + np.linspace(0, spare_px, max(round(spare_px / cell_px), 0) + 1)
    bands = int(np.ptp(y_px) / spacing_px) + 3
    return CellGrid(left_px, y_px.min() - 1.5 * spacing_px, bands, layout.minute_px, spacing_px)


def is_wide_enough(layout: Layout) -> bool:
    return layout.right_px - layout.left_px >= CELL_MINUTES * layout.minute_px


def measure_storms(
    surface: Surface, layout: Layout, time_s: np.ndarray, min_spacings: float = STORM_SPACINGS
) -> Textured:
    """Measure those of the minutes at these times that the texture shows to lie in a storm or an earthquake."""
    at = layout.place(time_s)
    at = type(at)(*(values[at.x_px < layout.right_px] for values in at))
    if not (at.time_s.size and is_wide_enough(layout)):
        return Textured.none()
    cells = measure_cells(surface, grid_over(layout, at.y_px))
    on_record, shaken = (cells.lines > MIN_LINES / 2) & (cells.lines < MAX_LINES), _earthquakes(cells)
    sound = on_record & ~shaken & ~_strays(cells, on_record & ~shaken) & (cells.error < MAX_CELL_ERROR)
    middles = at.x_px + layout.minute_px / 2, at.y_px
    lines, quake, soundness = (cells.at(*middles, values) for values in (cells.lines, shaken & on_record, sound))
    rough_px = np.where(lines > MIN_LINES, cells.at(*middles, cells.rms_px, on_record & ~shaken), np.nan)
    stormy = _lasting(rough_px) > min_spacings * cells.grid.line_spacing_px
    rms_px, hz, bandwidth, error = (
        np.where((soundness > 0.5) & (quake < 0.5), cells.at(*middles, values, sound), np.nan)
        for values in (cells.rms_px, cells.frequency_hz, cells.bandwidth, cells.lasting_error)
    )
    kind = np.where(quake < 0.5, STORM, EARTHQUAKE)
    return Textured(*at, kind, rms_px / layout.px_mm, 1 / hz, bandwidth, error)[(lines > MIN_LINES) & stormy]


def _earthquakes(cells: Cells) -> np.ndarray:
    usual = quantile(cells.slow[cells.lines > MIN_LINES], 1 / 3)
    return cells.slow > np.clip(np.nan_to_num(2 * usual), EARTHQUAKE_SLOW, SURELY_SLOW)


def _strays(cells: Cells, sound: np.ndarray) -> np.ndarray:
    """Which cells stray from their turn's usual: writing or a stain changes a few, and a storm all of them."""
    logs = np.log(cells.rms_px)
    usual = np.array([median(band[is_sound]) for band, is_sound in zip(logs.T, sound.T, strict=True)])
    return np.abs(logs - usual) > STRAY


def _lasting(values: np.ndarray) -> np.ndarray:
    """The running median of those that are known, carried across the others."""
    known = np.flatnonzero(np.isfinite(values))
    if known.size < LASTING_MINUTES / 2:
        return np.zeros(values.size)
    return np.interp(np.arange(values.size), known, running_median(values[known], LASTING_MINUTES))
