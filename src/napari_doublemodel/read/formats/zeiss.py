"""Zeiss (Xradia) .txrm: an OLE compound file with one stream for each view and each setting."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.ndimage import shift

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.compound import CompoundFile, Stream
from napari_doublemodel.read.others import helical
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.orientation import Flips
from napari_doublemodel.scan.raw import RawScan

_PIXEL_TYPES = {5: "<u2", 10: "<f4"}
_VIEWS_PER_STORAGE = 100


def _values(file: Any, name: str, kind: str = "<f4") -> Array:
    return np.frombuffer(file.openstream(name).read(), kind) if file.exists(name) else np.zeros(0, kind)


def _kind(n_bytes: int, shape: tuple[int, ...]) -> np.dtype[Any]:
    """An image's type of pixel follows from its length."""
    return np.dtype(_PIXEL_TYPES[5 if n_bytes == 2 * math.prod(shape) else 10])


def _image(file: Any, name: str, shape: tuple[int, ...]) -> F32:
    return _values(file, name, _kind(file.get_size(name), shape).str).reshape(shape).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Views:
    """Divided by the reference, which belongs to the detector, and only then moved by the shifts."""

    path: Path
    shape: tuple[int, ...]
    streams: tuple[Stream | None, ...]
    reference: F32 | None
    shifts: Array
    """[view, (down, across)]."""

    @property
    def files(self) -> list[Path]:
        return [self.path]

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        with self.path.open("rb") as file:
            return np.stack([self._rows(file, view, key[1])[:, key[2]] for view in range(self.shape[0])[key[0]]])

    def _measured(self, file: BinaryIO, view: int, rows: slice) -> F32:
        if (stream := self.streams[view]) is not None:
            kind = _kind(stream.size, self.shape[1:])
            start, stop = (row * self.shape[2] * kind.itemsize for row in (rows.start, rows.stop))
            if len(data := stream.read(file, start, stop)) == stop - start:
                return np.frombuffer(data, kind).reshape(-1, self.shape[2]).astype(np.float32)
        raise InputError(f"{self.path.name} lacks view {view + 1}; it may be truncated. Copy it again.")

    def _rows(self, file: BinaryIO, view: int, rows: slice) -> Array:
        (first, last, step) = rows.indices(self.shape[1])
        moves = self.shifts[view]
        extra_rows = math.ceil(abs(moves[0])) + 1 if moves.any() else 0
        near = slice(max(0, first - extra_rows), min(last + extra_rows, self.shape[1]))
        part: Array = self._measured(file, view, near)
        if self.reference is not None:
            part = part / np.where(self.reference[near] > 0, self.reference[near], np.nan)
        if moves.any():
            part = shift(part, moves, order=1, mode="nearest")
        return part[first - near.start : last - near.start : step]


def _reference(file: Any, shape: tuple[int, ...], notes: list[str]) -> F32 | None:
    several = ["/".join(name) for name in file.listdir() if name[0] == "MultiReferenceData" and name[1][5:].isdecimal()]
    names = several or list(filter(file.exists, ["ReferenceData/Image"]))
    if not names:
        notes.append("The file has no reference image.")
        return None
    which = f"mean of the {len(names)} reference images" if names[1:] else "reference image"
    notes.append(f"The views were divided by the {which}.")
    return np.asarray(np.mean([_image(file, name, shape) for name in names], axis=0), np.float32)


def read(path: Path, wishes: Wishes) -> RawScan:
    """The views, which stay on disk, and the geometry."""
    with CompoundFile(str(path)) as file:
        count, height, width, kind = (
            int(_values(file, f"ImageInfo/{name}", "<i4")[0])
            for name in ("NoOfImages", "ImageHeight", "ImageWidth", "DataType")
        )
        if kind not in _PIXEL_TYPES:
            raise InputError(f"{path.name} has pixels of Zeiss's type {kind}, which is not read. Export TIFF files.")
        # A scan that was stopped early has fewer views than were planned.
        count = min([count, *_values(file, "ImageInfo/ImagesTaken", "<i4")[:1].tolist()]) or count
        notes = [f"The file was read as Zeiss TXRM: {count} views."]
        reference = _reference(file, (height, width), notes) if wishes.flat_field else None
        shifts = np.zeros((count, 2))
        for axis, name in enumerate("YX"):
            moves = _values(file, f"Alignment/{name}-Shifts")[:count]
            shifts[: moves.size, axis] = moves
        if shifts.any():
            notes.append(f"Each view was moved by its recorded shift, of up to {np.abs(shifts).max():.2g} px.")
        pixel_mm = float(_values(file, "ImageInfo/PixelSize")[0]) / 1000
        heights_mm = _values(file, "ImageInfo/YPosition")[:count] / 1000
        if heights_mm.size > 2 and abs(heights_mm[-1] - heights_mm[0]) > 0.1 * height * pixel_mm:
            raise helical(path, f"the sample rises by {np.ptp(heights_mm):.3g} mm")
        source_mm, beyond_mm = (
            abs(float(np.append(_values(file, f"ImageInfo/{name}toRADistance"), 0)[0])) for name in "SD"
        )
        if (centre := _values(file, "ReconSettings/CenterShift")).any():
            notes.append(f"CenterShift ({centre[0]:g}) is ignored; the axis is found from the data.")
        angles = _values(file, "ImageInfo/Angles")[:count]
        names = (f"ImageData{view // _VIEWS_PER_STORAGE + 1}/Image{view + 1}" for view in range(count))
        streams = tuple(file.stream(name) if file.exists(name) else None for name in names)
    # A microscope with a zone plate has no such distances, and records 0 or 1 for both.
    cone = source_mm not in (0, 1) or beyond_mm not in (0, 1)
    return RawScan(
        path.stem,
        _Views(path, (count, height, width), streams, reference, shifts),
        ordered=True,
        path=path,
        angles=angles,
        angle_unit="deg",
        likely_reversed=True if cone else None,
        pitch_mm=(pixel_mm * (source_mm + beyond_mm) / source_mm if cone else pixel_mm) or None,
        source_origin_mm=source_mm if cone else None,
        source_detector_mm=source_mm + beyond_mm if cone else None,
        stored_as=Flips(upside_down=True),
        projections=True,
        values="intensities",
        white_level=None if reference is None else 1.0,
        notes=tuple(notes),
    )
