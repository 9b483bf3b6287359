"""Two things that napari's canvas needs help with."""

from typing import Any

import numpy as np
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QWidget


def fit(viewer: Any, layer: Any) -> None:
    """Fill each cell with this layer. `fit_to_view(layers=...)` fails for a 2D layer among 3D ones."""
    low, high = layer.extent.world[:, -2:]
    room = np.array(viewer.canvas.viewbox_size(viewer.layers))
    viewer.scene.camera.center = (0, *((low + high) / 2))
    viewer.scene.camera.zoom = max(1e-6, 0.97 * float(np.min(room / (high - low + layer.extent.step[-2:]))))


def make_canvas_current(window: QWidget | None) -> None:
    """On removing a layer, napari sends its GL commands to whichever context is current, which can crash."""
    canvases = window.findChildren(QOpenGLWidget) if window is not None else []
    if canvases:
        max(canvases, key=lambda canvas: canvas.width() * canvas.height()).makeCurrent()
