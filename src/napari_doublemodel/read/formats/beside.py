"""What lies beside a scan that is one image file: its flats and darks, and for 2DeteCT its settings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.read.formats.with_settings import with_settings
from napari_doublemodel.read.lazy import ImageFrames
from napari_doublemodel.read.references import frames_of, passed_over_warning, shape_if_readable
from napari_doublemodel.read.scanners import is_scanner_file, read_scanner_file
from napari_doublemodel.read.series import DARK, FLAT, images_in
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

# A flat is this scan's for sure if the scan's air reads between these multiples of it.
_AIR_OVER_FLAT = (0.7, 1.2)
_MOST_LEVELS_UP = 3


def _fitting(paths: list[Path], raw: RawScan) -> list[Path]:
    """A sinogram's references are some lines as wide as it is. A stack's are images like its views."""
    shape = raw.data.shape
    shapes = {path: shape_if_readable(path) for path in paths}
    if len(shape) == 2:
        return [path for path, own in shapes.items() if own and own[1] == shape[1]]
    return [path for path, own in shapes.items() if own == shape[1:]]


def _frames(paths: list[Path], raw: RawScan) -> ImageFrames | np.ndarray:
    if len(raw.data.shape) == 3:
        return frames_of(paths, (raw.data.shape[1], raw.data.shape[2]))
    lines = [frames_of([path], shape_if_readable(path) or (1, 1))[:, :, :] for path in paths]
    return np.concatenate([each.reshape(-1, 1, raw.data.shape[1]) for each in lines])


def _are_its_own(flats: list[Path], raw: RawScan) -> bool:
    """Whole counts, whose air is as bright as the flats. Corrected views and line integrals are neither."""
    some = np.asarray(raw.data[:, :] if len(raw.data.shape) == 2 else raw.data[:1, :, :])
    flat = _frames(flats[:1], raw)[:1, :, :]
    ratio = np.percentile(some, 99) / max(float(np.percentile(flat, 99)), 1e-30)
    return some.dtype.kind in "iu" and bool(_AIR_OVER_FLAT[0] < ratio < _AIR_OVER_FLAT[1])


def _with_references(raw: RawScan, path: Path) -> RawScan:
    others = [each for each in images_in(path.parent) if each != path]
    kinds = {"flats": FLAT, "darks": DARK}
    named = {what: [each for each in others if kind.search(each.stem.lower())] for what, kind in kinds.items()}
    found = {what: _fitting(paths, raw) for what, paths in named.items()}
    is_the_only_scan = len(others) == sum(map(len, named.values()))
    if not (is_the_only_scan and found["flats"] and _are_its_own(found["flats"], raw)):
        warnings = (passed_over_warning(what, paths[0].name) for what, paths in found.items() if paths)
        return replace(raw, warnings=(*raw.warnings, *warnings))
    notes = (f"The {what} are {' and '.join(each.name for each in paths)}." for what, paths in found.items() if paths)
    darks = _frames(found["darks"], raw) if found["darks"] else None
    return replace(raw, flats=_frames(found["flats"], raw), darks=darks, ordered=True, notes=(*raw.notes, *notes))


def _settings_of_2detect(path: Path) -> Path | None:
    """Its slices lie in folders such as slice00001/mode1, and Mode1_settings.csv serves all of that mode."""
    mode = re.fullmatch(r"mode(\d)", path.parent.name.lower())
    for folder in path.parents[: _MOST_LEVELS_UP if mode else 1]:
        files = sorted(folder.glob(f"[Mm]ode{mode[1] if mode else '?'}_settings.csv"))
        if len(files) == 1 and is_scanner_file(files[0]):
            return files[0]
    return None


def with_what_lies_beside(raw: RawScan, path: Path, wishes: Wishes) -> RawScan:
    """What is not sure to be the scan's own is only named."""
    if len(raw.data.shape) not in (2, 3) or FLAT.search(path.stem.lower()) or DARK.search(path.stem.lower()):
        return raw
    raw = _with_references(raw, path)
    if path.stem.lower() == "sinogram" and len(raw.data.shape) == 2 and (settings := _settings_of_2detect(path)):
        numbers = np.arange(raw.data.shape[0])
        return with_settings(replace(raw, ordered=True), numbers, read_scanner_file(settings), settings, wishes)
    return raw
