"""For each blank field, the value that is in use and where it came from; and the fields that do not apply."""

from napari_doublemodel.choose.controllers import PAPER_START
from napari_doublemodel.choose.defaults import grid_for, target_of, theta_of
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.settings import Settings, for_a_volume
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.origin import FoundGeometry
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, origin_of
from napari_doublemodel.source.layout import Layout

_LENGTHS = ("source_origin_mm", "source_detector_mm", "pitch_mm")
_OF_STACKS = {"row", "mode", "tilt_deg", "central_row", "axis"}
_ASKED_ON_OPENING = {"dataset", "angles_dataset", "frame"}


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
    for name in ("energy_kev", "propagation_mm"):
        values[name] = f"{value:.4g} (file)" if (value := getattr(raw, name)) else "not in the file"
    for name in ("flats", "darks"):
        values[name] = "not in the file" if (frames := getattr(raw, name)) is None else f"{frames.shape[0]} (file)"
    return values | {"beam": "from the distances", "reverse": "no" if raw.likely_reversed is None else "to be found"}


def _from_layout(layout: Layout) -> dict[str, str]:
    raw = layout.raw
    geometry = layout.geometry
    plane = geometry.plane
    origin = "from its fan" if plane.beam == "fan" else "no distances"
    if raw.source_origin_mm:
        origin = "file"
    values = {
        "beam": f"{'cone' if geometry.cone else plane.beam} ({origin})",
        "central_row": f"{geometry.central_row:g} ({'middle' if raw.central_row is None else 'file'})",
        "row": f"{geometry.nearest_central_row} (central)",
        "views": f"all {plane.shape[0]}",
    }
    if behind_mm := (plane.source_detector_mm or 0) - (plane.source_origin_mm or 0):
        values["propagation_mm"] = f"{behind_mm:.4g} (from the distances)"
    if raw.angles is not None:
        values["angles"] = f"{plane.shape[0]} over {arc_deg(plane.angles_deg):.4g}° (file)"
    return values


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _from_scan(scan: Scan, settings: Settings) -> dict[str, str]:
    steps = origin_of(scan).preparation
    geometry = scan.geometry
    grid = grid_for(geometry, settings)
    values = {
        "size": f"{grid.size} (default)",
        "pixel_size_mm": f"{grid.pixel_mm:.4g} {length_unit(geometry)} (to fit)",
        "binning": f"{geometry.binning} (to match the grid)",
        "reverse": "yes (found)" if steps.reversed else "no (default)",
    }
    if steps.axis is not None:
        values["offset_px"] = f"{geometry.offset_px:+.2f} ({steps.axis})"
    decided = {
        "tilt_deg": steps.tilt_deg,
        "values": steps.values and steps.values.replace("-", " "),
        "air": steps.air_level,
        "transpose": steps.swapped_axes,
        "angle_unit": steps.angle_unit,
    }
    values |= {name: f"{_as_text(value)} (found)" for name, value in decided.items() if value is not None}
    return values | _found(steps.found or FoundGeometry())


def _found(found: FoundGeometry) -> dict[str, str]:
    values = {}
    for name, value in found.values.items():
        text = _as_text(value)
        if (error := found.errors.get(name)) is not None:
            text += f", arc ± {error:.2g}°" if name == "angles" else f" ± {error:.2g}"
        values[name] = f"{text} ({'a guess' if name in found.vague else 'found'})"
    return values


def _of_the_controller(settings: Settings, result: Result | None) -> dict[str, str]:
    same = result and (result.settings.theta_deg, result.settings.seed) == (None, settings.seed)
    drawn_deg = result.theta_deg if result and same else theta_of(settings.replace(theta_deg=None))
    values = {
        "mode": "slices",
        "algorithm": for_a_volume(settings).algorithm or "iterative",
        "theta_deg": f"{drawn_deg:.3g} (random)",
        "start_alpha": f"{PAPER_START:g}" if settings.controller == "paper" else "from data",
    }
    if settings.target != "auto":
        values["target"] = f"{target_of(settings):.3f}"
    elif result is not None and result.settings.target == "auto":
        values["target"] = f"{result.target:.3f}"
    return values


def values_in_use(
    raw: RawScan | None, layout: Layout | None, scan: Scan | None, settings: Settings, result: Result | None = None
) -> dict[str, str]:
    """The grey text of each blank field, by its name. What is known later overrules what was known earlier."""
    return (
        _of_the_controller(settings, result)
        | (_from_file(raw) if raw else {})
        | (_from_layout(layout) if layout else {})
        | (_from_scan(scan, settings) if scan else {})
    )


def not_applying(raw: RawScan | None, options: ScanOptions, settings: Settings) -> set[str]:
    """The names of the fields that mean nothing for this scan."""
    hidden = set(_ASKED_ON_OPENING)
    if raw is not None and len(raw.data.shape) < 3 and not (raw.prepared and origin_of(raw.prepared).preparation.row):
        hidden |= _OF_STACKS
    if settings.algorithm != "fbp":
        hidden.add("filter")
    if options.beam == "parallel":
        hidden |= {"source_origin_mm", "source_detector_mm", "half_fan_deg", "slant_deg"}
    if raw is not None and raw.ordered:
        hidden.add("transpose")
    if raw is not None and (options.values or raw.values) == "line-integrals":
        hidden |= {"flats", "darks", "flat_field"}
    return hidden


def steps_text(n_views: int, arc_deg: int) -> str:
    """FIRST:STEP for views over this arc. Where that gives a rounder step, the last one is at the arc's end."""
    closed = 20 * arc_deg % (n_views - 1) == 0 and 20 * arc_deg % n_views != 0
    n_steps = n_views - 1 if closed else n_views
    return f"0:{arc_deg / n_steps:.10g}"
