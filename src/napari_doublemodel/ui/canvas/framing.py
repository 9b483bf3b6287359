"""How the viewer looks at a scene: its camera, the order of its axes, and its sliders."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_doublemodel.ui.canvas.scene import Scene
from napari_doublemodel.ui.canvas.versions import camera_of, canvas_of, show_sliders

VOLUME_AXES = ("slice z", "y", "x")
SCAN_AXES = ("image", "row", "column")
# A picture fills this share of the canvas.
_FILL = 0.98
_FROM_ABOVE = (0.35, -0.8, -0.5)


class Framing:
    """It remembers the user's own orientation of the camera, to put it back."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._had_orientation: tuple[Any, ...] | None = None

    def show_all(self, scene: Scene) -> None:
        """Bring the whole scene into sight."""
        dims = self._viewer.dims
        self._set_axes(scene.order)
        self.fit_sliders([layer for layer in self._viewer.layers if layer.visible])
        show_sliders(self._viewer, scene.order is not None)
        self.name_sliders(VOLUME_AXES)
        if scene.order == ():
            self._look_from_above(scene)
            return
        if scene.order is not None:
            cell = scene.cells["volume"]
            axis = scene.order[0]
            middle = scene.plane if scene.plane is not None and axis == 0 else cell.data.shape[axis] // 2
            dims.set_point(dims.ndim - 3 + axis, middle * cell.scale[axis])
        self._fit(np.full(2, -0.5 - scene.border), np.subtract(scene.size, 0.5 - scene.border))

    def restore(self) -> None:
        """Put the axes and the sliders back as a scan needs them."""
        self._set_axes(None)
        show_sliders(self._viewer, True)
        self.name_sliders(SCAN_AXES)

    def fit_layer(self, layer: Layer) -> None:
        """Bring the whole layer into sight."""
        low, high = layer.extent.world[:, -2:]
        step = layer.extent.step[-2:]
        self._fit(low - step / 2, high + step / 2)

    def fit_sliders(self, layers: Sequence[Layer]) -> None:
        """napari's sliders span all the layers, hidden ones too. Make them span only these."""
        dims = self._viewer.dims
        for axis in dims.not_displayed:
            back = axis - dims.ndim  # layers are lined up by their last axes
            extents = [layer.extent for layer in layers if layer.ndim >= -back]
            if extents:
                start = min(extent.world[0, back] for extent in extents)
                stop = max(extent.world[1, back] for extent in extents)
                wanted = (start, stop, min(extent.step[back] for extent in extents))
                if start <= stop and not np.allclose(dims.range[axis], wanted):
                    dims.set_range(axis, wanted)

    def name_sliders(self, names: tuple[str, ...] | None) -> None:
        """Only in the place of napari's numbers, never of the user's own names. None puts the numbers back."""
        dims = self._viewer.dims
        labels = tuple(dims.axis_labels)
        ours = {*VOLUME_AXES, *SCAN_AXES}
        if dims.ndim == 3 and all(each.lstrip("-").isdigit() or each in ours for each in labels):
            dims.axis_labels = names or ("-3", "-2", "-1")
        elif names is None and ours.issuperset(labels):
            dims.axis_labels = ("-2", "-1")

    def _look_from_above(self, scene: Scene) -> None:
        cell = scene.cells["volume"]
        camera = camera_of(self._viewer)
        extent = np.multiply(cell.data.shape, cell.scale)
        self._fit(np.zeros(2), np.full(2, np.sqrt(2) * extent.max()))
        camera.center = tuple(extent / 2)
        camera.set_view_direction(_FROM_ABOVE, up_direction=(-1, 0, 0))

    def _set_axes(self, order: tuple[int, ...] | None) -> None:
        dims = self._viewer.dims
        lead = self._viewer.dims.ndim - 3
        wanted = (*range(lead), *(lead + axis for axis in order)) if order else tuple(range(dims.ndim))
        ndisplay = 3 if order == () else 2
        self._set_depth_axis(right_handed=ndisplay == 3)
        if dims.ndisplay != ndisplay:
            dims.ndisplay = ndisplay
        if tuple(dims.order) != wanted:
            dims.order = wanted

    def _set_depth_axis(self, *, right_handed: bool) -> None:
        """napari's z points toward the viewer by default, which shows a right-handed volume as its mirror image."""
        camera = camera_of(self._viewer)
        if right_handed and self._had_orientation is None:
            self._had_orientation = camera.orientation
            camera.orientation = ("away", "down", "right")
        elif not right_handed and self._had_orientation is not None:
            camera.orientation = self._had_orientation
            self._had_orientation = None

    def _fit(self, low: Any, high: Any) -> None:
        canvas = canvas_of(self._viewer)
        camera = camera_of(self._viewer)
        camera.center = (0, *((low + high) / 2))
        camera.zoom = max(1e-6, _FILL * float(np.min(np.array([canvas.height(), canvas.width()]) / (high - low))))
