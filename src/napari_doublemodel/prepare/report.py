"""A preparation in words, and as the record that a run and a volume keep."""

import math
from collections.abc import Iterator

from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.prepare.row import Rotation
from napari_doublemodel.projectors.cone import MOST_RISE
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.numbers import in_words
from napari_doublemodel.scan.origin import FoundGeometry, PreparationRecord
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.survey import scan_id

_STEEPEST_DEG = math.degrees(math.atan(MOST_RISE))
_REFERENCES = {
    "flats": "The views were corrected with the flats.",
    "both": "The views were corrected with the flats and darks.",
    "darks": "The darks were subtracted. There are no flats.",
    "signed": "The counts are far below zero, so -32768 is used as the value with no beam (--darks).",
}


def _found(preparation: Preparation) -> FoundGeometry | None:
    return preparation.layout.raw.found if preparation.options.find_geometry else None


def _of_values(preparation: Preparation) -> Iterator[str]:
    layout = preparation.layout
    if preparation.kind.reason:
        yield f"The values are taken to be {preparation.kind.kind.replace('-', ' ')}: {preparation.kind.reason}."
    if dark_rows := [row for row in range(layout.n_rows) if row not in preparation.reader.lit_rows]:
        yield f"The dark border in {in_words('row', dark_rows)} was replaced by the nearest bright row (--no-repair)."
    if preparation.references == "white level":
        yield f"The views were divided by the scanner's white level, {layout.raw.white_level:g}."
    if preparation.references in _REFERENCES:
        yield _REFERENCES[preparation.references]
    if preparation.reader.negated:
        yield "The values are negative within the object, so their sign was changed. The image shows minus the signal."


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


def _of_source(geometry: ScanGeometry, mode: str | None) -> Iterator[str]:
    if mode == "3d" and geometry.cone:
        yield f"The source is at the height of row {geometry.central_row:g}."


def notes(preparation: Preparation) -> list[str]:
    """What was guessed and done, one sentence for each thing."""
    found = _found(preparation) or FoundGeometry()
    sentences = [
        *found.notes,
        *_of_values(preparation),
        *_of_rotation(preparation.rotation, found),
        *_of_hand(preparation, found),
        *_of_axis(preparation, found),
        *_of_source(preparation.geometry, preparation.options.mode),
        *(note for step in preparation.steps for note in step.notes()),
    ]
    return [*sentences, preparation.hint] if preparation.hint else sentences


def warnings(preparation: Preparation) -> list[str]:
    """What looks wrong. The findings are among these too, for programs that look at nothing else."""
    axis = preparation.axis
    sentences = list((_found(preparation) or FoundGeometry()).warnings)
    if preparation.references == "dark flats":
        sentences.append("The flats are no brighter than the darks, so they were not used.")
    if preparation.references == "flats again":
        sentences.append(
            "The views were divided by the flats, but they lack the pattern that the flats have. So they seem to have "
            "been corrected already, and a second correction adds rings. Turn it off (--no-flat-field)."
        )
    sentences += [warning for step in preparation.steps for warning in step.warnings()]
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


def record(preparation: Preparation) -> PreparationRecord:
    """What was decided, for programs to read."""
    options = preparation.options
    reader = preparation.reader
    geometry = preparation.geometry
    order = preparation.layout.axis_order
    found = _found(preparation)
    of_geometry = PreparationRecord(
        views_last=order.views_last or None,
        swapped_axes=order.swapped,
        axis_lies="horizontal" if order.horizontal else None,
        angle_unit=preparation.layout.angle_unit,
        row=preparation.row,
        cone=geometry.cone,
        values=preparation.kind.kind,
        reversed=preparation.rotation.is_reversed,
        mirrored=geometry.plane.mirrored,
        upside_down=geometry.upside_down,
        axis="found" if found and "offset_px" in found.values else preparation.axis.origin,
        stripes_removed=False,
        hardening=0.0,
        top_mm=preparation.geometry.top_mm or None,
        flat_field=reader.open_beam is not None if reader.are_intensities else None,
        found=found,
        central_row=geometry.central_row if options.mode == "3d" else None,
        scan_id=scan_id(preparation.layout),
    )
    of_steps = {name: value for step in preparation.steps for name, value in step.record().items()}
    return PreparationRecord.from_json(of_geometry.to_json() | of_steps)
