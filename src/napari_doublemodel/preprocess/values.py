"""Guessing whether a sinogram holds intensities or line integrals."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.preprocess.edges import air_levels, edge_width
from napari_doublemodel.preprocess.noise import sample_views

INTENSITIES = "intensities"
LINE_INTEGRALS = "line-integrals"


class ValueKind(NamedTuple):
    """`INTENSITIES` or `LINE_INTEGRALS`, and the reason where that is a guess."""

    kind: str
    reason: str = ""


def _kind_from_edges(values: F32) -> ValueKind | None:
    """Intensities are highest beside the object, and line integrals are lowest there."""
    width = edge_width(values)
    views = uniform_filter1d(median_filter(sample_views(values), (1, 3), mode="mirror"), width, axis=1)
    views = views[np.ptp(views, axis=1) > 0]
    if not views.size:
        return None
    # Each view now runs from 0 at its lowest to 1 at its highest.
    views = (views - views.min(axis=1, keepdims=True)) / np.ptp(views, axis=1, keepdims=True)
    ends = (views[:, 0] + views[:, -1]) / 2
    if np.mean(ends < 0.45) >= 0.75:
        return ValueKind(LINE_INTEGRALS, "they are lowest at the detector's edges")
    if np.mean(ends > 0.55) >= 0.75:
        return ValueKind(INTENSITIES, "they are highest at the detector's edges")

    # The object may cover one edge, as in a half acquisition. Air is then the edge that is flatter.
    strips = (views[:, : 2 * width], views[:, -2 * width :])
    air = min(strips, key=lambda strip: np.abs(strip - strip.mean()).mean()).mean(axis=1)
    if np.mean(air < 0.1) >= 0.9:
        return ValueKind(LINE_INTEGRALS, "they are lowest at one edge of the detector")
    if np.mean(air > 0.9) >= 0.9:
        return ValueKind(INTENSITIES, "they are highest at one edge of the detector")
    return None


def _kind_from_size(values: F32) -> ValueKind | None:
    low, high = np.percentile(values, [0.5, 99.5])
    has_fractions = (values % 1).any()
    if low > -0.5 and 1.1 < high < 15 and has_fractions:
        return ValueKind(LINE_INTEGRALS, "they are too large for transmissions, and too small for counts")
    if low > 0.02 * high and high > 255:
        return ValueKind(INTENSITIES, "they are as large as counts")
    return None


def _finite(values: F32) -> F32:
    """With the median in place of NaN and infinity. Refuses values that show nothing."""
    finite = np.isfinite(values)
    if finite.any() and np.ptp(values[finite]) > 0:
        return values if finite.all() else np.where(finite, values, np.median(values[finite]))
    what = "NaN"
    if finite.any():
        what = "one value" if values[finite].any() else "zeros"
    raise InputError(f"The sinogram is all {what}. Choose another file or another row.")


def has_negative_shadow(values: F32) -> bool:
    """Whether air reads about zero and the object below that, as in a phase image. No intensity does that."""
    low, high = np.percentile(np.nan_to_num(sample_views(values), posinf=0, neginf=0), [2, 98])
    return bool(low < 0 and abs(high) < -low / 8)


def _has_both_signs(values: F32) -> bool:
    """Whether air reads about zero, and the object both above and below that."""
    views = sample_views(values)
    low, high = np.percentile(views, [2, 98])
    width = edge_width(values)
    at_the_ends = max(abs(np.median(views[:, :width])), abs(np.median(views[:, -width:])))
    return bool(at_the_ends < min(-low, high) / 8 and min(-low, high) >= max(-low, high) / 8)


def guess_kind(values: F32, usual_kind: str | None) -> ValueKind:
    """What a sinogram holds. `usual_kind` is that of its file format, and serves where the data do not tell."""
    values = _finite(values)
    if has_negative_shadow(values):
        return ValueKind(LINE_INTEGRALS, "they are about zero beside the object and negative within it")
    guess = _kind_from_edges(values)
    if (guess is None or guess.kind == INTENSITIES) and _has_both_signs(values):
        return ValueKind(LINE_INTEGRALS, "they are about zero beside the object, and have both signs within it")
    # Inside a wide tube, line integrals are highest at the edges too.
    if guess is None or (guess.kind == INTENSITIES and air_levels(-values) is None):
        guess = _kind_from_size(values) or guess
    if guess is not None:
        return guess
    if usual_kind is not None:
        return ValueKind(usual_kind, "that is usual for this format")
    is_8_bit = values.min() >= 0 and values.max() <= 255 and not (values % 1).any()
    what = "a photograph" if is_8_bit else "a reconstruction"
    raise InputError(
        f"This does not look like a sinogram: its views have no air at their ends. Is it {what}, "
        "or are its axes swapped? If it is a scan, say whether its values are "
        "intensities or line integrals (--values)."
    )
