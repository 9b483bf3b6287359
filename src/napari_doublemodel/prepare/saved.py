"""Changing a prepared scan whose source is gone. Only its geometry and its choice of views can be changed."""

from collections.abc import Sequence
from dataclasses import replace

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG, evenly
from napari_doublemodel.prepare.decide import automatic_binning
from napari_doublemodel.prepare.findings import of_sinogram
from napari_doublemodel.prepare.geometry.axis import find_axis
from napari_doublemodel.scan.geometry import arc_deg, backward, some_views
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.scan.options import ScanOptions, options_record
from napari_doublemodel.scan.scan import Scan

_LENGTHS = ("pitch_mm", "source_origin_mm", "source_detector_mm")


def is_binned_for(scan: Scan, options: ScanOptions, size: int | None, pixel_mm: float | None) -> bool:
    return scan.geometry.binning == (options.binning or automatic_binning(scan.geometry, options, (size, pixel_mm)))


def _require_possible(scan: Scan, changed: Sequence[str], why: str, fits: bool) -> None:
    possible = {"support"} if scan.slab else {*_LENGTHS, "beam", "offset_px", "reverse", "support"}
    if scan.slab is None and scan.origin["options"].get("views") is None:
        possible.add("views")
    flags = [ScanOptions.extra(name, "flag").split("/")[0] for name in changed if name not in possible]
    if flags or not fits:
        raise InputError(
            f"The run holds only its prepared sinogram, from which {' and '.join(flags) or 'another grid'} cannot "
            f"be redone, and {why}. Open the scan itself."
        )


def adjusted(scan: Scan, options: ScanOptions, changed: Sequence[str], why: str, *, fits: bool) -> Scan:
    """The scan under `options`, of which `changed` differ from its own. `why` the source cannot be used."""
    _require_possible(scan, changed, why, fits)
    steps = dict(scan.origin["preparation"])
    sinogram = scan.sinogram
    lengths = {name: getattr(options, name) or getattr(scan.geometry, name) for name in _LENGTHS}
    if options.beam == "parallel":
        lengths |= {"source_origin_mm": None, "source_detector_mm": None}
    elif options.beam and lengths["source_origin_mm"] is None:
        raise InputError("A fan beam needs its distances (--source-origin, --source-detector). Give them too.")
    geometry = replace(scan.geometry, **lengths)
    if "reverse" in changed and bool(options.reverse) != steps["reversed"]:
        geometry = backward(geometry)
        steps["reversed"] = bool(options.reverse)
    if isinstance(options.offset_px, float):
        geometry = replace(geometry, offset_px=options.offset_px)
        steps["axis"] = "typed"
    elif "offset_px" in changed and arc_deg(geometry.angles_deg) >= LEAST_ARC_DEG:
        axis = find_axis(sinogram, geometry, bool(geometry.object_px or geometry.field_px))
        geometry = replace(geometry, offset_px=axis.offset_px)
        steps["axis"] = "found"
    used = options.replace(reverse=steps["reversed"])
    findings = finish(of_sinogram(sinogram, geometry, used, axis_found=steps["axis"] == "found"))
    if "views" in changed:
        kept = evenly(len(sinogram), options.views)
        sinogram = sinogram[kept]
        geometry = some_views(geometry, kept)
        steps["views"] = kept.size
        if numbers := parse_numbers(steps.get("view_numbers")):
            steps["view_numbers"] = numbers_text(numbers[view] for view in kept)
    gone = {finding.message for finding in scan.findings}
    return replace(
        scan,
        sinogram=sinogram,
        geometry=geometry,
        notes=(*scan.notes, f"The saved sinogram was used, binned by {geometry.binning} as it is, since {why}."),
        warnings=(*(each for each in scan.warnings if each not in gone), *(finding.message for finding in findings)),
        findings=tuple(findings),
        origin={**scan.origin, "options": options_record(options), "preparation": steps},
    )
