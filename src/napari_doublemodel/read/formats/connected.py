"""SkyScan's connected scans: parts NAME~00, NAME~01 and so on, one above the other, and a main log NAME."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.formats.with_settings import read_one
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.read.scanners import read_scanner_file, scanner_files_in
from napari_doublemodel.read.scanners.base import ScannerFile
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

_PART = re.compile(r"(.*)~(\d+)")
# The views show the direction if they differ by less than this share of what the other direction leaves.
_CLEARLY = 0.7
_VIEWS = 3
_LEAST_ROWS = 3


def _part_logs(folder: Path, name: str) -> dict[int, Path]:
    named = ((_PART.fullmatch(path.stem), path) for path in scanner_files_in(folder))
    return {int(part[2]): path for part, path in named if part and part[1].lower() == name.lower()}


def _shadows(raw: RawScan) -> F64:
    views = np.concatenate([raw.data[k : k + 1, :, :] for k in np.arange(_VIEWS) * raw.data.shape[0] // _VIEWS])
    return np.asarray(-np.log(np.maximum(views, 1, dtype=np.float32)), np.float64)


def _later_parts_lie_lower(logs: list[Path], step_mm: float, wishes: Wishes) -> bool:
    """As the overlap of the first two parts' views shows. Otherwise, a stage that rises shows lower parts."""
    with suppress(InputError):
        first, second = (read_one(path, wishes) for path in logs[:2])
        scanner = read_scanner_file(logs[0])
        origin_mm, detector_mm = scanner.distances_mm
        rows = round(abs(step_mm) * detector_mm / (origin_mm * scanner.pitch_mm or np.inf))
        if first.data.shape == second.data.shape and 0 < rows <= first.data.shape[1] - _LEAST_ROWS:
            one, two = _shadows(first), _shadows(second)
            if_lower, if_higher = np.std(one[:, rows:] - two[:, :-rows]), np.std(two[:, rows:] - one[:, :-rows])
            if min(if_lower, if_higher) < _CLEARLY * max(if_lower, if_higher):
                return bool(if_lower < if_higher)
    return step_mm > 0


def _tops_mm(logs: dict[int, Path], wishes: Wishes) -> dict[int, float]:
    """How far each part lies below the highest. It is empty if the logs do not say."""
    heights = {number: read_scanner_file(path).height_mm for number, path in sorted(logs.items())}
    known = {number: height for number, height in heights.items() if height is not None}
    if len(known) < 2:
        return {}
    first, second, *_ = known
    step_mm = known[second] - known[first]
    way = np.sign(step_mm) * (1 if _later_parts_lie_lower([logs[first], logs[second]], step_mm, wishes) else -1)
    return {
        number: float(way * height - min(way * each for each in known.values())) for number, height in known.items()
    }


def _read_part(path: Path, scanner: ScannerFile, name: str, number: int, wishes: Wishes) -> RawScan:
    raw = read_one(path, wishes)
    logs = _part_logs(path.parent, name) | {number: path}
    if (main := path.with_name(f"{name}{path.suffix}")).is_file():
        logs.setdefault(0, main)  # it is a copy of the first part's
    top_mm = _tops_mm(logs, wishes).get(number, 0.0)
    note = (
        f"This is part {number + 1} of {scanner.n_parts} of a connected scan. By the logs, it lies {top_mm:.4g} mm "
        "below the highest part that is here. For the whole sample, open the folder or the main log."
    )
    return replace(raw, top_mm=top_mm, notes=(note, *raw.notes))


def name_of_whole(scanner: ScannerFile) -> str | None:
    """For a part of a connected scan, and for its main log."""
    part = _PART.fullmatch(scanner.prefix)
    return part[1] if part and scanner.n_parts > 1 else None


def read_whole(path: Path, scanner: ScannerFile, wishes: Wishes) -> RawScan:
    """`path` is the folder or the main log. A slice is taken from the middle part."""
    folder = path if path.is_dir() else path.parent
    name = name_of_whole(scanner) or ""
    logs = _part_logs(folder, name)
    if missing := [f"{name}~{number:02}" for number in range(scanner.n_parts) if number not in logs]:
        raise InputError(
            f"{name} is a connected scan of {scanner.n_parts} parts, and the log of {', '.join(missing)} is missing. "
            "Copy all the parts into one folder. For one part alone, open its own log."
        )
    parts = tuple(logs[number] for number in range(scanner.n_parts))
    middle = read(parts[len(parts) // 2], wishes)
    note = (
        f"This is a connected scan: {len(parts)} parts of one sample, one above the other. A volume joins them all. A "
        f"slice is from the middle part, {middle.name}, and so are these notes. For another, open its own log."
    )
    heights_mm = [height for each in parts if (height := read_scanner_file(each).height_mm) is not None]
    origin_mm, detector_mm = scanner.distances_mm
    seen_mm = middle.data.shape[1] * scanner.pitch_mm * origin_mm / (detector_mm or np.inf)
    middle = replace(
        middle, stack_heights=float(np.ptp(heights_mm)) / seen_mm if heights_mm and seen_mm else len(parts) - 1
    )
    return replace(middle, name=name.strip("_"), path=path, parts=parts, notes=(note, *middle.notes[1:]))


def read(path: Path, wishes: Wishes) -> RawScan:
    """From any scanner's file. Only a connected scan's is more than `read_one` gives."""
    scanner = read_scanner_file(path)
    if (name := name_of_whole(scanner)) is None:
        return read_one(path, wishes)
    if part := _PART.fullmatch(path.stem):
        return _read_part(path, scanner, name, int(part[2]), wishes)
    if wishes.dataset is not None:
        parts = {each.stem: each for each in _part_logs(path.parent, name).values()}
        return read(parts[str(pick(path, "part", [], wishes.dataset, "dataset", list(parts)))], wishes)
    return read_whole(path, scanner, wishes)
