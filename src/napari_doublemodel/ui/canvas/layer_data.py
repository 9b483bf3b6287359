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
from napari_doublemodel.ui.canvas.lazy_stack import LazyStack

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
