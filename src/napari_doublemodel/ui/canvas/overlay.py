"""Captions, lines and bars, painted over the canvas. As layers they would be slow to make, and would blur on zooming.

napari's own scale bar loses its unit beside any layer in pixels, such as the scan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.result.naming import plain
from napari_doublemodel.ui.canvas.curve_picture import BLUE, ORANGE
from napari_doublemodel.ui.canvas.scene import Point
from napari_doublemodel.ui.canvas.versions import camera_of, canvas_of

_MARGIN_PX = 8
_SCALE_BAR_PX = 130
_COLOUR_BAR_PX = 220
_RING_PX = 24
_RED = QColor("#ff5040")
_VEIL = QColor(0, 0, 0, 165)
_INK = QColor("white")
_UNITS = (("mm", 1.0), ("µm", 1e-3), ("nm", 1e-6))

Line = tuple[Point, Point]


@dataclass(frozen=True, eq=False)
class Marks:
    """In world coordinates."""

    captions: dict[Point, str] = field(default_factory=dict)
    handles: tuple[Line, ...] = ()
    """Lines that can be dragged."""
    guides: tuple[Line, ...] = ()
    pixel: tuple[float, str, str] | None = None
    colour_bar: tuple[Image, str] | None = None
    """The layer whose colours it shows, and a label with {} in the place of the highest value."""
    unmeasured_deg: tuple[float, float] | None = None
    open_places: tuple[F64, ...] = ()


def scale_bar(pixel: tuple[float, str], zoom: float) -> tuple[float, str]:
    """A round length's width on the screen, and its label."""
    most = _SCALE_BAR_PX / zoom * pixel[0]
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= most * 1.0001)
    name, size = (
        next((unit for unit in _UNITS if length >= unit[1] * 0.999), _UNITS[-1]) if pixel[1] == "mm" else ("px", 1)
    )
    return length / pixel[0] * zoom, f"{length / size:g} {name}"


