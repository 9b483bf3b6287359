"""The projections in a folder, with the angles, flats and darks that lie among them."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read import others
from napari_doublemodel.read.angle_list import ANGLE_NAME, read_angles
from napari_doublemodel.read.lazy import ImageFrames, colour_notes, frame_shape, is_tiff, splits_image_by_row
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.read.references import (
    corrections_of_north_star,
    frames_of,
    nearby,
    passed_over_warning,
    unused_references,
)
from napari_doublemodel.read.scanners import SUFFIXES
from napari_doublemodel.read.scanners.base import ScannerFile
from napari_doublemodel.read.series import DARK, FLAT, Series, images_in, series_in
from napari_doublemodel.read.text import is_blank
from napari_doublemodel.read.unread import unread_settings_in
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

_MOST_DAMAGED = 10
_MOST_LONE_REFERENCES = 8
_RESULTS = re.compile(r"rec(on\w*)?\b|_rec$|slices|\.zarr$", re.IGNORECASE)


def _is_reference(name: str) -> bool:
    return bool(FLAT.search(name.lower()) or DARK.search(name.lower()))


def gap_warning(numbers: Array, expected: Array) -> tuple[str, ...]:
    """Where files with some of the `expected` numbers are missing."""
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
    if settings := next(unread_settings_in(folder), None):
        return InputError(f"There are no numbered projections in {folder}. {settings}")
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


def read_series(folder: Path, wishes: Wishes, scanner: ScannerFile | None) -> tuple[RawScan, Array]:
    """Also the number in each file's name."""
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
        if scanner and scanner.is_corrected:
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
        paths = paths or corrections_of_north_star(first.parent, what, shape)
        if not paths:
            return None
        where = "" if paths[0].parent == first.parent else f" in {paths[0].parent.name}"
        more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        notes.append(f"The {what} are {paths[0].name}{more}{where}.")
        return frames_of(paths, shape)

    flats = references(FLAT, "flats")
    darks = references(DARK, "darks")
    own_files = {*files, *(path for frames in (flats, darks) if frames for path in frames.files)}
    passed_over = unused_references(
        first.parent, own_files, shape, has_flats=flats is not None, has_darks=darks is not None
    )
    is_corrected = scanner is not None and scanner.is_corrected
    if is_corrected and passed_over:
        notes.append(
            f"The scanner corrects its views itself, so these were not used: {', '.join(passed_over.values())}."
        )
    if strays := sum(path not in own_files for each in groups.values() for path in each.files.values()):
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
        is_corrected=is_corrected,
        warnings=(
            *(lossy if first.suffix.lower() in (".jpg", ".jpeg") else ()),
            *(() if is_corrected else map(passed_over_warning, passed_over, passed_over.values())),
        ),
    )
    return raw, np.array(list(series.files))


def by_own_numbers(raw: RawScan, numbers: Array) -> RawScan:
    """With the views' places in the series, as their numbers give them."""
    stride = int(np.gcd.reduce(np.diff(numbers)))
    places = (numbers - numbers[0]) // stride
    if places[-1] >= 2 * numbers.size:
        irregular = "The files' numbers are irregular, so they are taken as consecutive views."
        return replace(raw, warnings=(*raw.warnings, irregular))
    gaps = gap_warning(numbers, np.arange(numbers[0], numbers[-1] + 1, stride))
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


def lone_image(folder: Path) -> Path | None:
    """The one image in a folder that has nothing else but its flats and darks, as 2DeteCT's have."""
    images = images_in(folder)
    plain = [path for path in images if not _is_reference(path.stem)]
    has_subfolders = any(path.is_dir() and not path.name.startswith(".") for path in folder.iterdir())
    return plain[0] if len(plain) == 1 < len(images) <= _MOST_LONE_REFERENCES and not has_subfolders else None


def without_settings(raw: RawScan, numbers: Array, folder: Path, wishes: Wishes) -> RawScan:
    """For projections that have no scanner's file which we can read."""
    assert isinstance(raw.data, ImageFrames)
    home = raw.data.pages[0][0].parent
    around = [home.parent] if home.name.lower().startswith("radiographs") else []
    unread = tuple(unread_settings_in(folder, home, *around))
    raw = replace(raw, notes=raw.notes + unread) if wishes.has_pitch else replace(raw, warnings=raw.warnings + unread)
    if raw.angles is not None:
        return raw
    texts = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in SUFFIXES and path.is_file())
    empty = [path.name for path in texts if not path.name.startswith(".") and is_blank(path)]
    lost = tuple(f"{name} is empty. If it is the scanner's metadata, copy it again." for name in empty)
    raw = by_own_numbers(replace(raw, warnings=raw.warnings + lost), numbers)
    return raw if wishes.has_angles else _with_found_angles(raw, numbers, folder)
