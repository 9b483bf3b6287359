"""Which rows a volume takes, and whether they can be taken one by one."""

import re

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import Settings, for_a_volume, is_iterative
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.source.layout import Layout, lay_out
from napari_doublemodel.volume.options import VolumeOptions


def _asked_rows(layout: Layout, options: VolumeOptions) -> range:
    if len(layout.raw.data.shape) < 3:
        raise InputError("This scan is a single sinogram. A volume needs a stack: open projections or a 3D array.")
    parts = re.fullmatch(r"\s*([0-9]*)\s*:\s*([0-9]*)\s*", options.rows or ":")
    rows = range(int(parts[1] or 0), int(parts[2] or layout.n_rows)) if parts else range(0)
    if not rows or rows.stop > layout.n_rows:
        raise InputError(
            f"The rows {options.rows!r} are not a range within 0:{layout.n_rows}. Give A:B with A below B."
        )
    return rows


def _steepest_deg(layout: Layout, rows: range) -> float:
    return (
        max(layout.geometry.cone_angle_deg(rows[0]), layout.geometry.cone_angle_deg(rows[-1]))
        if layout.geometry.cone
        else 0.0
    )


def with_mode(raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions) -> ScanOptions:
    """The options with their mode settled: slices, unless the cone is too wide for them.

    A back-projection takes no longer in 3D, so it treats any cone as one.
    """
    if scan_options.mode is not None:
        return scan_options
    layout = lay_out(raw, scan_options)
    limit_deg = options.max_cone_deg if is_iterative(for_a_volume(settings)) else 0.0
    wide = _steepest_deg(layout, _asked_rows(layout, options)) > limit_deg
    return scan_options.replace(mode="3d" if wide and not options.per_slice else "slices")


def chosen_rows(layout: Layout, options: VolumeOptions, *, in_3d: bool) -> range:
    """The rows that were asked for. Refuses a cone that is too wide to take slice by slice."""
    rows = _asked_rows(layout, options)
    if in_3d and options.per_slice:
        raise InputError(
            "In 3D the slices are solved together, at one alpha. Remove --per-slice, or use --mode slices."
        )
    if not in_3d and (steepest := _steepest_deg(layout, rows)) > options.max_cone_deg:
        allowed = [row for row in range(layout.n_rows) if layout.geometry.cone_angle_deg(row) <= options.max_cone_deg]
        remedy = f"Use rows {allowed[0]}:{allowed[-1] + 1} (--rows), or raise" if allowed else "Raise"
        raise InputError(
            f"Rows {rows.start}:{rows.stop} reach a cone angle of {steepest:.1f}°, beyond the limit of "
            f"{options.max_cone_deg:g}°: their rays cross several slices, so a slice-by-slice reconstruction "
            f"would blur them. Reconstruct in 3D, at one alpha (--mode 3d). Or: {remedy} the limit (--max-cone-angle)."
        )
    return rows


def may_be_a_cone(layout: Layout, beam: str | None, rows: range, options: VolumeOptions) -> list[str]:
    """A warning for an array that is taken as separate fans unasked, although as one cone it would need 3D."""
    geometry = layout.geometry
    steepest_deg = max(geometry.cone_angle_deg(rows[0]), geometry.cone_angle_deg(rows[-1]))
    if geometry.cone or beam or steepest_deg <= options.max_cone_deg:
        return []
    return [
        f"Each row was reconstructed as a separate fan. If the rows are from one cone beam, it opens by "
        f"{steepest_deg:.1f}°, and all that changes with height is blurred. Say which it is (--beam cone, or "
        "--beam fan)."
    ]
