"""A folder of projections, with or without the scanner's metadata file."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import ANGLE_NAME, read_angles
from napari_doublemodel.read.formats import others
from napari_doublemodel.read.formats.scanners import SUFFIXES, ScannerFile, is_scanner_file, read_scanner_file
from napari_doublemodel.read.lazy import ImageFrames, colour_notes, frame_shape, is_tiff, splits_image_by_row
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.read.references import frames_of, nearby
from napari_doublemodel.read.series import DARK, FLAT, Series, images_in, series_in
from napari_doublemodel.read.text import is_blank
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

_MOST_DAMAGED = 10
_RESULTS = re.compile(r"rec(on\w*)?\b|_rec$|slices|\.zarr$", re.IGNORECASE)


def _is_reference(name: str) -> bool:
    return bool(FLAT.search(name.lower()) or DARK.search(name.lower()))


def _gap_warning(numbers: Array, expected: Array) -> tuple[str, ...]:
    missing = np.setdiff1d(expected, numbers)
    if not missing.size:
        return ()
    named = ", ".join(map(str, missing[:8])) + (" ..." if missing.size > 8 else "")
    return (
        f"{missing.size} of {expected.size} projections are missing (number {named}); the others keep their angles.",
    )


def _all_series(folder: Path) -> dict[str, Series]:
    """The folder's own series or, where it has no projections, those of its subfolders too."""
    found = series_in(folder)
    inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and not path.name.startswith(".")]
    own = max((len(each.files) for name, each in found.items() if not _is_reference(name)), default=0)
    if own <= 2:
        for path in inner:
            if not _is_reference(path.name) and not _RESULTS.search(path.name):
                found |= {f"{path.name}/{name}": each for name, each in series_in(path).items()}
    return found


def _by_prefix(folder: Path, prefix: str) -> Series | None:
    """The files that a scanner's prefix names. It may end in digits, which are no part of the number."""
    name = re.compile(re.escape(prefix.lower().rstrip("_- ")) + r"[_\- ]?([0-9]+)")
    found = [(int(number[1]), path) for path in images_in(folder) if (number := name.fullmatch(path.stem.lower()))]
    found = [each for each in found if is_tiff(each[1])] or found
    return Series(dict(sorted(found))) if len(found) > 1 else None


def _no_projections(folder: Path, scanner: ScannerFile | None) -> InputError:
    if scanner:
        return InputError(
            f"There are no numbered projections in {folder}. Put them beside the metadata file. {scanner}"
        )
    if (folder / ".zattrs").exists() or (folder / "zarr.json").exists():
        return InputError(
            f"{folder.name} is a Zarr store, which is not read as a scan. Save the projections as TIFF or HDF5."
        )
    if other := next((path for path in sorted(folder.iterdir()) if others.describe(path)), None):
        return others.refusal(other, "")
    return InputError(
        f"There are no numbered TIFF, PNG or JPEG projections in {folder}. Open the scan's own file or folder."
    )


def _choose(folder: Path, groups: dict[str, Series], wishes: Wishes, scanner: ScannerFile | None) -> str:
    long = [pattern for pattern, series in groups.items() if len(series.files) > 1]
    if not long:
        raise _no_projections(folder, scanner)
    plain = [each for each in long if not _is_reference(each)] or long
    longest = max(len(groups[each].files) for each in plain)
    likely = [each for each in plain if 2 * len(groups[each].files) > longest]
    return str(pick(folder, "series of projections", likely, wishes.dataset, "dataset", long))


def _first_readable(paths: list[Path]) -> Path:
    """A damaged view must not keep the scan from opening, or it could never be left out."""
    for path in paths[:_MOST_DAMAGED]:
        with suppress(Exception):  # each library has errors of its own
            frame_shape(path)
            colour_notes(path)
            return path
    return paths[0]


