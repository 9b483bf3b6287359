"""Findings that tell what was decided about the detector's readings and about the field of view."""

from collections.abc import Mapping, Sequence

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.calibrate.zingers import Zingers
from napari_doublemodel.preprocess.air import Air
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, unbinned
from napari_doublemodel.scan.numbers import in_words, numbers_text

NOTABLE_AIR = 0.04
"""Good scans have air a little off zero, which is corrected with only a note. This is a share of the deepest shadow."""
_WHAT_BAD_VIEWS_SHOW = {
    "dark": "no beam",
    "blank": "no object",
    "stuck": "the same as the view before, as if the stage had stuck",
    "foreign": "something that does not agree with the other views",
}


def what_air_reads(air: Air) -> str:
    """A value or a range, as text."""
    assert air.measured is not None
    low, middle, high = np.percentile(air.measured, [2, 50, 98])
    return f"{middle:.2g}" if high - low < abs(middle) / 3 else f"from {low:.2g} to {high:.2g}"


def zingers_hit(count: int) -> str:
    """The start of a sentence about so many zingers."""
    return f"{count} pixel{'s were' if count > 1 else ' was'} hit by stray photons (zingers)"


def bad_views(reasons: Mapping[int, str], used_views: Array, skipped_views: Sequence[int]) -> Finding | None:
    """`reasons` says what is wrong with each bad view of the file."""
    if not reasons:
        return None
    parts = []
    for reason, words in _WHAT_BAD_VIEWS_SHOW.items():
        if views := [view for view in reasons if reasons[view] == reason]:
            parts.append(f"{in_words('view', views)} {'shows' if len(views) == 1 else 'show'} {words}")
    still_used = np.isin(list(reasons), used_views).any()
    effect = "In the image, that makes streaks." if still_used else "These data were left out."
    skipped = numbers_text(sorted({*reasons, *skipped_views}))
    message = f"{'; '.join(parts).capitalize()}, counting from 0. {effect}"
    return Finding("bad-views", message, ("--skip-views", skipped), tuple(sorted(reasons)))


def dark_border(border: Sequence[int], n_bins: int, *, repair: bool) -> Finding | None:
    """`border` are those of the detector's `n_bins` columns that are dark in every view."""
    if not border:
        return None
    lit = sorted(set(range(n_bins)) - set(border))
    effect = "It was left out." if repair else "It makes a bright rim."
    message = f"The detector has a dark border, {in_words('column', border)}. A collimator can cause that. {effect}"
    return Finding("border", message, ("--columns", f"{lit[0]}:{lit[-1] + 1}"), columns=tuple(border))


def saturation(share: float) -> Finding | None:
    """Where this share of the pixels reads the detector's maximum."""
    if not share:
        return None
    message = (
        f"{share:.0%} of the pixels are at the detector's maximum (saturation). This hides how bright the open beam "
        "is. Thin parts disappear, and all other values are too low. Scan again with less exposure."
    )
    return Finding("saturation", message)


def notable_zingers(zingers: Zingers, *, repair: bool) -> Finding | None:
    """Where zingers show in the image, or would have."""
    if not zingers.notable:
        return None
    if repair:
        return Finding("zingers", f"{zingers_hit(zingers.count)}, and repaired from the pixels beside them.")
    return Finding("zingers", f"{zingers_hit(zingers.count)}. Each draws a line across the image.", ("--repair",))


def air_level(air: Air) -> Finding | None:
    """Where air is notably far from zero, or was."""
    if air.error < NOTABLE_AIR:
        return None
    if air.method == "edges":
        return Finding(
            "air-level",
            f"Air read {what_air_reads(air)} rather than zero, so each view was corrected by its own air level.",
        )
    message = f"Air reads {what_air_reads(air)} rather than zero, which puts a halo around the object."
    return Finding("air-level", message, ("--air",))


def half_acquisition(geometry: Geometry) -> Finding | None:
    """Where the axis is near the detector's edge on purpose."""
    if not geometry.field_px:
        return None
    to_edge_px = (geometry.shape[1] / 2 - abs(unbinned(geometry).offset_px)) * geometry.binning
    return Finding(
        "half-acquisition",
        f"The axis is {to_edge_px:.0f} pixels from the detector's edge, and each view shows part of the object "
        f"(a half acquisition). The grid was widened to {geometry.field_px:.0f} pixels.",
    )


def truncation(geometry: Geometry, air: Air) -> Finding | None:
    """Where the object is wider than the field of view."""
    if not geometry.object_px:
        return None
    message = (
        "The object is wider than the detector. It is solved on a wider grid, and only the measured field is "
        "shown. Edges there are right, but the absolute level is uncertain."
    )
    if air.method == "guess":
        message += " The brightness of the open beam is a guess. Give that value, or the flat-field images (--flats)."
    return Finding("truncation", message)
