"""The scenes of a volume: one cut with napari's slider, three linked cuts, or the 3D view."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_doublemodel.ui.canvas.scene import BORDER, GAP, Cell, Point, Scene, outline_of
from napari_doublemodel.ui.session import Cut, ShownVolume, View


def _slice_height(volume: ShownVolume) -> float:
    """In pixels. It is a binary fraction, or rounding would put the last slice beyond napari's slider."""
    return max(1, round(256 * volume.voxel[0] / volume.voxel[1])) / 256


def _shown_data(volume: ShownVolume) -> tuple[Any, str]:
    return (volume.fdk, "FDK") if volume.show_fdk and volume.fdk is not None else (volume.data, "volume")


def method_on_show(volume: ShownVolume) -> str:
    """How the voxels on the canvas were made."""
    return volume.fdk_method if volume.show_fdk and volume.fdk is not None else volume.method


def _vertical_cuts_at(volume: ShownVolume) -> float:
    """How far the two vertical cuts begin from the slice's corner."""
    return float(volume.data.shape[1] * (1 + GAP))


def _three_cuts(volume: ShownVolume) -> Scene:
    """The slice is at the top left. The cut below it shares its x, and the cut on its right shares its y."""
    data, _ = _shown_data(volume)
    z, y, x = volume.cut_point
    height = _slice_height(volume)
    second_at = _vertical_cuts_at(volume)
    first_slice_at = second_at + (height - 1) / 2
    of_data = (id(data), volume.revision)
    cells = {
        "cut z": Cell("Slice", data[z], volume.limits, revision=(of_data, z)),
        "cut y": Cell("Cut along x", data[:, y], volume.limits, (first_slice_at, 0), (height, 1), (of_data, y)),
        "cut x": Cell("Cut along y", data[:, :, x].T, volume.limits, (0, first_slice_at), (1, height), (of_data, x)),
    }
    end = second_at + height * len(data) - 0.5
    edge = data.shape[1] - 0.5
    slice_at = first_slice_at + height * z
    lines = (
        ((y, -0.5), (y, end)),
        ((-0.5, x), (end, x)),
        ((slice_at, -0.5), (slice_at, edge)),
        ((-0.5, slice_at), (edge, slice_at)),
    )
    captions = {
        (0.0, 0.0): f"Slice z = {z * volume.stride}",
        (second_at, second_at): method_on_show(volume),
        (second_at, 0.0): f"Cut at y = {y * volume.stride}",
        (0.0, second_at): f"Cut at x = {x * volume.stride}",
    }
    return Scene(
        View.VOLUME, cells, (end + 0.5,) * 2, captions, lines, (volume.voxel[1], volume.unit, volume.value_unit)
    )


def point_under(volume: ShownVolume, spot: Point) -> tuple[int, ...]:
    """The voxel [z, y, x] that the three cuts go through after a click at this `spot` on one of them."""
    z, y, x = map(float, volume.cut_point)
    slices = (np.array(spot) + 0.5 - _vertical_cuts_at(volume)) / _slice_height(volume) - 0.5
    is_below, is_right = slices >= -0.5
    if not (is_below or is_right):
        y, x = spot
    elif not is_right:
        z, x = slices[0], spot[1]
    elif not is_below:
        z, y = slices[1], spot[0]
    return tuple(min(max(round(at), 0), end - 1) for at, end in zip((z, y, x), volume.data.shape, strict=True))


def volume_scene(volume: ShownVolume) -> Scene:
    """As its `cut` says."""
    if volume.cut == Cut.THREE:
        return _three_cuts(volume)
    scale = (_slice_height(volume), 1.0, 1.0)
    data, kind = _shown_data(volume)
    cell = Cell(f"{volume.name} ({kind})", data, volume.limits, (0.0,) * 3, scale, (id(data), volume.revision))
    order = {Cut.SLICES: (0, 1, 2), Cut.ALONG_X: (1, 0, 2), Cut.ALONG_Y: (2, 0, 1), Cut.WHOLE: ()}[volume.cut]
    height, width = (data.shape[axis] * scale[axis] for axis in order[1:] or (1, 2))
    pixel = (volume.voxel[1], volume.unit, volume.value_unit) if order else None
    scene = Scene(
        View.VOLUME,
        {"volume": cell},
        (height, width),
        {(0.0, 0.0): method_on_show(volume)},
        (),
        pixel,
        order,
        volume.plane,
    )
    if (whole := volume.whole) is None or volume.cut != Cut.SLICES:
        return scene
    per_unit = np.divide(scale, volume.voxel)
    corner = tuple((np.subtract(whole.corner, volume.corner) * per_unit).tolist())
    under = Cell(f"{whole.name} (whole)", whole.data, volume.limits, corner, tuple((per_unit * whole.voxel).tolist()))
    return replace(
        scene, cells={"whole volume": under, "volume": cell}, outline=outline_of(data.shape[1]), border=BORDER * width
    )