def _read_series(folder: Path, wishes: Wishes, scanner: ScannerFile | None) -> tuple[RawScan, Array]:
    named = _by_prefix(folder, scanner.prefix) if scanner and scanner.prefix else None
    groups = {f"{scanner.prefix}#": named} if scanner and named else _all_series(folder)
    pattern = next(iter(groups)) if named else _choose(folder, groups, wishes, scanner)
    series = groups.pop(pattern)
    skipped = wishes.skipped_views
    files = list(series.files.values())
    first = _first_readable([path for view, path in enumerate(files) if view not in skipped] or files)
    shape = frame_shape(first)
    notes = [f"{len(series.files)} projections named {pattern} were found.", *colour_notes(first)]

    def references(kind: re.Pattern[str], what: str) -> ImageFrames | None:
        if scanner:  # scanners have applied theirs already
            return None
        own = len(kind.findall(pattern))
        names = [
            each
            for each in groups
            if len(kind.findall(each)) > own and each.rpartition("/")[0] in ("", pattern.rpartition("/")[0])
        ]
        paths = [path for each in names for path in groups.pop(each).files.values()] or nearby(
            first.parent, kind, shape
        )
        if not paths:
            return None
        where = "" if paths[0].parent == first.parent else f" in {paths[0].parent.name}"
        more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        notes.append(f"The {what} are {paths[0].name}{more}{where}.")
        return frames_of(paths, shape)

    flats = references(FLAT, "flats")
    darks = references(DARK, "darks")
    if strays := sum(len(each.files) for each in groups.values()):
        notes.append(f"{strays} other images were left out.")
    if series.angles_deg is not None and not wishes.has_angles:
        notes.append("The angles are from the files' names.")
    lossy = ("JPEG files lose detail and often change the grey values. Use the detector's own files if you have them.",)
    raw = RawScan(
        folder.name,
        ImageFrames(tuple((path, 0) for path in series.files.values()), shape),
        ordered=True,
        path=folder,
        angles=series.angles_deg,
        angle_unit=None if series.angles_deg is None else "deg",
        projections=True,
        likely_values="intensities",
        flats=flats,
        darks=darks,
        whole_views=not splits_image_by_row(first),
        notes=tuple(notes),
        warnings=lossy if first.suffix.lower() in (".jpg", ".jpeg") else (),
    )
    return raw, np.array(list(series.files))


def _by_own_numbers(raw: RawScan, numbers: Array) -> RawScan:
    stride = int(np.gcd.reduce(np.diff(numbers)))
    places = (numbers - numbers[0]) // stride
    if places[-1] >= 2 * numbers.size:
        irregular = "The files' numbers are irregular, so they are taken as consecutive views."
        return replace(raw, warnings=(*raw.warnings, irregular))
    gaps = _gap_warning(numbers, np.arange(numbers[0], numbers[-1] + 1, stride))
    return replace(raw, places=places, warnings=raw.warnings + gaps)


def _with_found_angles(raw: RawScan, numbers: Array, folder: Path) -> RawScan:
    """From the one list of angles in the folder, or else from numbers that step round a turn."""
    texts = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".txt", ".csv", ".tlt", ".rawtlt")]
    lists = [path for path in texts if ANGLE_NAME.search(path.name) or path.suffix.lower().endswith("tlt")]
    lists = [path for path in lists if not path.name.startswith(".")]
    if len(lists) == 1:
        try:
            angles, unit = read_angles(lists[0])
        except InputError as error:
            return replace(raw, warnings=(*raw.warnings, f"{lists[0].name} was not used. {error}"))
        return replace(raw, angles=angles, angle_unit=unit, notes=(*raw.notes, f"The angles are from {lists[0].name}."))
    stride = int(np.gcd.reduce(np.diff(numbers)))
    if stride > 1 and numbers[0] <= stride and {np.ptp(numbers), np.ptp(numbers) + stride} & {180, 360}:
        note = f"The files' numbers step by {stride} over one turn, so they are read as degrees (--angles)."
        return replace(raw, angle_steps_deg=(0.0, float(stride)), notes=(*raw.notes, note))
    return raw


