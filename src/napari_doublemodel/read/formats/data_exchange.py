"""Data Exchange: /exchange/data with data_white, data_dark and theta."""

from pathlib import Path

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.hdf5_items import (
    Items,
    attribute,
    dataset,
    energy_kev,
    first_length_mm,
    length_mm,
    number,
    text,
)
from napari_doublemodel.read.lazy import Hdf5Array, splits_by_row
from napari_doublemodel.read.others import helical
from napari_doublemodel.read.text import angle_unit
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan, Sliceable

_ACQUISITION = "/process/acquisition"
# From the sample to the detector, under the names that beamlines have given it.
_DISTANCES = (
    "sample/detector_distance",
    "detector/distance",
    "camera_motor_stack/setup/camera_distance",
    "detector_motor_stack/setup/z",
)


def _frames(path: Path, items: Items, name: str) -> Sliceable | None:
    if name not in items or not (item := dataset(path, items, name)).size:
        return None
    if item.ndim == 2:
        return np.asarray(item)[None]
    return Hdf5Array(path, name, item.shape, swapped=attribute(item, "axes").startswith("y"))


def _references(path: Path, items: Items, kind: str, shape: tuple[int, ...], notes: list[str]) -> Sliceable | None:
    """A scan that took none has one empty frame, and a value in their place."""
    frames = _frames(path, items, f"/exchange/data_{'white' if kind == 'flat' else kind}")
    value = number(items, f"{_ACQUISITION}/{kind}_fields/{kind}_field_value")
    if not value or (frames is not None and np.any(frames[:1, :, :])):
        return frames
    notes.append(f"The {kind}s are empty, so {kind}_field_value, {value:g}, is used.")
    n_rows = 1 if len(shape) == 2 else shape[1]
    return np.full((1, n_rows, shape[-1]), value, np.float32)


def read(path: Path, items: Items, wishes: Wishes) -> RawScan:
    """The scan in an open file that has /exchange/data."""
    item = dataset(path, items, "/exchange/data")
    if item.ndim not in (2, 3, 4):
        raise InputError(f"/exchange/data in {path.name} has shape {item.shape}. A scan has two or three axes.")
    axes = attribute(item, "axes")
    data = Hdf5Array(path, "/exchange/data", item.shape, swapped=axes.startswith("y") and item.ndim == 3)
    shape = data.shape[-3:]  # of one frame
    notes = ["The file was read as Data Exchange."]
    warnings = []
    if "/exchange/theta" in items:
        theta = dataset(path, items, "/exchange/theta")
        angles = np.asarray(theta)
        unit = angle_unit(attribute(theta, "units"))
        unit = unit or (None if np.ptp(angles) <= 6.45 else "deg")
    elif step_deg := number(items, f"{_ACQUISITION}/rotation/rotation_step"):
        first_deg = number(items, f"{_ACQUISITION}/rotation/rotation_start") or 0.0
        angles = first_deg + step_deg * np.arange(shape[0])
        unit = "deg"
        notes.append("The file has no theta, so the angles are from rotation_start and rotation_step.")
    else:
        angles = np.linspace(0, 180, shape[0])
        unit = "deg"
        if not wishes.has_angles:
            warnings.append("The file has no theta, so the angles are spread from 0 to 180°. Check them.")
    if "helical" in (kind := text(items, f"{_ACQUISITION}/scan_type")).lower():
        raise helical(path, f"its scan_type is {kind}")
    instrument = "/measurement/instrument"
    optics = (f"{instrument}/{group}/resolution" for group in ("detection_system/objective", "objective"))
    resolution_mm = next(filter(None, (length_mm(items, name, notes, "um") for name in optics)), None)
    detector = f"{instrument}/detector"
    if turned := number(items, f"{instrument}/detection_system/objective/camera_rotation"):
        notes.append(f"The camera's rotation, {turned:g}, is ignored; in 3D the axis's tilt is found from the data.")
    return RawScan(
        path.stem,
        data,
        ordered=bool(axes) or angles.size == shape[0],
        path=path,
        angles=angles,
        angle_unit=unit,
        pitch_mm=length_mm(items, f"{detector}/actual_pixel_size_x", notes) or resolution_mm,
        row_pitch_mm=length_mm(items, f"{detector}/actual_pixel_size_y", notes),
        energy_kev=energy_kev(items, f"{instrument}/monochromator/energy"),
        propagation_mm=first_length_mm(items, *(f"{instrument}/{name}" for name in _DISTANCES), usual_unit="mm"),
        projections=True,
        flats=_references(path, items, "flat", shape, notes),
        darks=_references(path, items, "dark", shape, notes),
        whole_views=item.ndim == 3 and not splits_by_row(item, 0 if data.swapped else 1),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
