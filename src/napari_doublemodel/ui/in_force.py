"""For each blank field, the value that is in force and where it came from; and the fields that do not apply."""

from collections.abc import Mapping
from typing import Any

from napari_doublemodel.choose.controllers import PAPER_START
from napari_doublemodel.choose.defaults import grid_for, target_of, theta_of
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.scan.geometry import arc_deg, length_unit
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan

_LENGTHS = ("source_origin_mm", "source_detector_mm", "pitch_mm")
_OF_STACKS = {"row", "mode", "tilt_deg", "central_row", "axis"}
_ASKED_ON_OPENING = {"dataset", "angles_dataset"}


def _from_file(raw: RawScan) -> dict[str, str]:
    values = {name: f"{value:.6g} (file)" if (value := getattr(raw, name)) else "not in the file" for name in _LENGTHS}
    values["angles"] = "FIRST:STEP, or a file"
    values["offset_px"] = "to be found"
    if raw.angles is not None:
        values["angles"] = f"{raw.angles.size} angles (file)"
    elif raw.angle_steps_deg is not None:
        values["angles"] = "{:g}:{:g} (file)".format(*raw.angle_steps_deg)
    if raw.offset_px is not None:
        values["offset_px"] = f"{raw.offset_px:+.2f} (file)"
    for name in ("flats", "darks"):
        values[name] = "not in the file" if (frames := getattr(raw, name)) is None else f"{frames.shape[0]} (file)"
    return values | {"beam": "from the distances", "reverse": "no" if raw.likely_reversed is None else "to be found"}


def _from_layout(layout: Layout) -> dict[str, str]:
    raw = layout.raw
    geometry = layout.geometry
    origin = "file" if raw.source_origin_mm else "from its fan" if geometry.beam == "fan" else "no distances"
    values = {
        "beam": f"{'cone' if layout.cone else geometry.beam} ({origin})",
        "central_row": f"{layout.central_row:g} ({'middle' if raw.central_row is None else 'file'})",
        "row": f"{int(layout.central_row)} (central)",
        "views": f"all {geometry.shape[0]}",
    }
    if raw.angles is not None:
        values["angles"] = f"{geometry.shape[0]} over {arc_deg(geometry.angles_deg):.4g}° (file)"
    return values


def _from_scan(scan: Scan, settings: Settings) -> dict[str, str]:
    steps = scan.origin.get("preparation", {})
    geometry = scan.geometry
    grid = grid_for(geometry, settings)
    values = {
        "size": f"{grid.size} (default)",
        "pixel_size_mm": f"{grid.pixel_mm:.4g} {length_unit(geometry)} (to fit)",
    }
    values["binning"] = f"{geometry.binning} (to match the grid)"
    if "axis" in steps:
        values["offset_px"] = f"{geometry.offset_px:+.2f} ({steps['axis']})"
    found = {
        "tilt_deg": "tilt_deg",
        "values": "values",
        "reverse": "reversed",
        "air": "air_level",
        "transpose": "swapped_axes",
    }
    for name, step in found.items():
        if step in steps:
            done = steps[step]
            value = (
                ("no", "yes")[done] if isinstance(done, bool) else done.replace("-", " ") if name == "values" else done
            )
            values[name] = f"{value} ({'found' if name != 'reverse' or done else 'default'})"
    if "angle_unit" in steps:
        values["angle_unit"] = f"{steps['angle_unit']} (found)"
    return values | _found(steps.get("found", {}))


def _found(found: Mapping[str, Any]) -> dict[str, str]:
    values = {}
    for name, value in found.get("values", {}).items():
        shown = ("no", "yes")[value] if isinstance(value, bool) else f"{value:g}" if isinstance(value, float) else value
        error = found["errors"].get(name)
        sure = "" if error is None else f", arc ± {error:.2g}°" if name == "angles" else f" ± {error:.2g}"
        values[name] = f"{shown}{sure} ({'a guess' if name in found['vague'] else 'found'})"
    return values


def _of_the_controller(settings: Settings, result: Result | None) -> dict[str, str]:
    same = result and (result.settings.theta_deg, result.settings.seed) == (None, settings.seed)
    drawn_deg = result.theta_deg if result and same else theta_of(settings.replace(theta_deg=None))
    values = {
        "mode": "(slices)",  # a label that equals a choice's would leave the box empty
        "theta_deg": f"{drawn_deg:.3g} (drawn)",
        "start_alpha": f"{PAPER_START:g}" if settings.controller == "paper" else "from data",
    }
    if settings.target != "auto":
        values["target"] = f"{target_of(settings):.3f}"
    elif result is not None and result.settings.target == "auto":
        values["target"] = f"{result.target:.3f}"
    return values


def values_in_force(
    raw: RawScan | None, layout: Layout | None, scan: Scan | None, settings: Settings, result: Result | None = None
) -> dict[str, str]:
    return (
        _of_the_controller(settings, result)
        | (_from_file(raw) if raw else {})
        | (_from_layout(layout) if layout else {})
        | (_from_scan(scan, settings) if scan else {})
    )


def not_applying(raw: RawScan | None, options: ScanOptions) -> set[str]:
    hidden = set(_ASKED_ON_OPENING)
    if (
        raw is not None
        and len(raw.data.shape) < 3
        and not (raw.ready and raw.ready.origin.get("preparation", {}).get("row"))
    ):
        hidden |= _OF_STACKS
    if options.beam == "parallel":
        hidden |= {"source_origin_mm", "source_detector_mm", "half_fan_deg", "slant_deg"}
    if raw is not None and raw.ordered:
        hidden.add("transpose")
    if raw is not None and (options.values or raw.values) == "line-integrals":
        hidden |= {"flats", "darks", "flat_field"}
    return hidden


def even_steps(n_views: int, arc_deg: int) -> str:
    """FIRST:STEP for views over this arc. Where that gives a rounder step, the last one is at the arc's end."""
    closed = 20 * arc_deg % (n_views - 1) == 0 and 20 * arc_deg % n_views != 0
    return f"0:{arc_deg / (n_views - closed):.10g}"
