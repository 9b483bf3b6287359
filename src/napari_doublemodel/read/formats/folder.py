"""A folder of numbered TIFF projections, with or without the scanner's metadata file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.formats.scanners import ScannerFile, is_scanner_file, read_scanner_file
from napari_doublemodel.read.lazy import TiffFrames, tiff_splits_by_row
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan

Series = dict[int, Path]
_FLAT = re.compile(r"(?<![a-z])(flats?|white|ff|flat_?field|io)(?![a-z])")
_DARK = re.compile(r"(?<![a-z])(darks?|df|dark_?field|di)(?![a-z])")


def _series(folder: Path) -> dict[str, Series]:
    """The TIFFs by name pattern, with # for the last number in the name."""
    groups: dict[str, Series] = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in (".tif", ".tiff") and not path.name.startswith(".") and path.is_file():
            parts = re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", path.stem.lower())
            pattern, number = (f"{parts[1]}#{parts[3]}", int(parts[2])) if parts else (path.stem.lower(), 0)
            if (twin := groups.setdefault(pattern, {}).setdefault(number, path)) != path:
                raise InputError(f"{twin.name} and {path.name} have the same number. Move one out of {folder.name}.")
    return {pattern: dict(sorted(files.items())) for pattern, files in groups.items()}


def _gap_warning(numbers: Array, expected: Array) -> tuple[str, ...]:
    missing = np.setdiff1d(expected, numbers)
    if not missing.size:
        return ()
    named = ", ".join(map(str, missing[:8])) + (" ..." if missing.size > 8 else "")
    return (
        f"{missing.size} of {expected.size} projections are missing (number {named}); the others keep their angles.",
    )


def _read_series(folder: Path, options: ScanOptions, scanner: ScannerFile | None) -> tuple[RawScan, Array]:
    groups = _series(folder) if folder.is_dir() else {}
    long = [pattern for pattern, files in groups.items() if len(files) > 1]
    if not long:
        said = f" {scanner}" if scanner else ""
        raise InputError(
            f"There are no numbered TIFF projections in {folder}. Put them beside the metadata file.{said}"
        )
    named = [
        each for each in long if scanner and each.replace("#", "").strip("_- ") == scanner.prefix.lower().strip("_- ")
    ]
    # A prefix that ends in a digit runs into the number.
    if scanner and not named:
        named = [
            each
            for each in long
            if re.fullmatch(re.escape(scanner.prefix.lower()) + r"\d+", next(iter(groups[each].values())).stem.lower())
        ]
    plain = named or [each for each in long if not _FLAT.search(each) and not _DARK.search(each)] or long
    longest = max(len(groups[each]) for each in plain)
    likely = [each for each in plain if 2 * len(groups[each]) > longest]
    pattern = pick(folder, "series of projections", likely, options.dataset, "dataset", long)
    files = groups.pop(str(pattern))
    with tifffile.TiffFile(next(iter(files.values()))) as file:
        page = file.pages.first
        if page.ndim != 2:
            raise InputError(f"{file.filename} is a colour picture of shape {page.shape}. Projections are grey.")
        shape, whole_views = (page.shape[0], page.shape[1]), not tiff_splits_by_row(page)
    notes = [f"{len(files)} projections named {pattern} were found."]

    def references(kind: re.Pattern[str], what: str) -> TiffFrames | None:
        own = len(kind.findall(str(pattern)))
        paths = [path for each in list(groups) if len(kind.findall(each)) > own for path in groups.pop(each).values()]
        if not paths or scanner:  # scanners have applied theirs already
            return None
        notes.append(f"The {what} are {paths[0].name}" + (f" and {len(paths) - 1} more." if paths[1:] else "."))
        return TiffFrames(tuple((path, 0) for path in paths), shape)

    flats, darks = references(_FLAT, "flats"), references(_DARK, "darks")
    if strays := sum(map(len, groups.values())):
        notes.append(f"{strays} other TIFF files were left out.")
    data = TiffFrames(tuple((path, 0) for path in files.values()), shape)
    raw = RawScan(
        folder.name, data, ordered=True, path=folder, projections=True, likely_values="intensities",
        flats=flats, darks=darks, whole_views=whole_views, notes=tuple(notes),
    )  # fmt: skip
    return raw, np.array(list(files))


def _by_own_numbers(raw: RawScan, numbers: Array) -> RawScan:
    stride = int(np.gcd.reduce(np.diff(numbers)))
    places = (numbers - numbers[0]) // stride
    if places[-1] >= 2 * numbers.size:
        return replace(raw, warnings=("The files' numbers are irregular, so they are taken as consecutive views.",))
    return replace(raw, places=places, warnings=_gap_warning(numbers, np.arange(numbers[0], numbers[-1] + 1, stride)))


def read_with_metadata(path: Path, options: ScanOptions) -> RawScan:
    scanner = read_scanner_file(path)
    inner = path.parent / scanner.folder
    raw, numbers = _read_series(inner if inner.is_dir() else path.parent, options, scanner)
    if scanner.prefix[-1:].isdecimal() and numbers[0] > scanner.count:
        numbers = numbers % 10 ** (len(str(numbers[0])) - len(re.sub(r".*?0*(\d*)$", r"\1", scanner.prefix)))
    places = numbers - min(scanner.first_number, numbers[0])
    if options.angles is not None:
        raw = _by_own_numbers(raw, numbers)
    elif numbers.size != scanner.count or np.ptp(numbers) >= scanner.count:
        if places[-1] > scanner.count:
            raise InputError(
                f"{path.name} describes {scanner.count} projections, but there are {numbers.size}, numbered "
                f"{numbers[0]} to {numbers[-1]}. Move the extra files away, or type the angles (--angles)."
            )
        expected = np.arange(scanner.count) + numbers[0] - places[0]
        raw = replace(raw, places=places, warnings=_gap_warning(numbers, expected))
    warnings = raw.warnings
    if scanner.n_bins not in (None, raw.data.shape[2]):
        warnings += (
            f"{path.name} describes {scanner.n_bins:g} detector columns, and the images have {raw.data.shape[2]}. "
            "If they were binned, type the true pitch (--pitch).",
        )
    more = dict(scanner.more)
    if not 0 <= (more.get("central_row") or 0) < raw.data.shape[1]:
        warnings += (f"The optical axis, line {more.pop('central_row'):g}, is off the images; their middle is used.",)
    return replace(
        raw,
        name=scanner.prefix.strip("_") or path.stem,
        path=path,
        angle_steps_deg=scanner.steps_deg,
        pitch_mm=scanner.pitch_mm,
        source_origin_mm=scanner.distances_mm[0],
        source_detector_mm=scanner.distances_mm[1],
        values="intensities",
        notes=(str(scanner), *raw.notes),
        warnings=warnings,
        **more,
    )


def read(folder: Path, options: ScanOptions) -> RawScan:
    metadata = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and is_scanner_file(path)]
    if len({str(read_scanner_file(path)) for path in metadata}) > 1:
        names = ", ".join(path.name for path in metadata)
        raise InputError(f"{folder.name} has several metadata files that disagree ({names}). Open one of them instead.")
    if metadata:
        return read_with_metadata(metadata[0], options)
    return _by_own_numbers(*_read_series(folder, options, None))
