"""A preparation in words, and as the record that run.json and a volume keep."""

from collections.abc import Iterator, Mapping
from typing import Any

from napari_doublemodel.prepare.findings.of_readings import NOTABLE_AIR, air_reads, zingers_hit
from napari_doublemodel.prepare.preparation import Preparation, needs_whole_views
from napari_doublemodel.scan.geometry import arc_deg
from napari_doublemodel.scan.numbers import in_words, numbers_text

_REFERENCES = {
    "flats": "Corrected with the flats.",
    "both": "Corrected with the flats and darks.",
    "darks": "The darks were subtracted; there are no flats.",
    "signed": "The counts are far below zero, so no beam is taken to read -32768 (--darks).",
}
_AIR = {
    "edges": "Each view's air level comes from the detector's edges, where the object does not shade them.",
    "brightest": "The brightest 1 % of the scan is taken as air, the same for all views.",
    "guess": "No ray misses the object and there are no flats, so the level of air is a guess (--flats).",
    "unseen": "No ray misses the object, so there is no air to level the views on.",
}


def _found(ready: Preparation) -> Mapping[str, Any]:
    return (ready.options.find_geometry and ready.layout.raw.found) or {}


def _of_readings(ready: Preparation) -> Iterator[str]:
    values = ready.values
    air = ready.air
    layout = ready.layout
    if values.why:
        yield f"The values are taken to be {values.kind.replace('-', ' ')}: {values.why}."
    if dark := [row for row in range(layout.n_rows) if row not in ready.source.lit_rows]:
        yield f"The dark border in {in_words('row', dark)} was replaced by the nearest lit row (--no-repair)."
    if values.references == "white level":
        yield f"Divided by the scanner's white level, {layout.raw.white_level:g}."
    yield _REFERENCES.get(values.references, "")
    yield f"{values.starved} rays behind dense matter counted no photon, and got half." * bool(values.starved)
    yield "The logarithm was taken." * ready.source.counts
    if ready.zingers.count and ready.options.repair and not ready.zingers.notable:
        yield f"{zingers_hit(ready.zingers.count)}, and repaired from the pixels beside them."
    if not air.off:
        yield _AIR.get(air.source, "")
    elif air.off < NOTABLE_AIR:
        yield f"Air reads {air_reads(air)}{', so each view was levelled' * (air.source == 'edges')}."


def _short_for_the_axis(ready: Preparation) -> str:
    return (ready.axis.source == "assumed") * (
        f"An arc of {arc_deg(ready.geometry.angles_deg):.0f}° is too short to find the axis from, so its offset is "
        f"taken as {ready.axis.offset_px:g}. Type it if you know it (--offset)."
    )


def _of_geometry(ready: Preparation) -> Iterator[str]:
    (reverse, word) = ready.reverse
    axis = ready.axis
    detector = ready.detector
    if word == "typed":
        yield "The rotation was reversed." * (reverse and "reverse" not in _found(ready).get("values", ()))
    else:
        why = "as the data show" if word == "data" else "which the data cannot confirm"
        yield f"The rotation is {'not ' * (not reverse)}reversed, {why}."
    if ready.tilt_source == "typed":
        yield f"The views were turned upright by {detector.tilt_deg:g}°." * bool(detector.tilt_deg)
    elif needs_whole_views(ready.options):
        how = f"lean by {detector.tilt_deg:+.2f}°, and the views were turned" if detector.tilt_deg else "stand"
        unknown = "The data do not show whether the axis leans, so it is taken as upright (--tilt)."
        yield f"The axis was found to {how} upright." if ready.tilt_source == "found" else unknown
    if detector.slant_deg and detector.convergence:
        yield f"The views were resampled for a detector that is slanted by {detector.slant_deg:g}°."
    if axis.source == "found":
        error = _found(ready).get("errors", {}).get("offset_px")
        sure = "" if error is None else f", to within {error:.2g} px"
        column = (ready.geometry.n_bins - 1) / 2 + axis.offset_px
        yield f"The axis was found at column {column:.2f} (offset {axis.offset_px:+.2f} px) from {axis.method}{sure}."
    yield _short_for_the_axis(ready) * (ready.options.offset_px != "auto")


