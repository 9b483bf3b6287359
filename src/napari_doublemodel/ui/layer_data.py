"""How scans and results travel on napari layers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.controllers import TOLERANCE
from napari_doublemodel.choose.records import Result, display_limits
from napari_doublemodel.choose.settings import SIMILARITY_LABELS, Settings
from napari_doublemodel.scan.raw import RawScan, raw_from
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.ui.curve_picture import SIDE_PX, curve_picture

LayerData = tuple[Any, dict[str, Any], str]
KEY = "doublemodel"


@dataclass(frozen=True, eq=False, repr=False)
class Tag:
    """What a layer's metadata holds under `KEY`. A layer with no `raw` is only a picture."""

    raw: RawScan | None = None
    result: Result | None = None

    def __deepcopy__(self, memo: object) -> "Tag":
        return self


def tag_of(layer: Any) -> Tag | None:
    tag = layer.metadata.get(KEY)
    return tag if isinstance(tag, Tag) else None


def band_of(settings: Settings) -> float:
    return settings.band if settings.controller == "paper" else TOLERANCE


def scan_layer(raw: RawScan, prepared: Scan | None = None) -> LayerData:
    """A 2D layer for any scan. For a stack it is only a picture: the data stays on disk."""
    shape = raw.data.shape
    if len(shape) == 2:
        data = np.asarray(raw.data[:, :])
        raw, name = replace(raw, data=data), raw.name
    elif prepared is not None:
        data, name = prepared.sinogram.copy(), f"{raw.name} (sinogram)"
    elif len(shape) == 3 and shape[2] > 4:
        data, name = np.asarray(raw.data[:1, :, :])[0], f"{raw.name} (first frame)"
    else:
        raise InputError(f"{raw.name} has shape {shape}. A scan is a grey 2D sinogram or a 3D stack of views.")
    if data.dtype.kind not in "fiu":
        raise InputError(f"{raw.name} holds values of type {data.dtype}, not real numbers. Open the measured data.")
    known = ("angles", "angle_unit", "angle_steps_deg", "pitch_mm", "source_origin_mm", "source_detector_mm")
    geometry = {name: value for name in known if (value := getattr(raw, name)) is not None}
    return data, {"name": name, "metadata": {KEY: Tag(raw), "geometry": geometry}}, "image"


def raw_of(layer: Any) -> RawScan:
    """The scan that an Image layer stands for."""
    tag = tag_of(layer)
    data = layer.data[0] if layer.multiscale else layer.data
    if tag is None or tag.raw is None:
        return RawScan(layer.name, data)
    if tag.result is not None or len(tag.raw.data.shape) == 3 or data is tag.raw.data:
        return tag.raw
    return replace(tag.raw, data=data, ready=None)  # the user has replaced the values


def curve_placing(size: int) -> dict[str, Any]:
    """Layer arguments that lay the curve's picture over a grid of `size` pixels."""
    scale = size / SIDE_PX
    return {"scale": (scale, scale), "translate": ((scale - 1) / 2,) * 2, "interpolation2d": "linear"}


def kept_layer(result: Result) -> LayerData:
    """A result as one layer, from which the dock can bring back the rest."""
    arguments = {
        "name": f"{result.scan.name}, alpha {result.alpha:.3g}",
        "contrast_limits": display_limits(result.reconstruction),
        "metadata": {KEY: Tag(raw_from(result.scan), result)},
    }
    return result.reconstruction, arguments, "image"


def result_layers(result: Result) -> list[LayerData]:
    """A saved run, for a viewer that may have no dock open."""
    label = SIMILARITY_LABELS[result.settings.similarity]
    curve = curve_picture(
        (*result.steps, *result.explored), result.steps[-1], result.target, band_of(result.settings), label
    )
    pictures: list[tuple[Any, dict[str, Any]]] = [
        (curve, {"name": "Saved curve", **curve_placing(len(result.twin))}),
        (result.disagreement, {"name": "Saved disagreement", "colormap": "inferno"}),
        (result.twin, {"name": "Saved twin", "contrast_limits": display_limits(result.reconstruction)}),
    ]
    layers = [(data, {**more, "metadata": {KEY: Tag(result=result)}}, "image") for data, more in pictures]
    return [*layers, kept_layer(result)]
