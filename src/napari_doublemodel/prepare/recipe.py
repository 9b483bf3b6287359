"""From what a reader found to a scan that is ready to reconstruct."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.angles import evenly, in_order
from napari_doublemodel.prepare.centre import LEAST_ARC_DEG, bin_columns, find_axis, is_reversed
from napari_doublemodel.prepare.layout import Layout, lay_out
from napari_doublemodel.prepare.normalise import Readings, is_truncated, kind_of_values, to_line_integrals
from napari_doublemodel.scan.geometry import Geometry, arc_deg, column_mm, make_grid, some_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report, Sliceable
from napari_doublemodel.scan.scan import Scan

_VIEWS_PER_READ = 16


@dataclass(frozen=True, eq=False)
class Recipe:
    """What was settled on one row, so that every other row can be treated alike."""

    layout: Layout
    options: ScanOptions
    kind: str
    air: F32 | None
    order: Array
    kept: Array
    geometry: Geometry

    def sinograms(self, rows: slice, block: F32) -> "list[F32 | InputError]":
        """The prepared sinogram, or why there is none, for each of the rows read into `block`."""
        prepared: list[F32 | InputError] = []
        for readings in _readings(self.layout, rows, block[self.order], self.air):
            try:
                values = to_line_integrals(readings, self.kind, self.layout.raw.white_level, self.options, Report())
                prepared.append(bin_columns(values[self.kept], self.geometry.binning))
            except InputError as error:
                prepared.append(error)
        return prepared


def _mean_frame(frames: Sliceable | None, rows: slice, shape: tuple[int, ...]) -> F32 | None:
    if frames is None:
        return None
    mean = np.asarray(frames[:, rows, :], np.float32).mean(axis=0)
    if mean.shape != shape:
        raise InputError(
            f"The flats or darks have shape {frames.shape}, which does not match the views. "
            "Check the axis order, or turn the correction off (--no-flat-field)."
        )
    return np.asarray(mean)


def _readings(layout: Layout, rows: slice, block: F32, air: F32 | None) -> list[Readings]:
    flat, dark = (_mean_frame(frames, rows, block.shape[1:]) for frames in (layout.raw.flats, layout.raw.darks))
    return [
        Readings(block[:, k], None if flat is None else flat[k], None if dark is None else dark[k], air)
        for k in range(block.shape[1])
    ]


def _choose_row(layout: Layout, options: ScanOptions, report: Report, one_row: bool) -> int:
    row = min(max(int(layout.central_row), 0), layout.n_rows - 1) if options.row is None else options.row
    if row >= layout.n_rows:
        raise InputError(
            f"There is no row {row}: this scan has rows 0 to {layout.n_rows - 1}. Choose one of them (--row)."
        )
    report.did("row", row, f"Row {row} of 0 to {layout.n_rows - 1} was read." if layout.n_rows > 1 else "")
    if one_row and layout.geometry.beam == "fan" and abs(row - layout.central_row) > 1:
        report.warnings.append(
            f"{'Row' if layout.cone else 'If this is a cone-beam scan, row'} {row} is off the central plane (row "
            f"{layout.central_row:g}) by a cone angle of {layout.cone_angle_deg(row):.2f}°. It is reconstructed "
            "as a flat fan, which blurs what changes with height."
        )
    return row


def _read_row(layout: Layout, row: int) -> Job[tuple[F32, F32 | None]]:
    """The row of every view and, where the format has one, the mean of each view's air corner."""
    n_views, n_bins = layout.geometry.shape
    # HelTomo's 128 pixels on its 2240 columns, and in proportion on a smaller detector.
    corner = slice(0, max(1, min(128, n_bins * 128 // 2240)))
    chunk = n_views if isinstance(layout.raw.data, np.ndarray) else 2 if layout.raw.whole_views else _VIEWS_PER_READ
    parts, air = [], []
    for first in range(0, n_views, chunk):
        yield Progress(f"Reading view {first + 1} of {n_views}", first / n_views)
        views = slice(first, first + chunk)
        parts.append(layout.read(views, slice(row, row + 1)))
        if layout.raw.air_in_corner:
            air.append(layout.read(views, corner, corner).mean(axis=(1, 2)))
    return np.concatenate(parts), np.concatenate(air) if air else None


def _turn(sinogram: F32, geometry: Geometry, raw: RawScan, options: ScanOptions, report: Report) -> Geometry:
    reverse, note = bool(options.reverse), "The rotation was reversed." if options.reverse else ""
    if options.reverse is None and raw.likely_reversed is not None:
        found = is_reversed(sinogram, geometry)
        reverse = raw.likely_reversed if found is None else found
        why = "as is usual for this scanner" if found is None else "as opposite rays show"
        note = f"The rotation is {'' if reverse else 'not '}reversed, {why}."
    report.did("reversed", reverse, note)
    return replace(geometry, angles_deg=np.negative(geometry.angles_deg)) if reverse else geometry


def _centre(sinogram: F32, geometry: Geometry, raw: RawScan, options: ScanOptions, report: Report) -> Geometry:
    truncated = is_truncated(sinogram)
    if truncated:
        report.warnings.append(
            "The object seems wider than the detector (a truncated scan): values will be too high near the "
            "rim. Use a grid that covers the whole object (--pixel-size)."
        )
    if isinstance(options.offset_px, float) or (options.offset_px is None and raw.offset_px is not None):
        report.did("axis", "file" if options.offset_px is None else "typed")
        return geometry
    if (arc := arc_deg(geometry.angles_deg)) < LEAST_ARC_DEG:
        report.did("axis", "assumed")
        (report.warnings if options.offset_px == "auto" else report.notes).append(
            f"An arc of {arc:.0f}° is too short to find the axis from, so its offset is taken as "
            f"{geometry.offset_px:g}. Type it if you know it (--offset)."
        )
        return geometry
    axis = find_axis(sinogram, geometry, truncated)
    column = (geometry.n_bins - 1) / 2 + axis.offset_px
    report.did(
        "axis",
        "found",
        f"The axis was found at column {column:.2f} (offset {axis.offset_px:+.2f} px) from {axis.method}.",
    )
    if axis.doubt:
        report.warnings.append(
            f"The axis offset {axis.offset_px:+.1f} px is doubtful: {axis.doubt}. "
            "Set it by eye in the preview (--offset)."
        )
    return replace(geometry, offset_px=axis.offset_px)


def _binning(geometry: Geometry, size: int | None, pixel_mm: float | None) -> int:
    finer = make_grid(geometry, size, pixel_mm).pixel_mm / column_mm(geometry) + 1e-9
    return min(int(finer), max(1, geometry.n_bins // 16)) if finer >= 3 else 1


def settle(
    raw: RawScan, options: ScanOptions, size: int | None, pixel_mm: float | None, *, one_row: bool = True
) -> Job[tuple[Recipe, F32, Report]]:
    """Prepare one row. `size` and `pixel_mm` describe the grid, which automatic binning matches."""
    report = Report(list(raw.notes), list(raw.warnings))
    layout = lay_out(raw, options, report)
    row = _choose_row(layout, options, report, one_row)
    order = in_order(np.array(layout.geometry.angles_deg))
    if order.size < layout.geometry.shape[0]:
        report.notes.append("The last view repeats the first, and was dropped.")
    kept = evenly(order.size, options.views)
    geometry = some_views(layout.geometry, order)
    binning = replace(geometry, binning=options.binning or _binning(geometry, size, pixel_mm)).binning
    block, air = yield from _read_row(layout, row)
    air = None if air is None else air[order]
    yield Progress("Preparing the sinogram")
    (readings,) = _readings(layout, slice(row, row + 1), block[order], air)
    kind = kind_of_values(readings.values, raw, options, report)
    sinogram = to_line_integrals(readings, kind, raw.white_level, options, report)
    yield Progress("Finding the rotation axis")
    geometry = _centre(sinogram, _turn(sinogram, geometry, raw, options, report), raw, options, report)
    report.did("views", kept.size, f"{kept.size} of {order.size} views were kept." if options.views else "")
    report.did("binning", binning, f"The detector was binned by {binning}." if binning > 1 else "")
    recipe = Recipe(layout, options, kind, air, order, kept, replace(some_views(geometry, kept), binning=binning))
    return recipe, bin_columns(sinogram[kept], binning), report


def prepare(raw: RawScan, options: ScanOptions, size: int | None = None, pixel_mm: float | None = None) -> Job[Scan]:
    if raw.ready is not None and options == ScanOptions():
        return raw.ready
    recipe, sinogram, report = yield from settle(raw, options, size, pixel_mm)
    origin = {
        "path": raw.path and str(raw.path),
        "options": options.model_dump(),
        "preparation": report.steps,
    }
    return Scan(sinogram, recipe.geometry, raw.name, tuple(report.notes), tuple(report.warnings), origin)
