"""Projections with the geometry from the scanner's settings."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.formats.folder import by_own_numbers, gap_warning, read_series
from napari_doublemodel.read.scanners import read_scanner_file
from napari_doublemodel.read.scanners.base import ScannerFile
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

# Binning may drop or pad the last few columns.
_BINNED_COLUMNS = 1


def _fitted_to(scanner: ScannerFile, name: str, n_views: int, n_columns: int, wishes: Wishes) -> ScannerFile:
    """For images that were thinned or binned after the scan. Each guess is told."""
    warnings = []
    if 1 < n_views < scanner.count and (scanner.count - 1) % (n_views - 1) == 0 and not wishes.has_angles:
        first_deg, step_deg = scanner.steps_deg
        step_deg *= (scanner.count - 1) / (n_views - 1)
        warnings.append(
            f"{name} describes {scanner.count} views, which does not fit the {n_views} that are here. They are taken "
            f"to cover the same arc, in steps of {step_deg:g}°. If the scan was cut short, type the angles (--angles)."
        )
        scanner = replace(scanner, count=n_views, steps_deg=(first_deg, step_deg))
    n_bins = scanner.n_bins or n_columns
    binning = round(n_bins / n_columns)
    if binning > 1 and abs(n_bins / binning - n_columns) < _BINNED_COLUMNS and not wishes.has_pitch:
        warnings.append(
            f"{name} describes {n_bins:g} columns of {scanner.pitch_mm:g} mm, which does not fit the {n_columns} of "
            f"the images. They are taken to be binned by {binning}, to a pitch of {binning * scanner.pitch_mm:g} mm. "
            "If they were cropped, type the true pitch (--pitch)."
        )
        scanner = replace(scanner, n_bins=n_columns, pitch_mm=binning * scanner.pitch_mm)
    return replace(scanner, warnings=(*scanner.warnings, *warnings))


def _with_places(raw: RawScan, numbers: Array, scanner: ScannerFile, name: str) -> RawScan:
    """Where files are missing, the others keep their angles."""
    if numbers.size == scanner.count and np.ptp(numbers) < scanner.count:
        return raw
    places = numbers - min(scanner.first_number, numbers[0])
    if places[-1] > scanner.count:
        raise InputError(
            f"{name} describes {scanner.count} projections, but there are {numbers.size}, numbered "
            f"{numbers[0]} to {numbers[-1]}. Move the extra files away, or type the angles (--angles)."
        )
    expected = np.arange(scanner.count) + numbers[0] - places[0]
    return replace(raw, places=places, warnings=raw.warnings + gap_warning(numbers, expected))


def with_settings(raw: RawScan, numbers: Array, scanner: ScannerFile, path: Path, wishes: Wishes) -> RawScan:
    """The views, which have these `numbers`, with the geometry that the file at `path` gives."""
    n_views, *rows, n_columns = raw.data.shape
    if scanner.may_be_reduced and np.ptp(np.diff(numbers)) == 0:
        scanner = _fitted_to(scanner, path.name, n_views, n_columns, wishes)
        numbers = np.arange(n_views) if scanner.count == n_views else numbers
    raw = by_own_numbers(raw, numbers) if wishes.has_angles else _with_places(raw, numbers, scanner, path.name)
    notes = (str(scanner), *scanner.notes, *raw.notes)
    warnings = raw.warnings + scanner.warnings

    if scanner.joined_bins == n_columns:
        notes += (
            f"The camera took each view in several places, and the images are taken to be joined: {n_columns} columns.",
        )
    elif scanner.n_bins not in (None, n_columns) and not wishes.has_pitch:
        warnings += (
            f"{path.name} describes {scanner.n_bins:g} detector columns, and the images have {n_columns}. "
            "If they were binned, type the true pitch (--pitch).",
        )
    central_row = None
    if (line := scanner.optical_line) is not None and 0 < line < rows[0]:
        central_row = rows[0] - line - 0.5
        notes += (f"The optical axis, line {line:g}, is counted from the bottom: row {central_row:g} (--central-row).",)
    elif line is not None:
        warnings += (f"The optical axis, line {line:g}, is off the images; their middle is used.",)
    more = dict(scanner.more)
    n_places = n_views if raw.places is None else raw.places[-1] + 1
    if (angles := more.get("angles")) is not None and angles.size > n_places:
        more["angles"] = angles[:n_places]  # the last views are missing
    return replace(
        replace(raw, angles=None),
        **more,
        angle_steps_deg=scanner.steps_deg,
        pitch_mm=scanner.pitch_mm,
        source_origin_mm=scanner.distances_mm[0],
        source_detector_mm=scanner.distances_mm[1],
        central_row=central_row,
        values="intensities",
        notes=notes,
        warnings=warnings,
    )


def read_one(path: Path, wishes: Wishes) -> RawScan:
    """The projections beside a scanner's file, as one scan."""
    scanner = read_scanner_file(path)
    inner = path.parent / scanner.folder
    raw, numbers = read_series(inner if inner.is_dir() else path.parent, wishes, scanner)
    name = scanner.prefix.strip("_") or (path.parent.name if scanner.may_be_reduced else path.stem)
    return replace(with_settings(raw, numbers, scanner, path, wishes), name=name, path=path)
