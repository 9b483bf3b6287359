"""The mouse on the canvas: dragging the curtain, the lines on a scan, the three cuts, and what side by side shows."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, Qt

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.mark_scan import MarkScan
from napari_doublemodel.ui.canvas.overlay import Marks, Overlay
from napari_doublemodel.ui.canvas.scene import Point, box_lines
from napari_doublemodel.ui.canvas.versions import canvas_of
from napari_doublemodel.ui.canvas.volume_scenes import point_under
from napari_doublemodel.ui.results import Way
from napari_doublemodel.ui.session import Cut, View

_GRIP_PX = 8
# One notch of the wheel, and the narrowest view.
_ZOOM_STEP = 1.2
_LEAST_WINDOW = 0.05


class Pointing(QObject):
    """Takes from napari the mouse events that are ours, and owns the overlay."""

    def __init__(self, context: Context, scans: ChooseScan, on_box: Callable[[Point, Point], None]) -> None:
        parent: Any = context.panel
        super().__init__(parent)
        self._context = context
        self._on_scan = MarkScan(context, scans)
        self._on_box = on_box
        self._box: tuple[Point, Point] | None = None
        """The corners of the box that is being dragged."""
        self._handle = 0
        self.overlay = Overlay(context.viewer, self.marks)
        self._held: Point | None = None
        self._hovering = False
        self._canvas = canvas_of(context.viewer)
        self._canvas.installEventFilter(self)

    def leave(self) -> None:
        """Give the canvas back."""
        self._canvas.removeEventFilter(self)
        self.overlay.hide()
        self.overlay.deleteLater()

    def marks(self) -> Marks:
        """What the overlay is to paint."""
        scene = self._context.stage.scene
        layers = self._context.stage.layers
        if scene is None:
            with contextlib.suppress(InputError):  # a field is half typed
                return self._on_scan.marks()
            return Marks()
        layer = next((layers[key] for key in scene.cells if key in layers), None)
        if layer is None or not layer.visible:
            return Marks()
        outline = scene.outline if self._box is None else box_lines(*self._box)
        colour_bar = None if scene.pixel is None else (layer, f"attenuation {{}} {scene.pixel[2]}")
        if scene.colour_bar is not None and scene.colour_bar[0] in layers:
            colour_bar = layers[scene.colour_bar[0]], scene.colour_bar[1]
        handles = scene.lines if self._context.session.shows(Way.CURTAIN) else ()
        guides = outline if handles else (*scene.lines, *outline)
        return Marks(scene.captions, handles, guides, scene.pixel, colour_bar, scene.unmeasured_deg, scene.open_places)

    def _near_handle(self, spot: QPointF) -> int | None:
        for index, line in enumerate(self.marks().handles if self._context.viewer.dims.ndisplay == 2 else ()):
            start, end = (complex(each.x(), each.y()) for each in map(self.overlay.to_screen, line))
            along = (complex(spot.x(), spot.y()) - start) / (end - start)
            if 0 <= along.real <= 1 and abs(along.imag * (end - start)) <= _GRIP_PX:
                return index
        return None

    def _shows_three_cuts(self) -> bool:
        session = self._context.session
        return session.view == View.VOLUME and session.volume is not None and session.volume.cut == Cut.THREE

    def _drag(self, to: Point) -> None:
        session = self._context.session
        if (session.shows(Way.CURTAIN) or session.shows(Way.SIDE)) and self._held is not None:
            size = session.picture_px
            y, x, share = session.window
            if session.shows(Way.CURTAIN):
                session.change(curtain=float(np.clip((to[1] + 0.5) / size, 0, 1)))
            else:
                y, x = np.clip(
                    np.subtract((y, x), np.subtract(to, self._held) / size), (share / 2, 0), (1 - share / 2, 1)
                )
                session.change(window=(y, x, share))
        elif self._shows_three_cuts() and (volume := session.volume) is not None:
            session.change(volume=replace(volume, point=point_under(volume, to)))
        else:
            self._on_scan.drag(self._handle, to)
        self._held = to

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        session = self._context.session
        side = session.shows(Way.SIDE) and self._context.stage.scene is not None
        if kind == QEvent.Type.Resize:
            self.overlay.setGeometry(watched.rect())
            if self._context.stage.scene is not None:
                self._context.stage.refit()
                session.change()
        elif kind == QEvent.Type.Wheel and side:
            share = session.window[2] / _ZOOM_STEP ** (event.angleDelta().y() / 120)
            session.change(window=(*session.window[:2], float(np.clip(share, _LEAST_WINDOW, 1))))
            return True
        elif kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease):
            if session.is_boxing and session.view in (View.RESULT, View.VOLUME):
                return self._drag_box(watched, kind, QPointF(event.pos()))
            return self._mouse(watched, kind, QPointF(event.pos()), event.button() == Qt.MouseButton.LeftButton, side)
        return False

    def _drag_box(self, canvas: Any, kind: Any, spot: QPointF) -> bool:
        point = self.overlay.to_world(spot)
        canvas.setCursor(Qt.CursorShape.CrossCursor)
        if kind == QEvent.Type.MouseButtonPress:
            self._box = point, point
        elif self._box is None:
            return False
        elif kind == QEvent.Type.MouseMove:
            self._box = self._box[0], point
        else:
            start = self._box[0]
            self._box = None
            if (self.overlay.to_screen(start) - spot).manhattanLength() > _GRIP_PX:  # a mere click is no box
                canvas.setCursor(Qt.CursorShape.ArrowCursor)
                self._context.attempt(partial(self._on_box, start, point))
        self.overlay.update()
        return True

    def _mouse(self, canvas: Any, kind: Any, spot: QPointF, left: bool, side: bool) -> bool:
        """Whether the event was ours, rather than napari's."""
        handle = self._near_handle(spot) if self._held is None else None
        if kind == QEvent.Type.MouseButtonPress and left and self._shows_three_cuts():
            self._drag(self.overlay.to_world(spot))
        elif kind == QEvent.Type.MouseButtonPress and left and (side or handle is not None):
            self._held = self.overlay.to_world(spot)
            self._handle = handle or 0
        elif self._held is None:
            if (near := handle is not None) != self._hovering:
                self._hovering = near
                canvas.setCursor(Qt.CursorShape.SizeAllCursor if near else Qt.CursorShape.ArrowCursor)
            return False
        elif kind == QEvent.Type.MouseMove:
            self._drag(self.overlay.to_world(spot))
        else:
            self._held = None
        return True
