"""All that differs between napari's versions, or that it does not offer in public."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from napari.components import ViewerModel
from qtpy import QT_VERSION
from qtpy.QtWidgets import QApplication, QWidget

KNOWS_PLACEHOLDER_COLOUR = tuple(map(int, str(QT_VERSION).split(".")[:2])) >= (6, 5)
_FOUND: WeakValueDictionary[int, QWidget] = WeakValueDictionary()


def camera_of(viewer: ViewerModel) -> Any:
    """0.9 moved it into the scene."""
    own: Any = viewer
    return own.scene.camera if "scene" in type(own).model_fields else own.camera


def grid_of(viewer: ViewerModel) -> Any:
    """0.9 moved it into the canvas."""
    own: Any = viewer
    return own.canvas.grid if "canvas" in type(own).model_fields else own.grid


def _part(viewer: ViewerModel, kind: str) -> QWidget | None:
    """napari offers its widgets only privately, so they are looked for among Qt's, by their class."""
    known = _FOUND.get(id(viewer))
    if known is None or vars(known).get("viewer") is not viewer:
        views = (each for each in QApplication.allWidgets() if each.inherits("QtViewer"))
        if (known := next((each for each in views if vars(each).get("viewer") is viewer), None)) is None:
            return None
        _FOUND[id(viewer)] = known
    parts: list[QWidget] = known.findChildren(QWidget)
    return next((each for each in parts if each.inherits(kind)), None)


@cache
def _unseen() -> QWidget:
    return QWidget()


def canvas_of(viewer: ViewerModel) -> Any:
    """The OpenGL widget. Without it the dock still works, less its scale bar and the lines to drag."""
    return _part(viewer, "QOpenGLWidget") or _unseen()


def show_sliders(viewer: ViewerModel, shown: bool) -> None:
    """napari keeps a slider for every stack in the list, hidden or not."""
    if (sliders := _part(viewer, "QtDims")) is not None:
        sliders.setVisible(shown)


def make_canvas_current(viewer: ViewerModel) -> None:
    """On removing a layer, napari sends its GL commands to whichever context is current, which can crash."""
    if hasattr(canvas := canvas_of(viewer), "makeCurrent"):
        canvas.makeCurrent()


def prepare_labels() -> None:
    """Import on this thread what napari would import in the middle of making such a layer."""
    with suppress(ImportError):
        import_module("pandas")


@cache
def prepare_shapes() -> None:
    """Do on this thread what napari would import and compile in the middle of the user's first drag."""
    with suppress(ImportError, AttributeError):  # these are private, and without them the drag is only slow
        prepare_labels()
        import_module("napari.layers.shapes._accelerated_triangulate_dispatch").warmup_numba_cache()
        square = np.array([(0, 0), (0, 1), (1, 1), (1, 0)], np.float32)
        import_module("napari.layers.shapes._shapes_utils").triangulate_edge(square, closed=True)
