"""A preparation in words, and as the record that a run and a volume keep."""

import math
from collections.abc import Iterator

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.diagnose.of_readings import NOTABLE_AIR, what_air_reads, zingers_hit
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.prepare.row import Rotation
from napari_doublemodel.preprocess.air import Air
from napari_doublemodel.projectors.cone import MOST_RISE
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.numbers import in_words, numbers_text
from napari_doublemodel.scan.options import needs_whole_views
from napari_doublemodel.scan.origin import FoundGeometry, PreparationRecord
from napari_doublemodel.source.survey import scan_id

_STEEPEST_DEG = math.degrees(math.atan(MOST_RISE))
_REFERENCES = {
    "flats": "The views were corrected with the flats.",
    "both": "The views were corrected with the flats and darks.",
    "darks": "The darks were subtracted. There are no flats.",
    "signed": "The counts are far below zero, so -32768 is used as the value with no beam (--darks).",
}
_AIR = {
    "edges": "Each view's air level comes from the detector's edges, which the object does not cover.",
    "brightest": "The brightest 1 % of the scan is used as the level of air, for all the views.",
    "guess": "No ray misses the object and there are no flats, so the level of air is a guess (--flats).",
    "unseen": "No ray misses the object, so the views cannot be corrected by their air level.",
}


def _found(preparation: Preparation) -> FoundGeometry | None:
    return preparation.layout.raw.found if preparation.options.find_geometry else None


def _of_values(preparation: Preparation) -> Iterator[str]:
    facts = preparation.facts
    layout = preparation.layout
    if facts.kind.reason:
        yield f"The values are taken to be {facts.kind.kind.replace('-', ' ')}: {facts.kind.reason}."
    if dark_rows := [row for row in range(layout.n_rows) if row not in preparation.reader.lit_rows]:
        yield f"The dark border in {in_words('row', dark_rows)} was replaced by the nearest bright row (--no-repair)."
    if facts.references == "white level":
        yield f"The views were divided by the scanner's white level, {layout.raw.white_level:g}."
    if facts.references in _REFERENCES:
        yield _REFERENCES[facts.references]
    if facts.n_starved:
        yield f"{facts.n_starved} rays behind dense matter counted no photon. They were set to half a photon."
    if preparation.reader.negated:
        yield "The values are negative within the object, so their sign was changed. The image shows minus the signal."
    if preparation.reader.are_intensities:
        yield "The logarithm was taken."
    zingers = preparation.zingers
    if zingers.count and preparation.options.repair and not zingers.notable:
        yield f"{zingers_hit(zingers.count)}, and repaired from the pixels beside them."


def _of_air(air: Air) -> Iterator[str]:
    if not air.error and air.method in _AIR:
        yield _AIR[air.method]
    elif 0 < air.error < NOTABLE_AIR and air.method == "edges":
        yield f"Air reads {what_air_reads(air)}, so each view was corrected by its own air level."
    elif 0 < air.error < NOTABLE_AIR:
        yield f"Air reads {what_air_reads(air)}."


def _of_rotation(rotation: Rotation, found: FoundGeometry) -> Iterator[str]:
    if rotation.decided_by != "typed":
        state = "reversed" if rotation.is_reversed else "not reversed"
        why = "as the data show" if rotation.decided_by == "data" else "which the data cannot confirm"
        yield f"The rotation is {state}, {why}."
    elif rotation.is_reversed and "reverse" not in found.values:
        yield "The rotation was reversed."


def _of_hand(preparation: Preparation, found: FoundGeometry) -> Iterator[str]:
    is_parallel = preparation.geometry.plane.beam == "parallel"
    if is_parallel and preparation.options.reverse is None and "angles" not in found.values:
        yield (
            "A parallel beam does not show the direction of rotation, so the data cannot tell a left hand from a right "
            "hand. If the result is a mirror image, reverse the rotation (--reverse)."
        )


def _of_detector(preparation: Preparation) -> Iterator[str]:
    geometry = preparation.geometry
    if preparation.tilt_origin == "typed":
        if geometry.tilt_deg:
            yield f"The views were turned upright by {geometry.tilt_deg:g}°."
    elif needs_whole_views(preparation.options):
        if preparation.tilt_origin == "unknown":
            yield "The data do not show whether the axis is tilted, so no tilt is used (--tilt)."
        elif geometry.tilt_deg:
            yield f"The axis was found to be tilted by {geometry.tilt_deg:+.2f}°, and the views were turned upright."
        else:
            yield "The axis was found to have no tilt."
    if geometry.slant_deg and geometry.plane.beam == "fan":
        yield f"The views were resampled for a detector that is slanted by {geometry.slant_deg:g}°."


def _axis_was_assumed(preparation: Preparation) -> str:
    return (
        f"An arc of {arc_deg(preparation.geometry.plane.angles_deg):.0f}° is too short to find the axis from, so its "
        f"offset is taken as {preparation.axis.offset_px:g}. Type it if you know it (--offset)."
    )


def _of_axis(preparation: Preparation, found: FoundGeometry) -> Iterator[str]:
    axis = preparation.axis
    if axis.origin == "found":
        error_px = found.errors.get("offset_px")
        within = "" if error_px is None else f", to within {error_px:.2g} px"
        column = (preparation.geometry.plane.n_bins - 1) / 2 + axis.offset_px
        yield f"The axis was found at column {column:.2f} (offset {axis.offset_px:+.2f} px) from {axis.method}{within}."
    if axis.origin == "assumed" and preparation.options.offset_px != "auto":
        yield _axis_was_assumed(preparation)