def read_with_metadata(path: Path, wishes: Wishes) -> RawScan:
    """The projections beside a scanner's metadata file."""
    scanner = read_scanner_file(path)
    inner = path.parent / scanner.folder
    raw, numbers = _read_series(inner if inner.is_dir() else path.parent, wishes, scanner)
    places = numbers - min(scanner.first_number, numbers[0])
    if wishes.has_angles:
        raw = _by_own_numbers(raw, numbers)
    elif numbers.size != scanner.count or np.ptp(numbers) >= scanner.count:
        if places[-1] > scanner.count:
            raise InputError(
                f"{path.name} describes {scanner.count} projections, but there are {numbers.size}, numbered "
                f"{numbers[0]} to {numbers[-1]}. Move the extra files away, or type the angles (--angles)."
            )
        expected = np.arange(scanner.count) + numbers[0] - places[0]
        raw = replace(raw, places=places, warnings=_gap_warning(numbers, expected))
    warnings = raw.warnings + scanner.warnings
    (_, n_rows, n_columns) = raw.data.shape
    if scanner.n_bins not in (None, n_columns) and not wishes.has_pitch:
        warnings += (
            f"{path.name} describes {scanner.n_bins:g} detector columns, and the images have {n_columns}. "
            "If they were binned, type the true pitch (--pitch).",
        )
    central_row = None
    notes = (str(scanner), *scanner.notes, *raw.notes)
    if (line := scanner.optical_line) is not None and 0 < line < n_rows:
        central_row = n_rows - line - 0.5
        notes += (f"The optical axis, line {line:g}, is counted from the bottom: row {central_row:g} (--central-row).",)
    elif line is not None:
        warnings += (f"The optical axis, line {line:g}, is off the images; their middle is used.",)
    return replace(
        replace(raw, angles=None),
        **scanner.more,
        name=scanner.prefix.strip("_") or path.stem,
        path=path,
        angle_steps_deg=scanner.steps_deg,
        pitch_mm=scanner.pitch_mm,
        source_origin_mm=scanner.distances_mm[0],
        source_detector_mm=scanner.distances_mm[1],
        central_row=central_row,
        values="intensities",
        notes=notes,
        warnings=warnings,
    )


def _metadata_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and is_scanner_file(path)]


def read(folder: Path, wishes: Wishes) -> RawScan:
    """The projections in a folder, with any metadata, angles, flats and darks that lie with them."""
    if helix := next(folder.glob("*.xtekhelixct"), None):
        raise others.refusal(helix, "")
    if metadata := _metadata_in(folder):
        # The parts of a connected scan each have a file, and the whole has a copy of the first.
        scanners = {path: read_scanner_file(path) for path in metadata}
        parts = {scanner.prefix: path for path, scanner in scanners.items()}
        if len({str(scanner) for scanner in scanners.values()}) > 1 and len(parts) == 1:
            names = ", ".join(path.name for path in metadata)
            raise InputError(f"{folder.name} has several metadata files that disagree ({names}). Open one of them.")
        asked = wishes.dataset if len(parts) > 1 else None
        return read_with_metadata(parts[str(pick(folder, "scan", list(parts), asked, "dataset", list(parts)))], wishes)
    raw, numbers = _read_series(folder, wishes, None)
    assert isinstance(raw.data, ImageFrames)
    if (home := raw.data.pages[0][0].parent) != folder and _metadata_in(home):
        return read(home, replace(wishes, dataset=None))
    if raw.angles is not None:
        return raw
    texts = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in SUFFIXES and path.is_file())
    empty = [path.name for path in texts if not path.name.startswith(".") and is_blank(path)]
    lost = tuple(f"{name} is empty. If it is the scanner's metadata, copy it again." for name in empty)
    raw = _by_own_numbers(replace(raw, warnings=raw.warnings + lost), numbers)
    return raw if wishes.has_angles else _with_found_angles(raw, numbers, folder)
