"""Resuming a volume: the request must be the same, and the rest gets what the beginning had."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import CannotResumeError
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.survey import Survey
from napari_doublemodel.volume.records import VolumeRecord
from napari_doublemodel.volume.store import Store

# These options are compared by what they come to.
_NOT_COMPARED = ("row", "angles", "flats", "darks")


def _fingerprint(array: object) -> str | None:
    return None if array is None else hashlib.sha256(np.asarray(array).tobytes()).hexdigest()


def request_of(
    raw: RawScan,
    layout: Layout,
    survey: Survey,
    rows: range,
    scan_options: ScanOptions,
    settings: Settings,
    per_slice: bool,
) -> dict[str, Any]:
    """All that a resume must repeat, by name, but for the geometry that is still to be decided."""
    references = [_fingerprint(frames) for frames in (layout.raw.flats, layout.raw.darks)]
    return {
        "data": {"shape": raw.data.shape, "sha256_of_some_views": survey.digest},
        "rows": (rows.start, rows.stop),
        "per_slice": per_slice,
        **settings.model_dump(),
        **{name: value for name, value in scan_options.model_dump().items() if name not in _NOT_COMPARED},
        "references": references if scan_options.flats or scan_options.darks else None,
        "own_references": references,
        "support": _fingerprint(raw.support),
        "detector": (raw.row_pitch_mm, raw.central_row, raw.offset_px, raw.white_level),
    }


def require_same_request(store: Store, begun: VolumeRecord, request: Mapping[str, Any]) -> None:
    """Refuse a request that differs from the volume's in any of its own entries."""
    # An option that a volume does not record did not exist yet, and had what is now its default.
    before = {**Settings().model_dump(), **ScanOptions().model_dump(), **begun.request}
    now = json.loads(json.dumps(request))
    for name in ("own_references", "detector"):
        before.setdefault(name, now.get(name))
    if differing := [name for name, value in now.items() if before.get(name) != value]:
        raise CannotResumeError(
            f"{store.path} was started with other settings or data (these differ: {', '.join(differing)}).",
            "Use the same ones to resume it, or choose another output.",
        )


def as_begun(raw: RawScan, begun: VolumeRecord) -> RawScan:
    """The scan with the geometry that was found, the flips and the views of the beginning."""
    steps = begun.preparation
    raw = replace(raw, kept_mirrored=steps.mirrored, kept_upside_down=steps.upside_down)
    return replace(raw, found=steps.found, repeats_only_exactly=begun.repeats_only_exactly)


def as_decided(options: ScanOptions, begun: VolumeRecord) -> ScanOptions:
    """The options with all that was decided at the beginning typed in, whatever a later release would find."""
    steps = begun.preparation
    geometry = begun.request["geometry"]
    first, stop = geometry.get("columns") or (0, geometry["n_bins"])
    options = options.replace(
        columns=f"{first}:{stop}",
        skip_views=numbers_text(sorted({*parse_numbers(options.skip_views), *begun.left_out_views})),
        reverse=steps.reversed,
        values=steps.values,
        hardening=float(steps.hardening or 0),
    )
    if steps.axis != "typed":
        options = options.replace(offset_px=float(geometry["offset_px"]))
    if steps.tilt_deg is not None and (steps.tilt_deg or options.mode == "3d"):
        options = options.replace(tilt_deg=float(steps.tilt_deg))
    return options


def with_recorded_field(preparation: Preparation, begun: VolumeRecord) -> Preparation:
    """With the widths of the field and of the object that the beginning had, and so with its grid."""
    geometry = begun.request["geometry"]
    plane = replace(preparation.geometry.plane, field_px=geometry.get("field_px"), object_px=geometry.get("object_px"))
    return replace(preparation, geometry=preparation.geometry.with_plane(plane))