class Overlay(QWidget):
    """A transparent widget over the canvas, which paints whatever `marks` returns."""

    def __init__(self, viewer: ViewerModel, marks: Callable[[], Marks]) -> None:
        super().__init__(canvas_of(viewer))
        self._viewer = viewer
        self.marks = marks
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setGeometry(canvas_of(viewer).rect())
        self.show()

    def _view(self) -> tuple[F64, F64, F64]:
        """The middle of the screen, the world's point there, and screen pixels for each of the world's."""
        camera = camera_of(self._viewer)
        down, right = (str(way) in ("down", "right") for way in camera.orientation2d)
        zoom = camera.zoom * np.where([down, right], 1.0, -1.0)
        return np.array([self.height(), self.width()]) / 2, np.array(camera.center[-2:]), zoom

    def _on_screen(self, points: Point | F64) -> F64:
        """[..., (y, x)]."""
        middle, centre, zoom = self._view()
        return np.asarray(middle + (points - centre) * zoom)

    def to_screen(self, point: Point) -> QPointF:
        return QPointF(*self._on_screen(point)[::-1])

    def to_world(self, point: QPointF) -> Point:
        middle, centre, zoom = self._view()
        y, x = centre + (np.array([point.y(), point.x()]) - middle) / zoom
        return float(y), float(x)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        marks = self.marks()
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if self._viewer.dims.ndisplay == 2:
            self._paint_flat(painter, marks)
        elif marks.captions:
            self._label(painter, 4, 4, next(iter(marks.captions.values())))
        painter.end()

    def _paint_flat(self, painter: QPainter, marks: Marks) -> None:
        for line in marks.guides:
            painter.setPen(QPen(QColor(BLUE), 1, Qt.PenStyle.DashLine))
            painter.drawLine(*map(self.to_screen, line))
        for around in marks.open_places:
            painter.setPen(QPen(QColor(ORANGE), 2))
            painter.drawPolyline(QPolygonF([QPointF(x, y) for y, x in self._on_screen(around)]))
        for line in marks.handles:
            start, end = map(self.to_screen, line)
            painter.setPen(QPen(QColor(ORANGE), 1.5))
            painter.drawLine(start, end)
            painter.setBrush(QColor(ORANGE))
            painter.drawEllipse((start + end) / 2, 5, 5)
        for (y, x), text in marks.captions.items():
            corner = self.to_screen((y - 0.5, x - 0.5))
            self._label(painter, max(corner.x(), 0) + 4, max(corner.y(), 0) + 4, text)
        if marks.pixel is not None:
            self._scale_bar(painter, marks.pixel[:2])
        if marks.colour_bar is not None:
            self._colour_bar(painter, *marks.colour_bar)
        if marks.unmeasured_deg is not None:
            self._ring_of_edges(painter, *marks.unmeasured_deg)

    def _ring_of_edges(self, painter: QPainter, first_deg: float, last_deg: float) -> None:
        """The rim of a disc. Its red parts face the ways that no view has measured."""
        words = "Edges like the red ones\nwere not measured"
        line_px = self.fontMetrics().height()
        width = self.fontMetrics().horizontalAdvance(words.partition("\n")[0]) + 12
        box = QRectF(self.width() - width - _MARGIN_PX, 2 * line_px, width, 2 * _RING_PX + 2 * line_px + 20)
        painter.fillRect(box, _VEIL)
        painter.setPen(_INK)
        painter.drawText(box.adjusted(0, box.height() - 2 * line_px - 4, 0, 0), Qt.AlignmentFlag.AlignHCenter, words)
        middle = QPointF(box.center().x(), box.top() + _RING_PX + 8)
        down, right = np.sign(self._view()[2]) * _RING_PX
        rim = [middle + QPointF(right * np.cos(at), -down * np.sin(at)) for at in np.deg2rad(np.arange(0, 361, 3))]
        for index, (start, end) in enumerate(pairwise(rim)):
            is_unmeasured = (3 * index + 1.5 - first_deg) % 180 < last_deg - first_deg
            painter.setPen(QPen(_RED if is_unmeasured else _INK, 3))
            painter.drawLine(start, end)

    def _label(self, painter: QPainter, x: float, y: float, text: str) -> None:
        size = self.fontMetrics().size(0, text)
        box = QRectF(x, y, size.width() + 10, size.height() + 4)
        painter.fillRect(box, _VEIL)
        painter.setPen(_INK)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _bar_box(self, painter: QPainter, left: float, width: float) -> tuple[QRectF, QRectF]:
        """Veil a place at the bottom, and return the room in it for a bar and for text above that."""
        text = self.fontMetrics().height()
        top = self.height() - _MARGIN_PX - text - 16
        painter.fillRect(QRectF(left - 6, top - 3, width + 12, text + 19), _VEIL)
        painter.setPen(_INK)
        return QRectF(left, top + text + 3, width, 7), QRectF(left, top, width, text)

    def _scale_bar(self, painter: QPainter, pixel: tuple[float, str]) -> None:
        width, text = scale_bar(pixel, camera_of(self._viewer).zoom)
        bar, words = self._bar_box(painter, self.width() - 2 * _MARGIN_PX - width, width)
        painter.fillRect(bar.adjusted(0, 2, 0, -2), _INK)
        painter.drawText(words, Qt.AlignmentFlag.AlignCenter, text)

    def _colour_bar(self, painter: QPainter, layer: Image, label: str) -> None:
        bar, words = self._bar_box(painter, 2 * _MARGIN_PX, _COLOUR_BAR_PX)
        shades = QLinearGradient(bar.topLeft(), bar.topRight())
        places = np.linspace(0, 1, 17)
        for place, colour in zip(places, layer.colormap.map(places**layer.gamma), strict=True):
            shades.setColorAt(place, QColor.fromRgbF(*map(float, colour[:3])))
        painter.fillRect(bar, shades)
        low, high = layer.contrast_limits
        painter.drawText(words, Qt.AlignmentFlag.AlignLeft, f"{low:.2g}")
        painter.drawText(words, Qt.AlignmentFlag.AlignRight, label.format(plain(high)))