def _of_remedies(ready: Preparation) -> Iterator[str]:
    hardening = ready.hardening
    steps = record(ready)
    if ready.options.stripes:
        yield (
            "Stripes were removed."
            if ready.stripes_removed
            else "No stripes were found in this row, so it is as it was."
        )
    if "aligned_px" in steps:
        also = f", and by {steps['lifted_px']:.2g} px along the axis" if "lifted_px" in steps else ""
        yield f"The views were moved into line, by {steps['aligned_px']:.2g} px rms{also}."
    how = {
        "evenness": f", which evens the main material from {hardening.before:.1%} to {hardening.after:.1%}",
        "misfit": f", which lowers the misfit from {hardening.before:.1%} to {hardening.after:.1%}",
        "outline": ", a rough value that makes the object most even within its outline",
    }.get(hardening.evidence, "")
    if hardening.coefficient:
        yield f"Beam hardening was corrected with C = {hardening.coefficient:g}{how}."
    elif hardening.evidence:
        yield "No correction for beam hardening would make the materials more even, so none was made."


def _of_size(ready: Preparation) -> Iterator[str]:
    layout = ready.layout
    (views, _) = ready.geometry.shape
    binning = ready.geometry.binning
    yield f"{views} of {layout.views.size} views were kept." * (views < layout.views.size)
    yield f"The detector was binned by {binning}." * (binning > 1)
    if ready.options.mode == "3d":
        yield f"The source is level with row {layout.central_row:g}." * layout.cone
        yield f"Rows were binned by {ready.stack.rows_per_slice:.3g}, to make the voxels cubic." * (
            ready.stack.rows_per_slice != 1
        )


def notes(ready: Preparation) -> list[str]:
    parts = (
        _found(ready).get("notes", []),
        _of_readings(ready),
        _of_geometry(ready),
        _of_remedies(ready),
        _of_size(ready),
        [ready.hint],
    )
    return [note for part in parts for note in part if note]


def warnings(ready: Preparation) -> list[str]:
    """Findings count among them too, for programs that look only at these."""
    values = ready.values
    axis = ready.axis
    said = [
        "The flats are no brighter than the darks, so they were not used." * (values.references == "dark flats"),
        f"{values.repaired} dead, zero or non-finite pixels were repaired from their neighbours."
        * bool(values.repaired),
        _short_for_the_axis(ready) * (ready.options.offset_px == "auto"),
        f"The axis offset {axis.offset_px:+.1f} px is doubtful: {axis.doubt}. Set it by eye in the preview (--offset)."
        * bool(axis.doubt),
    ]
    return [*_found(ready).get("warnings", ()), *filter(None, said), *(finding.message for finding in ready.findings)]


def record(ready: Preparation) -> dict[str, Any]:
    values = ready.values
    whole = needs_whole_views(ready.options)
    width = ready.bins(range(0)).width
    steps = {
        "row": ready.row,
        "cone": ready.layout.cone,
        "values": values.kind,
        "repaired_pixels": values.repaired,
        "air_level": ready.air.source in ("edges", "guess"),
        "reversed": ready.reverse[0],
        "axis": ready.axis.source,
        "stripes_removed": ready.stripes_removed,
        "hardening": ready.hardening.coefficient,
        "views": ready.geometry.shape[0],
        "view_numbers": numbers_text(ready.views[ready.kept].tolist()),
        "binning": ready.geometry.binning,
    }
    if ready.source.counts:
        steps |= {"flat_field": ready.source.beam is not None, "logarithm": True}
    steps |= {"axis": "found"} if "offset_px" in _found(ready).get("values", ()) else {}
    maybe = {
        "found": _found(ready) or None,
        "starved_rays": values.starved or None,
        "zingers": (ready.options.repair and ready.zingers.count) or None,
        "tilt_deg": ready.detector.tilt_deg if whole else None,
        "central_row": ready.layout.central_row if ready.options.mode == "3d" else None,
        "aligned_px": None if ready.shifts is None else round(float(ready.shifts.std()) * width, 3),
        "lifted_px": None if ready.rises is None else round(float(ready.rises.std()) * ready.stack.rows_per_slice, 3),
    }
    return ready.layout.record | steps | {key: value for key, value in maybe.items() if value is not None}
