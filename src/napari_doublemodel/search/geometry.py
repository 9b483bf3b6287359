"""From a scan with gaps in its geometry to the options that fill them, each with its uncertainty."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.decide import look
from napari_doublemodel.prepare.first_look import LEAST_ROWS, open_source, overview_of
from napari_doublemodel.prepare.geometry.diagnosis import beyond_noise
from napari_doublemodel.prepare.geometry.tilt import lies_flat
from napari_doublemodel.prepare.layout import ONE_CONE, Layout, lay_out, with_found
from napari_doublemodel.prepare.readings.bad_views import suspects
from napari_doublemodel.prepare.readings.binning import bin_columns
from napari_doublemodel.prepare.readings.source import with_mean_references
from napari_doublemodel.prepare.readings.survey import survey
from napari_doublemodel.prepare.readings.zingers import Zingers, without_zingers
from napari_doublemodel.prepare.scans import row_in_object
from napari_doublemodel.prepare.voting import levelled
from napari_doublemodel.scan.geometry import Geometry, arc_deg, backward, offset_at, some_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.search.of_a_row import Shape, find_shape
from napari_doublemodel.search.of_all_rows import with_all_rows

Found = dict[str, Any]
"""`values` are options, `errors` two standard errors of some of them, and `notes` say both in words.
`warnings` tell of the values that are `vague`."""

# An arc or a half-fan that is less certain than this is not found. So is any that leaves this much unexplained.
_USELESS_DEG = 6.0
_NO_FIT = 0.15
# From this uncertainty on, the best value is taken, but not called found.
_VAGUE_DEG = 2.0
_MOST_COLUMNS = 400
_TYPE_ANGLES = "Give the angles as FIRST:STEP in degrees, such as 0:3, or as a file (--angles)."


def _lengths(raw: RawScan, options: ScanOptions) -> tuple[float | None, ...]:
    return tuple(
        getattr(options, name) or getattr(raw, name) for name in ("pitch_mm", "source_origin_mm", "source_detector_mm")
    )


def _stand_in(raw: RawScan, options: ScanOptions, found: Found) -> Job[tuple[Layout, ScanOptions]]:
    """A layout in which what is unknown is a whole turn and a parallel beam. It settles the order of the axes."""
    options = options.replace(find_geometry=False, **found["values"])
    if not (all(_lengths(raw, options)) or options.half_fan_deg):
        options = options.replace(beam="parallel")
    if raw.angles is None and raw.angle_steps_deg is None:
        raw = replace(raw, angle_steps_deg=(0.0, 360 / raw.data.shape[bool(options.transpose)] / 1.01))
        if len(raw.data.shape) == 3 and options.transpose is None:
            options = options.replace(transpose=False)
            found["values"]["transpose"] = False
    try:
        layout = lay_out(raw, options)
    except AmbiguousError:
        if len(raw.data.shape) == 3:
            raise
        found["values"]["transpose"] = True
        found["notes"].append("The array is taken to be [detector, view], since all its columns sum to about the same.")
        layout = lay_out(
            replace(raw, angle_steps_deg=raw.angle_steps_deg and (0.0, 356 / raw.data.shape[1])),
            options := options.replace(transpose=True),
        )
    return (yield from with_mean_references(layout)), options


def _tell_arc(shape: Shape, layout: Layout, found: Found) -> None:
    assert layout.steps_deg is not None
    pose = shape.fitted.pose
    count = int(layout.places.max()) + 1
    step = layout.steps_deg[1] * pose.stretch
    arc = step * count
    error = shape.errors["stretch"] * layout.steps_deg[1] * count
    if (left := beyond_noise(shape.fit, shape.fitted)) > _NO_FIT:
        raise InputError(
            f"No evenly spaced views fit these data: the best arc leaves {left:.0%} unexplained. {_TYPE_ANGLES}"
        )
    if shape.rival is not None or error > _USELESS_DEG:
        why = "it looks too much alike from all sides"
        if shape.rival is not None and error <= _USELESS_DEG:
            why = f"{arc:.0f}° and {arc * shape.rival.stretch / pose.stretch:.0f}° fit alike"
        raise InputError(f"The data cannot tell the arc of this sample: {why}. {_TYPE_ANGLES}")
    found["values"]["angles"] = f"0:{step:.8g}"
    found["errors"]["angles"] = round(error, 2)
    how = "taken" if error > _VAGUE_DEG else "found"
    found["notes"].append(f"The views were {how} to be {step:.4g}° apart, over an arc of {arc:.4g}° ± {error:.2g}°.")
    if error > _VAGUE_DEG:
        found["vague"].append("angles")
        found["warnings"].append(
            f"The data cannot tell the arc more closely than {arc:.4g}° ± {error:.2g}°. {_TYPE_ANGLES}"
        )


def _fan_deg(convergence: float, geometry: Geometry) -> float:
    return math.degrees(math.atan(abs(convergence) * geometry.n_bins / 2 / geometry.binning))


def _tell_fan(shape: Shape, geometry: Geometry, options: ScanOptions, found: Found, *, fan: bool) -> None:
    convergence = shape.fitted.pose.convergence
    half_deg, error = (_fan_deg(each, geometry) for each in (convergence, shape.errors.get("convergence", 0)))
    if fan and not convergence and options.beam:
        raise InputError(
            "The data cannot tell this fan from a parallel beam. Give its lengths or its angle (--half-fan)."
        )
    if fan and error > _VAGUE_DEG:
        found["vague"] += ["half_fan_deg", "beam"]
        found["warnings"].append(
            f"The data cannot tell the beam's half-fan more closely than {half_deg:.1f}° ± {error:.2g}°. "
            "Give the lengths, or that angle (--half-fan), or say that it is parallel (--beam)."
        )
    if fan:
        found["values"] |= {"half_fan_deg": round(half_deg, 2)} if convergence else {"beam": "parallel"}
        found["errors"]["half_fan_deg"] = round(error, 2)
        shown = f"a fan that opens by {half_deg:.1f}° ± {error:.2g}° to each side"
        shown = shown if convergence else f"parallel, within {error:.2g}°"
        found["notes"].append(f"The beam was {'taken' if error > _VAGUE_DEG else 'found'} to be {shown}.")
    if convergence and options.reverse is None and (shape.sense_is_sure or fan):
        found["values"]["reverse"] = bool(convergence < 0)
        how = "show" if shape.sense_is_sure else "only suggest"
        found["notes"].append(f"The data {how} that the rotation is {'not ' * bool(convergence > 0)}reversed.")
    elif options.reverse is None and (convergence or "angles" in found["values"]):
        found["notes"].append("The data cannot tell the sense of rotation, so the image may be mirrored (--reverse).")


def _of_the_slice(raw: RawScan, typed: ScanOptions) -> Job[Found]:
    found: Found = {"values": {}, "errors": {}, "notes": [], "warnings": [], "vague": [], "in_3d": False}
    for _ in range(2):
        layout, options = yield from _stand_in(raw, typed, found)
        seen = (yield from survey(layout, range(layout.n_rows))) if layout.n_rows > 1 else None
        row = row_in_object(layout, options.replace(row=None), seen)
        options = options.replace(mode=None, tilt_deg=None, slant_deg=None)
        source, _, values = yield from open_source(layout, row, options)
        overview = yield from overview_of(source, layout.views, options)
        if options.axis or overview is None or layout.n_rows < LEAST_ROWS or not lies_flat(overview.data):
            break
        found["values"]["axis"] = "vertical" if raw.axis == "horizontal" else "horizontal"
        found["notes"].append(
            f"The axis was found to be {found['values']['axis']}, across the way that the object moves."
        )
    voters = ~np.any(suspects(values, counts=source.counts)[:2], axis=0)
    views = layout.views[voters]
    binning = -(-len(source.columns) // _MOST_COLUMNS)
    sinogram, air, *_ = yield from levelled(source, views, values[voters], row, overview, options.replace(air=None))
    sinogram = bin_columns(without_zingers(sinogram, Zingers(("impossible",))), binning)
    geometry = replace(
        some_views(layout.geometry, views), columns=(source.columns.start, source.columns.stop), binning=binning
    )
    (pitch_mm, _, detector_mm) = _lengths(raw, typed)
    no_angles = raw.angles is None and raw.angle_steps_deg is None
    fan = geometry.beam == "parallel" and typed.beam != "parallel"
    if fan and pitch_mm and detector_mm:
        half_deg = math.degrees(math.atan(geometry.n_bins / 2 * pitch_mm / detector_mm))
        found["values"]["half_fan_deg"] = round(half_deg, 4)
        fan = False
        geometry = replace(geometry, pitch_mm=pitch_mm, source_origin_mm=detector_mm, source_detector_mm=detector_mm)
    if typed.reverse:
        geometry = backward(geometry)
    column = not isinstance(typed.offset_px, float) and (typed.offset_px == "auto" or layout.raw.offset_px is None)
    shape = yield from find_shape(
        sinogram,
        geometry,
        layout.span_steps(views) if no_angles else None,
        fan=fan,
        sense=typed.reverse is None,
        column=column,
    )
    vague = fan and _fan_deg(shape.errors["convergence"], geometry) > _VAGUE_DEG
    if vague and layout.n_rows >= LEAST_ROWS and typed.beam != "fan" and typed.reverse is None:
        overview = yield from overview_of(source, views, options.replace(mode="3d"))
        assert overview is not None
        span_steps = layout.span_steps(overview.views) if no_angles else None
        shape = yield from with_all_rows(shape, overview.less(air), views, binning, span_steps)
    if no_angles:
        _tell_arc(shape, layout, found)
    _tell_fan(shape, geometry, typed, found, fan=fan)
    if "half_fan_deg" in found["values"] and layout.n_rows >= LEAST_ROWS and not (typed.beam or raw.projections):
        found["values"]["beam"] = "cone"
        found["notes"].append(ONE_CONE)
    if column and (error := shape.errors["column"] * binning) < geometry.n_bins / 50:
        found["errors"]["offset_px"] = round(error, 2)
        # Opposite rays are more exact, where there are enough of them.
        if arc_deg(shape.fitted.pose.angles_deg * shape.fitted.pose.stretch) < LEAST_ARC_DEG:
            found["values"]["offset_px"] = offset_at(geometry, shape.fitted.pose.column)
            found["notes"].append(
                f"The axis was found at an offset of {found['values']['offset_px']:+.2f} ± {error:.2g} px."
            )
    return found


def _of_the_cone(raw: RawScan, typed: ScanOptions, found: Found) -> Job[Found]:
    """The same diagnosis as checks a given geometry, but here what it shows is taken up."""
    raw, options = with_found(replace(raw, found=found), typed.replace(mode="3d"))
    layout = yield from with_mean_references(lay_out(raw, options))
    values = dict(found["values"])
    errors = dict(found["errors"])
    notes = list(found["notes"])
    if layout.cone and layout.n_rows >= LEAST_ROWS:
        seen = yield from survey(layout, range(layout.n_rows))
        diagnosis = (
            yield from look(
                layout, row_in_object(layout, options, seen), seen, options.replace(align=False), thorough=True
            )
        ).lean.diagnosis
        for name, own, label, unit in (
            ("central_row", "row", "The source is level with row", ""),
            ("slant_deg", "slant_deg", "The detector is slanted by", "°"),
        ):
            if diagnosis is None or getattr(typed, name) is not None or getattr(raw, name, None) is not None:
                continue
            scale, usual = (diagnosis.binning[0], layout.central_row) if own == "row" else (1, 0.0)
            value = usual + (getattr(diagnosis.fitted.pose, own) - getattr(diagnosis.given, own)) * scale
            error = 2 * diagnosis.errors[own] * scale
            if value == usual and error > (layout.n_rows / 4 if own == "row" else 2 * _USELESS_DEG):
                what = (
                    "central row, so the middle one is taken" if own == "row" else "detector's slant, so none is taken"
                )
                notes.append(f"The data cannot tell the {what} ({ScanOptions.extra(name, 'flag')}).")
                continue
            values[name] = round(float(np.clip(value, -30, 30) if unit else value), 1)
            errors[name] = round(error, 2)
            notes.append(f"{label} {values[name]:g}{unit} ± {error:.2g}{unit}, as the data show.")
    return {**found, "values": values, "errors": errors, "notes": notes, "in_3d": True}


def with_geometry_found(raw: RawScan, options: ScanOptions, *, in_3d: bool) -> Job[RawScan]:
    """The scan with its `found`, if the options ask for that. What an earlier search found is not sought again."""
    if not options.find_geometry:
        return raw
    found = dict(raw.found) if raw.found else (yield from _of_the_slice(raw, options))
    if in_3d and not found["in_3d"] and len(raw.data.shape) == 3:
        found = yield from _of_the_cone(raw, options, found)
    return replace(raw, found=found)
