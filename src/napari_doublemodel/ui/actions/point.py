"""The mouse on the canvas: dragging the curtain, the row, and what side by side shows. Also what is marked there."""

import contextlib
import math
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, Qt

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.scans import HALF_CORE
from napari_doublemodel.scan.geometry import DEFAULT_GRID_PX
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.desk import Desk
from napari_doublemodel.ui.canvas.overlay import Line, Marks, Overlay
from napari_doublemodel.ui.canvas.scenes import Point
from napari_doublemodel.ui.canvas.versions import canvas_of
from napari_doublemodel.ui.session import View

_GRIP_PX = 8
# One notch of the wheel, and the narrowest view.
_ZOOM_STEP, _LEAST_WINDOW = 1.2, 0.05


class Pointing(QObject):
    def __init__(self, desk: Desk, scans: ChooseScan) -> None:
        parent: Any = desk.panel
        super().__init__(parent)
        self._desk, self._scans = desk, scans
        self.overlay = Overlay(desk.viewer, self.marks)
        self._held: Point | None = None
        self._hovering = False
        canvas_of(desk.viewer).installEventFilter(self)

    def leave(self) -> None:
        canvas_of(self._desk.viewer).removeEventFilter(self)
        self.overlay.hide()
        self.overlay.deleteLater()

    def marks(self) -> Marks:
        scene, layers = self._desk.stage.scene, self._desk.stage.layers
        if scene is None:
            with contextlib.suppress(InputError):  # a field is half typed
                return self._scan_marks()
            return Marks()
        layer = next((layers[key] for key in scene.cells if key in layers), None)
        if layer is None or not layer.visible:
            return Marks()
        handles, guides = (scene.lines, ()) if scene.view == View.CURTAIN else ((), scene.lines)
        return Marks(scene.captions, handles, guides, scene.pixel, layer)

    def _is_lying(self) -> bool:
        return bool(self._desk.panel.scan.contents()["axis"] == "horizontal")

    def _scan_marks(self) -> Marks:
        """The axis, and the row or slab that will be reconstructed, on the projections."""
        layer, layout, scan = self._scans.layer, self._scans.layout, self._desk.session.scan
        if layer is None or layout is None or not layer.visible or layer.ndim != 3 or layout.n_rows < 2:
            return Marks()
        options, (rows, columns), way = self._scans.options(), layout.raw.data.shape[1:], -1 if self._is_lying() else 1
        if tuple(layer.data.shape[1:])[::way] != (rows, columns):
            return Marks()  # the layer's planes are not the views

        def at(row: float, column: float) -> Point:
            y, x = layer.data_to_world((0, *(row, column)[::way]))[-2:]
            return float(y), float(x)

        def level(row: float) -> Line:
            return at(row, -0.5), at(row, columns - 0.5)

        steps = scan.origin.get("preparation", {}) if scan else {}
        row = steps.get("row", int(layout.central_row)) if options.row is None else options.row
        middle = (columns - 1) / 2 + (scan.geometry if scan else layout.geometry).offset_px
        lean = math.tan(
            math.radians(options.tilt_deg if isinstance(options.tilt_deg, float) else steps.get("tilt_deg", 0))
        )
        top, bottom = (at(end, middle + lean * (end - layout.central_row)) for end in (-0.5, rows - 0.5))
        half = (HALF_CORE + 0.5) * max(1, columns / DEFAULT_GRID_PX) * (options.mode == "3d")
        known = scan is not None or layout.geometry.offset_px
        captions = {
            at(row + half + 1, 0): f"{'Slab at row' if half else 'Row'} {row}",
            top: "Axis" if known else "Axis (not found yet)",
        }
        return Marks(
            captions, (level(row),), ((top, bottom), *((level(row - half), level(row + half)) if half else ()))
        )

    def _near_handle(self, spot: QPointF) -> bool:
        for line in self.marks().handles if self._desk.viewer.dims.ndisplay == 2 else ():
            start, end = (complex(each.x(), each.y()) for each in map(self.overlay.to_screen, line))
            along = (complex(spot.x(), spot.y()) - start) / (end - start)
            if 0 <= along.real <= 1 and abs(along.imag * (end - start)) <= _GRIP_PX:
                return True
        return False

    def _drag(self, to: Point) -> None:
        session, layer, layout = self._desk.session, self._scans.layer, self._scans.layout
        if session.view in (View.CURTAIN, View.SIDE) and session.result is not None and self._held is not None:
            size, (y, x, share) = len(session.result.reconstruction), session.window
            if session.view == View.CURTAIN:
                session.change(curtain=float(np.clip((to[1] + 0.5) / size, 0, 1)))
            else:
                y, x = np.clip(
                    np.subtract((y, x), np.subtract(to, self._held) / size), (share / 2, 0), (1 - share / 2, 1)
                )
                session.change(window=(y, x, share))
        elif layer is not None and layout is not None:
            row = layer.world_to_data((0, *to))[-1 if self._is_lying() else -2]
            self._desk.panel.scan.set("row", int(np.clip(round(row), 0, layout.n_rows - 1)))
        self._held = to

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind, session = event.type(), self._desk.session
        side = session.view == View.SIDE and self._desk.stage.scene is not None
        if kind == QEvent.Type.Resize:
            self.overlay.setGeometry(watched.rect())
            if self._desk.stage.scene is not None:
                self._desk.stage.refit()
                session.change()
        elif kind == QEvent.Type.Wheel and side:
            share = session.window[2] / _ZOOM_STEP ** (event.angleDelta().y() / 120)
            session.change(window=(*session.window[:2], float(np.clip(share, _LEAST_WINDOW, 1))))
            return True
        elif kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease):
            return self._mouse(watched, kind, QPointF(event.pos()), event.button() == Qt.MouseButton.LeftButton, side)
        return False

    def _mouse(self, canvas: Any, kind: Any, spot: QPointF, left: bool, side: bool) -> bool:
        """Whether the event was ours, rather than napari's."""
        if kind == QEvent.Type.MouseButtonPress and left and (side or self._near_handle(spot)):
            self._held = self.overlay.to_world(spot)
        elif self._held is None:
            if (near := self._near_handle(spot)) != self._hovering:
                self._hovering = near
                canvas.setCursor(Qt.CursorShape.SizeAllCursor if near else Qt.CursorShape.ArrowCursor)
            return False
        elif kind == QEvent.Type.MouseMove:
            self._drag(self.overlay.to_world(spot))
        else:
            self._held = None
        return True
