"""Changing a prepared scan whose file is gone. Only its geometry and its choice of views can be changed."""

from collections.abc import Sequence
from dataclasses import replace

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.calibrate.axis import find_axis
from napari_doublemodel.diagnose.checks import diagnose_sinogram
from napari_doublemodel.scan.angles import is_short_arc, spread_views
from napari_doublemodel.scan.geometry import Geometry, overflows_detector, reverse_rotation, select_views
from napari_doublemodel.scan.grid import GridRequest
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.origin import Origin
from napari_doublemodel.scan.scan import Scan, origin_of
from napari_doublemodel.source.angles import require_views
from napari_doublemodel.source.layout import Lengths


def is_binned_for(scan: Scan, options: ScanOptions, request: GridRequest) -> bool:
    """Whether the scan has the binning that it would get for this grid."""
    return scan.geometry.binning == (options.binning or request.binning(scan.geometry, in_3d=options.mode == "3d"))


def _require_possible(scan: Scan, changed: Sequence[str], why_no_file: str, fits_grid: bool) -> None:
    possible = {"support"}
    if scan.slab is None:
        possible |= {*Lengths._fields, "beam", "offset_px", "reverse"}
        if origin_of(scan).options.views is None:
            possible.add("views")
    flags = [ScanOptions.extra(name, "flag").split("/")[0] for name in changed if name not in possible]
    if flags or not fits_grid:
        raise InputError(
            f"The run holds only its prepared sinogram. From that, {' and '.join(flags) or 'another grid'} "
            f"cannot be redone, and {why_no_file}. Open the scan itself."
        )


def _with_typed_lengths(geometry: Geometry, options: ScanOptions) -> Geometry:
    lengths = {name: getattr(options, name) or getattr(geometry, name) for name in Lengths._fields}
    if options.beam == "parallel":
        lengths |= {"source_origin_mm": None, "source_detector_mm": None}
    elif options.beam and lengths["source_origin_mm"] is None:
        raise InputError("A fan beam needs its distances (--source-origin, --source-detector). Give them too.")
    return replace(geometry, **lengths)


def adjust_saved(
    scan: Scan, options: ScanOptions, changed: Sequence[str], why_no_file: str, *, fits_grid: bool
) -> Scan:
    """The scan under `options`, of which the fields `changed` differ from its own."""
    _require_possible(scan, changed, why_no_file, fits_grid)
    origin = origin_of(scan)
    steps = replace(origin.preparation, from_saved_sinogram=True)
    sinogram = scan.sinogram
    geometry = _with_typed_lengths(scan.geometry, options)
    if "reverse" in changed and bool(options.reverse) != steps.reversed:
        geometry = reverse_rotation(geometry)
        steps = replace(steps, reversed=bool(options.reverse))
    if isinstance(options.offset_px, float):
        geometry = replace(geometry, offset_px=options.offset_px)
        steps = replace(steps, axis="typed")
    elif "offset_px" in changed and not is_short_arc(geometry.angles_deg):
        axis = find_axis(sinogram, geometry, overflows_detector(geometry), second_opinion=True)
        geometry = replace(geometry, offset_px=axis.offset_px)
        steps = replace(steps, axis="found")

    in_use = options.replace(reverse=steps.reversed)
    findings = finish(diagnose_sinogram(sinogram, geometry, in_use, axis_was_found=steps.axis == "found"))
    if "views" in changed:
        require_views(len(sinogram), options.views)
        kept = spread_views(len(sinogram), options.views or len(sinogram))
        sinogram = sinogram[kept]
        geometry = select_views(geometry, kept)
        numbers = parse_numbers(steps.view_numbers)
        steps = replace(
            steps, views=kept.size, view_numbers=numbers_text(numbers[k] for k in kept) if numbers else None
        )

    outdated = {finding.message for finding in scan.findings}
    return replace(
        scan,
        sinogram=sinogram,
        geometry=geometry,
        notes=(
            *scan.notes,
            f"The saved sinogram was used, binned by {geometry.binning} as it is, since {why_no_file}.",
        ),
        warnings=(*(each for each in scan.warnings if each not in outdated), *(each.message for each in findings)),
        findings=tuple(findings),
        origin=Origin(origin.path, options, steps).to_json(),
    )
