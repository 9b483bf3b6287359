"""All that differs between napari's versions, or that it does not offer in public."""

from typing import Any

from napari.components import ViewerModel
from qtpy import QT_VERSION
from qtpy.QtWidgets import QWidget

KNOWS_PLACEHOLDER_COLOUR = tuple(map(int, str(QT_VERSION).split(".")[:2])) >= (6, 5)


def camera_of(viewer: ViewerModel) -> Any:
    """0.9 moved it into the scene."""
    own: Any = viewer
    return own.scene.camera if "scene" in type(own).model_fields else own.camera


def grid_of(viewer: ViewerModel) -> Any:
    """0.9 moved it into the canvas."""
    own: Any = viewer
    return own.canvas.grid if "canvas" in type(own).model_fields else own.grid


def canvas_of(viewer: ViewerModel) -> Any:
    """The OpenGL widget."""
    own: Any = viewer
    widget: QWidget = own.window._qt_viewer.canvas.native
    return widget


def show_sliders(viewer: ViewerModel, shown: bool) -> None:
    """napari keeps a slider for every stack in the list, hidden or not."""
    own: Any = viewer
    own.window._qt_viewer.dims.setVisible(shown)


def make_canvas_current(viewer: ViewerModel) -> None:
    """On removing a layer, napari sends its GL commands to whichever context is current, which can crash."""
    canvas_of(viewer).makeCurrent()
