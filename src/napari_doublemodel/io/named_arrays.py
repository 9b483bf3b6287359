"""Finding the sinogram, its angles and its geometry among a file's named arrays."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.io.angle_list import ANGLE_NAME
from napari_doublemodel.io.text import angle_unit, mm_per
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan

_SINOGRAM = re.compile(r"sino|proj|^m$", re.IGNORECASE)
_OTHER = re.compile(r"rec(on|$|_)|fbp|truth|phantom|seg|mask|flat|white|dark|^a$", re.IGNORECASE)
_LENGTHS = {
    "pitch_mm": ("pixelsizepost", "pixelsize", "pitch", "detectorpitch", "detectorpixelsize"),
    "source_origin_mm": ("distancesourceorigin", "sourceorigin", "sod", "dso"),
    "source_detector_mm": ("distancesourcedetector", "sourcedetector", "sdd", "dsd"),
}


def _leaf(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _shape(value: Any) -> tuple[int, ...]:
    numeric = not isinstance(value, np.ndarray) or value.dtype.kind in "fiuc"
    return tuple(getattr(value, "shape", ())) if numeric else ()


def pick(path: Path, what: str, names: list[str], asked: str | None, option: str, every: list[str]) -> str | None:
    """The name that the user asked for, or the only candidate."""
    flag = ScanOptions.extra(option, "flag")
    if asked is not None:
        found = [name for name in every if name.strip("/") == asked.strip("/")] or [
            n for n in every if _leaf(n) == asked
        ]
        if len(found) != 1:
            raise InputError(f"{path.name} has no {what} called {asked!r}. Set {flag} to one of: {', '.join(every)}.")
        return found[0]
    if len(names) > 1:
        raise AmbiguousError(
            f"{path.name} has several that could be the {what}: {', '.join(names)}. Choose one with {flag}, "
            "or open it with the dock's Open scan button.",
            option,
            names,
        )
    return names[0] if names else None


def find_scan(path: Path, arrays: Mapping[str, Any], options: ScanOptions) -> RawScan:
    tables = [name for name, value in arrays.items() if len(_shape(value)) in (2, 3) and sorted(_shape(value))[-2] > 1]
    lists = [
        name
        for name, value in arrays.items()
        if isinstance(value, np.ndarray) and 1 < max(_shape(value), default=0) == value.size
    ]
    angle_lists = [name for name in lists if ANGLE_NAME.search(_leaf(name))]

    def fitting(table: str, among: list[str]) -> list[str]:
        return [name for name in among if arrays[name].size in _shape(arrays[table])[:2]]

    likely = [name for name in tables if not _OTHER.search(_leaf(name))]
    likely = [name for name in likely if _SINOGRAM.search(_leaf(name))] or likely
    likely = [name for name in likely if fitting(name, angle_lists or lists)] or likely
    name = pick(path, "sinogram", likely, options.dataset, "dataset", tables)
    if name is None:
        holds = (
            ", ".join(f"{key} {_shape(value) or ''}".strip() for key, value in list(arrays.items())[:8]) or "nothing"
        )
        raise InputError(
            f"{path.name} has no sinogram; it holds {holds}. Open the measured data, or name an array with --dataset."
        )
    # Fields of the sinogram's own struct come first.
    home = re.split(r"[./]", name.lstrip("/"))[0]
    own = {key: value for key, value in arrays.items() if re.split(r"[./]", key.lstrip("/"))[0] == home}
    monotone = [
        each for each in fitting(name, lists) if abs(np.sign(np.diff(arrays[each].ravel().astype(float))).mean()) == 1
    ]
    candidates = fitting(name, angle_lists) or angle_lists or monotone
    candidates = [each for each in candidates if each in own] or candidates
    typed = options.angles is not None
    angles = (
        None
        if typed and len(candidates) > 1
        else pick(path, "list of angles", candidates, options.angles_dataset, "angles_dataset", lists)
    )

    fields = {_leaf(key).lower().replace("_", ""): value for key, value in {**arrays, **own}.items()}
    lengths, notes = _lengths(path, fields)
    helsinki = "distancesourceorigin" in fields
    picked = f"The sinogram is '{name}' {_shape(arrays[name])}" + (
        f" and the angles are '{angles}'." if angles else "."
    )
    data = arrays[name]
    cone = len(data.shape) == 3 and str(fields.get("type", "")).lower() == "3d"
    return RawScan(
        path.stem,
        data.transpose(1, 2, 0) if cone else data,  # HelTomo keeps [column, view, row]
        ordered=cone or (helsinki and angles is not None and arrays[angles].size == data.shape[0]),
        path=path,
        angles=None if angles is None else arrays[angles].ravel(),
        angle_unit=angle_unit(_leaf(angles or ""))
        or (
            "deg"
            if helsinki and _leaf(angles or "") == "angles" and _not_radians(arrays[angles or ""], fields)
            else None
        ),
        pitch_mm=lengths.get("pitch_mm"),
        source_origin_mm=lengths.get("source_origin_mm"),
        source_detector_mm=lengths.get("source_detector_mm"),
        projections=cone,
        values="line-integrals" if "projectname" in fields else None,
        likely_values="line-integrals" if _SINOGRAM.search(_leaf(name)) else None,
        notes=(picked, *notes),
    )


def _not_radians(angles: Any, fields: Mapping[str, Any]) -> bool:
    """FIPS files are in degrees, but people reuse their keys."""
    return "projectname" in fields or not np.ptp(angles) <= 6.45


def _lengths(path: Path, fields: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    lengths, read = {}, []
    for name, keys in _LENGTHS.items():
        key = next((key for key in keys if key in fields and np.size(fields[key]) == 1), None)
        if key is None:
            continue
        unit = str(fields.get("pixelsizeunit" if name == "pitch_mm" else "distanceunit", "mm"))
        scale, value = mm_per(unit), np.ravel(fields[key])[0]
        if scale is None or not np.issubdtype(type(value), np.number):
            raise InputError(f"In {path.name}, {key} is '{value} {unit}', which is not a length. Correct it.")
        lengths[name] = float(value) * scale
        read.append(f"{key} = {lengths[name]:g} mm")
    return lengths, [f"From the file: {', '.join(read)}."] if read else []
