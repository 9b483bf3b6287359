"""From detector readings to line integrals."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.prepare.repair import dead_pixels, dropouts, fill, remove_stripes
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report


@dataclass(frozen=True, eq=False)
class Readings:
    """One detector row: [view, column], with its mean flat and dark and each view's air level."""

    values: F32
    flat: F32 | None = None
    dark: F32 | None = None
    air: F32 | None = None


@dataclass(frozen=True, eq=False)
class Reference:
    """What the detector reads with no beam, and how much more with nothing in the beam, where either is known."""

    dark: F32 | None
    beam: F32 | float | None

    def transmission(self, values: F32, rows: slice = slice(None)) -> F32:
        if self.dark is not None:
            values = values - self.dark[rows]
        if self.beam is None:
            return values
        return values / (self.beam[rows] if isinstance(self.beam, np.ndarray) else np.float32(self.beam))


def _margin(sinogram: Array) -> int:
    return max(2, int(sinogram.shape[1]) // 50)


def kind_of_values(values: F32, raw: RawScan, options: ScanOptions, report: Report) -> str:
    """Intensities are brightest beside the object, and line integrals are lowest there."""
    known = options.values or raw.values or ("intensities" if raw.flats is not None else None)
    if known:
        return known
    finite = np.isfinite(values)
    if not finite.any() or np.ptp(values[finite]) == 0:
        what = "NaN" if not finite.any() else "zeros" if not values[finite].any() else "one value"
        raise InputError(f"The sinogram is all {what}. Choose another file or another row.")
    some = np.where(finite, values, np.median(values[finite]))[:: max(1, len(values) // 100)]
    some = uniform_filter1d(median_filter(some, (1, 3), mode="mirror"), _margin(some), axis=1)
    low, high = some.min(axis=1), some.max(axis=1)
    # Where the ends of each view lie between its lowest and highest value.
    ends = ((some[:, 0] + some[:, -1]) / 2 - low)[high > low] / (high - low)[high > low]
    if np.mean(ends < 0.45) >= 0.75:
        kind, why = "line-integrals", "they are lowest at the detector's edges"
    elif np.mean(ends > 0.55) >= 0.75:
        kind, why = "intensities", "they are highest at the detector's edges"
    elif raw.likely_values:
        kind, why = raw.likely_values, "that is usual for this format"
    else:
        raise InputError(
            "This does not look like a sinogram: its views have no air at their ends. Is it a photograph or "
            "a reconstruction, or are its axes swapped? If it is a scan, say whether its values are "
            "intensities or line integrals (--values)."
        )
    report.notes.append(f"The values are taken to be {kind.replace('-', ' ')}: {why}.")
    return kind


def to_line_integrals(
    readings: Readings, kind: str, white_level: float | None, options: ScanOptions, report: Report
) -> F32:
    values, levelled = readings.values, kind != "intensities"
    bad = dead_pixels(values) | ~np.isfinite(values)
    report.did("values", kind)
    if kind == "intensities":
        reference = reference_of(readings.flat, readings.dark, white_level, options, report)
        levelled = reference.beam is not None
        with np.errstate(all="ignore"):
            values = -np.log(reference.transmission(values))
        bad |= ~np.isfinite(values)
        report.did("logarithm", True, "The logarithm was taken.")
    else:
        bad |= dropouts(values)
    count = int(bad.sum()) if options.repair else 0
    report.did("repaired_pixels", count)
    if count:
        values = fill(values, bad)
        report.warnings.append(f"{count} dead, zero or non-finite pixels were repaired from their neighbours.")
    elif not np.isfinite(values).all():
        raise InputError(
            f"{int((~np.isfinite(values)).sum())} values are NaN, infinite or have no logarithm. "
            "Turn the repair of pixels on (--repair)."
        )
    level_air = not levelled if options.air is None else options.air
    report.did("air_level", level_air)
    if level_air:
        values = values - _air_level(values, None if levelled else readings.air, report)[:, None]
    elif not levelled:
        values = values - np.percentile(values, 1)
        report.notes.append("The brightest 1 % of the scan is taken as air, the same for all views.")
    report.did("stripes_removed", options.stripes, "Stripes were removed." if options.stripes else "")
    return remove_stripes(values) if options.stripes else np.asarray(values, np.float32)


def reference_of(
    flat: F32 | None, dark: F32 | None, white_level: float | None, options: ScanOptions, report: Report
) -> Reference:
    report.did("flat_field", False)
    if not options.flat_field:
        return Reference(None, None)
    if flat is not None:
        beam = flat if dark is None else flat - dark
        if np.mean(beam > 0) > 0.5:
            report.did("flat_field", True, f"Corrected with the flats{'' if dark is None else ' and darks'}.")
            return Reference(dark, np.where(beam > 0, beam, np.nan).astype(np.float32))
        report.warnings.append(
            f"The flats are no brighter than the darks at {int(np.sum(~(beam > 0)))} pixels, so they were not used."
        )
        return Reference(None, None)
    if white_level:
        report.did("flat_field", True, f"Divided by the scanner's white level, {white_level:g}.")
        return Reference(None, white_level)
    if dark is not None:
        report.notes.append("The darks were subtracted; there are no flats.")
    return Reference(dark, None)


def _air_level(values: F32, corner: F32 | None, report: Report) -> F32:
    """What air reads in each view, after the logarithm."""
    margin = _margin(values)
    edges = np.stack([values[:, :margin].mean(axis=1), values[:, -margin:].mean(axis=1)])
    depth = np.percentile(values, 99) - np.median(edges.min(axis=0))
    near = 0.03 * depth + 3 * noise_sigma(values) / np.sqrt(margin)
    if corner is not None and (corner > 0).all() and np.median(-np.log(corner) - edges.min(axis=0)) < 0.1 + near:
        report.notes.append("Each view's air level comes from its top-left corner.")
        return np.asarray(-np.log(corner), np.float32)
    report.notes.append("Each view's air level comes from the detector's edges.")
    return np.asarray(np.where(np.ptp(edges, axis=0) < near, edges.mean(axis=0), edges.min(axis=0)))


def is_truncated(sinogram: F32) -> bool:
    """Whether the object's shadow runs off the detector in a good share of the views."""
    margin, peak = _margin(sinogram), np.percentile(sinogram, 99.5)
    noise = 4 * noise_sigma(sinogram) / np.sqrt(margin)
    for side in (sinogram, sinogram[:, ::-1]):
        edge, next_in = side[:, :margin].mean(axis=1), side[:, margin : 2 * margin].mean(axis=1)
        # Levelling on the edges hides their height, but not that they are already climbing.
        climbing = (
            side[:, margin // 2 : margin].mean() - side[:, : margin // 2].mean()
            > 0.004 * peak + noise / np.sqrt(len(side)) * 2
        )
        if np.mean(edge > 0.1 * peak + noise) > 0.1 or (climbing and np.mean(next_in - edge) > 0.01 * peak):
            return True
    return False
