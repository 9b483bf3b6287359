"""How scans and results travel on napari layers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.records import Result, display_limits
from napari_doublemodel.read.lazy import COLOUR_NOTE, as_grey, is_colour
from napari_doublemodel.scan.raw import RawScan, Sliceable, raw_from

LayerData = tuple[Any, dict[str, Any], str]
KEY = "doublemodel"
_MOST_DAMAGED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Tag:
    """What a layer's metadata holds under `KEY`. A layer with no `raw` is only a picture."""

    raw: RawScan | None = None
    result: Result | None = None

    def __deepcopy__(self, memo: object) -> "Tag":
        return self


def tag_of(layer: Layer) -> Tag | None:
    """Our tag on a layer, or None for a layer of somebody else."""
    tag = layer.metadata.get(KEY)
    return tag if isinstance(tag, Tag) else None


class LazyStack:
    """A stack that napari reads one plane at a time."""

    ndim = 3

    def __init__(self, planes: Sliceable, dtype: np.dtype[Any]) -> None:
        self._planes = planes
        self.shape = tuple(planes.shape)
        self.dtype = dtype.newbyteorder("=")
        self.size = int(np.prod(self.shape))

    def __getitem__(self, key: Any) -> Array:
        keys = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * 3)[:3]
        first = range(self.shape[0])[keys[0]]
        if isinstance(first, range):
            planes = np.asarray(self._planes[first.start : first.stop : first.step, :, :], self.dtype)
            return np.asarray(planes[:, keys[1], keys[2]])
        try:
            plane = np.asarray(self._planes[first : first + 1, :, :], self.dtype)[0]
        except InputError:  # a damaged view shows as blank, and a run names it
            plane = np.zeros(self.shape[1:], self.dtype)
        return np.asarray(plane[keys[1], keys[2]])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)


def _first_view(data: Sliceable) -> Array:
    """The first that can be read. The user must be able to open a scan to leave a damaged view out."""
    for view in range(min(data.shape[0], _MOST_DAMAGED) - 1):
        with suppress(InputError):
            return np.asarray(data[view : view + 1, :, :][0])
    return np.asarray(data[:1, :, :][0])


def scan_layer(raw: RawScan) -> LayerData:
    """A sinogram as it is, or projections as a stack that stays on disk."""
    shape = raw.data.shape
    if len(shape) not in (2, 3) or 0 in shape or (len(shape) == 3 and shape[2] <= 4):
        raise InputError(f"{raw.name} has shape {shape}. A scan is a grey 2D sinogram or a 3D stack of views.")
    picture = np.asarray(raw.data[:, :]) if len(shape) == 2 else _first_view(raw.data)
    if picture.dtype.kind not in "fiu":
        raise InputError(f"{raw.name} holds values of type {picture.dtype}, not real numbers. Open the measured data.")
    raw = replace(raw, data=picture) if len(shape) == 2 else raw
    known = ("angles", "angle_unit", "angle_steps_deg", "pitch_mm", "source_origin_mm", "source_detector_mm")
    geometry = {name: value for name in known if (value := getattr(raw, name)) is not None}
    arguments = {"name": raw.name, "metadata": {KEY: Tag(raw), "geometry": geometry}, "multiscale": False, "rgb": False}
    arguments["contrast_limits"] = display_limits(np.nan_to_num(picture.astype(np.float32), posinf=0, neginf=0))
    if len(shape) == 2:
        arguments["scale"] = (shape[1] / shape[0], 1)  # a square, or few views would fill only a strip of the canvas
    return picture if len(shape) == 2 else LazyStack(raw.data, picture.dtype), arguments, "image"


def raw_of(layer: Layer) -> RawScan:
    """The scan that an Image layer stands for."""
    tag = tag_of(layer)
    data = layer.data[0] if layer.multiscale else layer.data
    if getattr(layer, "rgb", False):
        picture = np.asarray(data)
        return RawScan(layer.name, as_grey(picture), notes=(COLOUR_NOTE,) if is_colour(picture) else ())
    if tag is None or tag.raw is None:
        return RawScan(layer.name, data)
    if tag.result is not None or isinstance(data, LazyStack) or data is tag.raw.data:
        return tag.raw
    return replace(tag.raw, data=data, prepared=None)  # the user has replaced the values


def kept_layer(result: Result) -> LayerData:
    """A result as one layer, from which the dock can bring back the rest."""
    arguments = {
        "name": f"{result.scan.name}, alpha {result.alpha:.3g}" if result.alpha else f"{result.scan.name}, FBP",
        "contrast_limits": display_limits(result.reconstruction),
        "metadata": {KEY: Tag(raw_from(result.scan), result)},
    }
    return result.reconstruction, arguments, "image"
