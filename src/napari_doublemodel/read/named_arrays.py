"""Finding the sinogram, its angles and its geometry among a file's named arrays."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.read.angle_list import ANGLE_NAME
from napari_doublemodel.read.text import angle_unit, mm_per
from napari_doublemodel.read.wishes import Wishes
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


def _view_counts(table: Any) -> tuple[int, ...]:
    """The lengths of the axes that the views may lie along."""
    shape = _shape(table)
    return shape[1:3] if len(shape) == 4 else shape[:2]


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
            f"{path.name} has several arrays that could be the {what}: {', '.join(names)}. Choose one with "
            f"{flag}, or open it with the dock's Open scan button.",
            option,
            names,
        )
    return names[0] if names else None


def _struct(name: str) -> str:
    return re.split(r"[./]", name.lstrip("/"))[0]


def _lists(arrays: Mapping[str, Any]) -> list[str]:
    loaded = {name: value for name, value in arrays.items() if isinstance(value, np.ndarray)}
    return [name for name, value in loaded.items() if 1 < max(_shape(value), default=0) == value.size]


def _angle_candidates(arrays: Mapping[str, Any], table: str) -> list[str]:
    """Lists named like angles, or else rising or falling ones; those that fit the table come first."""
    named = [name for name in _lists(arrays) if ANGLE_NAME.search(_leaf(name))]
    fitting = [name for name in _lists(arrays) if arrays[name].size in _view_counts(arrays[table])]
    monotone = [name for name in fitting if abs(np.sign(np.diff(arrays[name].ravel().astype(float))).mean()) == 1]
    found = [name for name in named if name in fitting] or named or monotone
    return [name for name in found if _struct(name) == _struct(table)] or found


def _find_sinogram(path: Path, arrays: Mapping[str, Any], asked: str | None) -> str:
    tables = [
        name for name, value in arrays.items() if len(_shape(value)) in (2, 3, 4) and sorted(_shape(value))[-2] > 1
    ]

    def has_angles(table: str) -> bool:
        return any(arrays[name].size in _view_counts(arrays[table]) for name in _angle_candidates(arrays, table))

    likely = [name for name in tables if not _OTHER.search(_leaf(name))]
    likely = [name for name in likely if _SINOGRAM.search(_leaf(name))] or likely
    name = pick(path, "sinogram", list(filter(has_angles, likely)) or likely, asked, "dataset", tables)
    if name is None:
        holds = ", ".join(f"{key} {_shape(value) or ''}".strip() for key, value in list(arrays.items())[:8])
        raise InputError(
            f"{path.name} has no sinogram; it holds {holds or 'nothing'}. "
            "Open the measured data, or name an array (--dataset)."
        )
    return name


def find_scan(path: Path, arrays: Mapping[str, Any], wishes: Wishes) -> RawScan:
    """The scan among arrays and values, whose names have dots or slashes between their groups."""
    name = _find_sinogram(path, arrays, wishes.dataset)
    candidates = [] if wishes.has_angles else _angle_candidates(arrays, name)
    angles_name = pick(path, "list of angles", candidates, wishes.angles_dataset, "angles_dataset", _lists(arrays))
    data = arrays[name]
    angles = None if angles_name is None else arrays[angles_name].ravel()
    # Fields of the sinogram's own struct win over any others of the same name.
    ranked = sorted(arrays, key=lambda key: _struct(key) == _struct(name))
    fields = {_leaf(key).lower().replace("_", ""): arrays[key] for key in ranked}
    lengths, notes = _lengths(path, fields)
    fips = "distancesourceorigin" in fields
    heltomo = "projectname" in fields
    # FIPS angles are in degrees, but people reuse the flat keys for radians.
    in_degrees = angles is not None and (heltomo or (fips and np.ptp(angles) > 6.45))
    cone = len(data.shape) == 3 and str(fields.get("type", "")).lower() == "3d"
    picked = f" and the angles are '{angles_name}'" if angles_name else ""
    return RawScan(
        path.stem,
        data.transpose(1, 2, 0) if cone else data,  # HelTomo keeps [column, view, row]
        ordered=cone or (fips and angles is not None and angles.size == data.shape[0]),
        path=path,
        angles=angles,
        angle_unit=angle_unit(_leaf(angles_name or "")) or ("deg" if in_degrees else None),
        pitch_mm=lengths.get("pitch_mm"),
        source_origin_mm=lengths.get("source_origin_mm"),
        source_detector_mm=lengths.get("source_detector_mm"),
        projections=cone,
        values="line-integrals" if heltomo else None,
        likely_values="line-integrals" if _SINOGRAM.search(_leaf(name)) else None,
        notes=(f"The sinogram is '{name}' {_shape(data)}{picked}.", *notes),
    )


def _lengths(path: Path, fields: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    lengths = {}
    read = []
    for name, keys in _LENGTHS.items():
        key = next((key for key in keys if key in fields and np.size(fields[key]) == 1), None)
        if key is None:
            continue
        unit = str(fields.get("pixelsizeunit" if name == "pitch_mm" else "distanceunit", "mm"))
        unit = "mm" if unit.lower() in ("nan", "", "[]") else unit  # HelTomo turns the text into a number
        scale = mm_per(unit)
        value = np.ravel(fields[key])[0]
        if scale is None or not np.issubdtype(type(value), np.number):
            raise InputError(f"In {path.name}, {key} is '{value} {unit}', which is not a length. Correct it.")
        lengths[name] = float(value) * scale
        read.append(f"{key} = {lengths[name]:g} mm")
    return lengths, [f"From the file: {', '.join(read)}."] if read else []
