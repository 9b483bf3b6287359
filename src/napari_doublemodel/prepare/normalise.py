"""From detector readings to line integrals."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.air import air_levels, margin_of, off_zero, unseen_level
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.prepare.repair import dead_pixels, dropouts, fill, with_starved_counted
from napari_doublemodel.prepare.zingers import find_zingers
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report

# A corner that is darker than the edges by more than this, after the logarithm, is not air.
_CORNER_SLACK = 0.1
_SIGNED_ZERO = -32768
# Sound scans have a little of both troubles, which is mended with only a note. They become findings from:
# air at this share of the deepest shadow; zingers with this share of the noise's energy, or one of this depth.
_NOTABLE_AIR, _NOTABLE_ZINGERS, _NOTABLE_ZINGER = 0.04, 0.2, 0.35


@dataclass(frozen=True, eq=False)
class Readings:
    """One detector row: [view, column], with its mean flat and dark."""

    values: F32
    flat: F32 | None = None
    dark: F32 | None = None
    corner: F32 | None = None
    """The mean of each view's air corner, where the format has one."""
    usual_air: Array | None = None
    """What air reads in another row of the scan, after the logarithm, in case this one shows none."""


@dataclass(frozen=True, eq=False)
class Reference:
    """What the detector reads with no beam, and how much more with nothing in the beam, where either is known."""

    dark: F32 | None
    beam: F32 | float | None

    def transmission(self, values: F32, rows: slice = slice(None)) -> F32:
        if self.dark is not None:
            values = values - (self.dark[rows] if self.dark.ndim > 1 else self.dark)
        if self.beam is None:
            return values
        return values / (self.beam[rows] if isinstance(self.beam, np.ndarray) else np.float32(self.beam))


def _kind_from_edges(values: F32) -> tuple[str, str] | None:
    """Intensities are brightest beside the object, and line integrals are lowest there."""
    margin = margin_of(values)
    some = uniform_filter1d(median_filter(values[:: max(1, len(values) // 100)], (1, 3), mode="mirror"), margin, axis=1)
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


def kind_of_values(values: F32, raw: RawScan, options: ScanOptions, report: Report) -> str:
    known = options.values or raw.values or ("intensities" if raw.flats is not None else None)
    if known:
        return known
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
    kind, why = found or (str(raw.likely_values), "that is usual for this format")
    report.notes.append(f"The values are taken to be {kind.replace('-', ' ')}: {why}.")
    return kind


def to_line_integrals(
    readings: Readings, kind: str, white_level: float | None, options: ScanOptions, report: Report
) -> tuple[F32, Array]:
    """The line integrals, and the air level that was taken off each view."""
    values, levelled = readings.values, kind != "intensities"
    bad = dead_pixels(values) | ~np.isfinite(values)
    report.did("values", kind)
    if kind == "intensities":
        reference = reference_of(
            readings.flat, signed_dark(values, readings.dark, report), white_level, options, report
        )
        levelled = reference.beam is not None
        values, starved = with_starved_counted(reference.transmission(values))
        if starved:
            report.did("starved_rays", starved, f"{starved} rays behind dense matter counted no photon, and got half.")
        with np.errstate(all="ignore"):
            values = -np.log(values)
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
    values = without_zingers(values, options, report)
    air = _air(values, readings, levelled, options, report)
    return np.asarray(values - air[:, None], np.float32), air


def without_zingers(values: F32, options: ScanOptions, report: Report) -> F32:
    noise = noise_sigma(values)
    zingers = find_zingers(values, noise)
    if not (count := int(zingers.sum())):
        return values
    mended = fill(values, zingers)
    spikes = np.abs(values - mended)[zingers]
    notable = (spikes**2).sum() > _NOTABLE_ZINGERS * noise**2 * values.size or spikes.max() > _NOTABLE_ZINGER * np.ptp(
        mended
    )
    what = f"{count} pixel{'s were' if count > 1 else ' was'} hit by stray photons (zingers)"
    if not options.repair:
        if notable:
            report.found("zingers", f"{what}. Each draws a line across the image.", "--repair")
        return values
    done = f"{what}, and repaired from the pixels beside them."
    report.did("zingers", count, "" if notable else done)
    if notable:
        report.found("zingers", done)
    return mended


def signed_dark(values: F32, dark: F32 | None, report: Report) -> F32 | None:
    """Counts that were saved as signed 16-bit numbers begin at -32768."""
    low = float(np.percentile(np.nan_to_num(values), 5))
    if dark is not None or not _SIGNED_ZERO <= low < _SIGNED_ZERO / 16:
        return dark
    report.notes.append(f"The counts are far below zero, so no beam is taken to read {_SIGNED_ZERO} (--darks).")
    return np.full(values.shape[-1:], _SIGNED_ZERO, np.float32)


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


def tell_air_off_zero(levels: Array, off: float, options: ScanOptions, report: Report) -> None:
    low, high = np.percentile(levels, [2, 98])
    reads = f"{np.median(levels):.2g}" if high - low < 0.3 * abs(np.median(levels)) else f"from {low:.2g} to {high:.2g}"
    if off < _NOTABLE_AIR:
        report.notes.append(f"Air reads {reads}{', so each view was levelled' * (options.air is None)}.")
    elif options.air is False:
        report.found("air-level", f"Air reads {reads} rather than zero, which puts a halo around the object.", "--air")
    else:
        report.found("air-level", f"Air read {reads} rather than zero, so each view was levelled.")


def _air(values: F32, readings: Readings, levelled: bool, options: ScanOptions, report: Report) -> Array:
    """What to take off each view. `levelled` says that air should read zero already."""
    levels, none = air_levels(values), np.zeros(len(values))
    if levelled and not options.air:
        off = 0.0 if levels is None else off_zero(levels, values)
        report.did("air_level", bool(off) and options.air is None)
        if levels is None or not off:
            return none if levels is not None or readings.usual_air is None else readings.usual_air
        tell_air_off_zero(levels, off, options, report)
        return levels if options.air is None else none
    report.did("air_level", options.air is not False)
    if options.air is False:
        report.notes.append("The brightest 1 % of the scan is taken as air, the same for all views.")
        return none + np.percentile(values, 1)
    if not levelled and readings.corner is not None and (readings.corner > 0).all():
        corner = -np.log(readings.corner)
        if np.median(corner - (values.min(axis=1) if levels is None else levels)) < _CORNER_SLACK:
            report.notes.append("Each view's air level comes from its top-left corner.")
            return corner
    if levels is not None:
        report.notes.append("Each view's air level comes from the detector's edges.")
        return levels
    if readings.usual_air is not None:
        return readings.usual_air
    if levelled:
        report.notes.append("No ray misses the object, so there is no air to level the views on.")
        return none
    report.notes.append("No ray misses the object and there are no flats, so the level of air is a guess.")
    return none + unseen_level(values)
