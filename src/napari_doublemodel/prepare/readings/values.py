"""Whether a scan holds intensities or line integrals."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.evidence import noise
from napari_doublemodel.prepare.readings.air import air_levels, margin_of
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan


def known_kind(raw: RawScan, options: ScanOptions) -> str | None:
    return options.values or raw.values or ("intensities" if raw.flats is not None else None)


def _kind_from_edges(values: F32) -> tuple[str, str] | None:
    """Intensities are brightest beside the object, and line integrals are lowest there."""
    margin = margin_of(values)
    some = uniform_filter1d(median_filter(noise.some(values), (1, 3), mode="mirror"), margin, axis=1)
    some = some[np.ptp(some, axis=1) > 0]
    # Each view from 0 at its lowest to 1 at its highest.
    some = (some - some.min(axis=1, keepdims=True)) / np.ptp(some, axis=1, keepdims=True)
    ends = (some[:, 0] + some[:, -1]) / 2
    if not ends.size:
        return None
    if np.mean(ends < 0.45) >= 0.75:
        return "line-integrals", "they are lowest at the detector's edges"
    if np.mean(ends > 0.55) >= 0.75:
        return "intensities", "they are highest at the detector's edges"
    # The object may cover one edge, as in a half acquisition. Air is then the edge that is level.
    edge = min((some[:, : 2 * margin], some[:, -2 * margin :]), key=lambda strip: np.abs(strip - strip.mean()).mean())
    if np.mean(edge.mean(axis=1) < 0.1) >= 0.9:
        return "line-integrals", "they are lowest at one edge of the detector"
    if np.mean(edge.mean(axis=1) > 0.9) >= 0.9:
        return "intensities", "they are highest at one edge of the detector"
    return None


def _kind_from_size(values: F32) -> tuple[str, str] | None:
    low, high = np.percentile(values, [0.5, 99.5])
    if low > -0.5 and 1.1 < high < 15 and (values % 1).any():
        return "line-integrals", "they are too large for transmissions, and too small for counts"
    if low > 0.02 * high and high > 255:
        return "intensities", "they are as large as counts"
    return None


def kind_of_values(values: F32, raw: RawScan, options: ScanOptions) -> tuple[str, str]:
    """Also why, where it is a guess."""
    if known := known_kind(raw, options):
        return known, ""
    finite = np.isfinite(values)
    if not finite.any() or np.ptp(values[finite]) == 0:
        what = "NaN" if not finite.any() else "zeros" if not values[finite].any() else "one value"
        raise InputError(f"The sinogram is all {what}. Choose another file or another row.")
    values = values if finite.all() else np.where(finite, values, np.median(values[finite]))
    found = _kind_from_edges(values)
    # Inside a wide tube, line integrals are highest at the edges too.
    if found is None or (found[0] == "intensities" and air_levels(-values) is None):
        found = _kind_from_size(values) or found
    if found is None and raw.likely_values is None:
        eight_bit = values.min() >= 0 and values.max() <= 255 and not (values % 1).any()
        what = "a photograph" if eight_bit else "a reconstruction"
        raise InputError(
            f"This does not look like a sinogram: its views have no air at their ends. Is it {what}, "
            "or are its axes swapped? If it is a scan, say whether its values are "
            "intensities or line integrals (--values)."
        )
    return found or (str(raw.likely_values), "that is usual for this format")