def _of_corrections(preparation: Preparation) -> Iterator[str]:
    if preparation.stripes_removed:
        yield "Stripes were removed."
    elif preparation.options.stripes:
        yield "No stripes were found in this row, so it was not changed."

    if (aligned_px := _rms_px(preparation.sideways_shifts, preparation.read_binning)) is not None:
        lifted_px = _rms_px(preparation.vertical_shifts, preparation.geometry.rows_per_slice)
        also = "" if lifted_px is None else f", and by {lifted_px:.2g} px along the axis"
        yield f"The views were aligned, by {aligned_px:.2g} px (root mean square){also}."

    hardening = preparation.hardening
    effects = {
        "evenness": (
            f", which lowers the variation in the main material from {hardening.before:.1%} to {hardening.after:.1%}"
        ),
        "misfit": f", which lowers the misfit from {hardening.before:.1%} to {hardening.after:.1%}",
        "outline": ", a rough value that makes the object most even within its outline",
    }
    if hardening.coefficient:
        yield f"Beam hardening was corrected with C = {hardening.coefficient:g}{effects.get(hardening.evidence, '')}."
        yield (
            f"That correction raised the values by {preparation.hardening_gain - 1:.0%} on average. They are no longer "
            "comparable with those of a scan that has another C, or none."
        )
    elif hardening.evidence:
        yield "No correction for beam hardening would make the materials more even, so none was made."


def _of_size(preparation: Preparation) -> Iterator[str]:
    geometry = preparation.geometry
    n_views = geometry.plane.shape[0]
    if n_views < preparation.layout.views.size:
        yield f"{n_views} of {preparation.layout.views.size} views were kept."
    if geometry.plane.binning > 1:
        yield f"The detector was binned by {geometry.plane.binning}."
    if preparation.options.mode == "3d" and geometry.cone:
        yield f"The source is at the height of row {geometry.central_row:g}."
    if geometry.rows_per_slice != 1:
        yield f"Rows were binned by {geometry.rows_per_slice:.3g}, to make the voxels cubic."


def notes(preparation: Preparation) -> list[str]:
    """What was guessed and done, one sentence for each thing."""
    found = _found(preparation) or FoundGeometry()
    sentences = [
        *found.notes,
        *_of_values(preparation),
        *_of_air(preparation.air),
        *_of_rotation(preparation.rotation, found),
        *_of_hand(preparation, found),
        *_of_detector(preparation),
        *_of_axis(preparation, found),
        *_of_corrections(preparation),
        *_of_size(preparation),
    ]
    return [*sentences, preparation.hint] if preparation.hint else sentences


def warnings(preparation: Preparation) -> list[str]:
    """What looks wrong. The findings are among these too, for programs that look at nothing else."""
    facts = preparation.facts
    axis = preparation.axis
    sentences = list((_found(preparation) or FoundGeometry()).warnings)
    if facts.references == "dark flats":
        sentences.append("The flats are no brighter than the darks, so they were not used.")
    if facts.n_repaired:
        sentences.append(f"{facts.n_repaired} dead, zero or invalid pixels were repaired from their neighbours.")
    steepest_deg = max(map(preparation.geometry.cone_angle_deg, (0, preparation.geometry.n_rows - 1)))
    if preparation.options.mode == "3d" and preparation.geometry.cone and steepest_deg > _STEEPEST_DEG:
        sentences.append(
            f"The cone opens by {steepest_deg:.0f}° to one side. Beyond {_STEEPEST_DEG:.0f}°, the computed rays can be "
            "wrong by more than 1 %, so the top and the bottom of the volume are less exact. Check the distances."
        )
    if axis.origin == "assumed" and preparation.options.offset_px == "auto":
        sentences.append(_axis_was_assumed(preparation))
    if axis.doubt:
        sentences.append(
            f"The axis offset {axis.offset_px:+.1f} px is doubtful: {axis.doubt}. Find it in the preview, and "
            "type it (--offset)."
        )
    return [*sentences, *(finding.message for finding in preparation.findings)]


def _rms_px(shifts: F64 | None, binning: float) -> float | None:
    return None if shifts is None else round(float(shifts.std()) * binning, 3)


def record(preparation: Preparation) -> PreparationRecord:
    """What was decided, for programs to read."""
    options = preparation.options
    reader = preparation.reader
    geometry = preparation.geometry
    order = preparation.layout.axis_order
    found = _found(preparation)
    return PreparationRecord(
        views_last=order.views_last or None,
        swapped_axes=order.swapped,
        axis_lies="horizontal" if order.horizontal else None,
        angle_unit=preparation.layout.angle_unit,
        row=preparation.row,
        cone=geometry.cone,
        values=preparation.facts.kind.kind,
        repaired_pixels=preparation.facts.n_repaired,
        air_level=preparation.air.method in ("edges", "guess"),
        reversed=preparation.rotation.is_reversed,
        mirrored=geometry.plane.mirrored,
        upside_down=geometry.upside_down,
        axis="found" if found and "offset_px" in found.values else preparation.axis.origin,
        stripes_removed=preparation.stripes_removed,
        hardening=preparation.hardening.coefficient,
        views=geometry.plane.shape[0],
        view_numbers=numbers_text(preparation.views[preparation.kept].tolist()),
        binning=geometry.plane.binning,
        flat_field=reader.open_beam is not None if reader.are_intensities else None,
        logarithm=reader.are_intensities or None,
        found=found,
        starved_rays=preparation.facts.n_starved or None,
        zingers=preparation.zingers.count if options.repair and preparation.zingers.count else None,
        tilt_deg=geometry.tilt_deg if needs_whole_views(options) else None,
        central_row=geometry.central_row if options.mode == "3d" else None,
        aligned_px=_rms_px(preparation.sideways_shifts, preparation.read_binning),
        scan_id=scan_id(preparation.layout),
        lifted_px=_rms_px(preparation.vertical_shifts, geometry.rows_per_slice),
    )
