"""A small drawing of the scanner from above: the source, the object and the detector."""

import math

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.ui.canvas.curve_picture import BLUE, GREEN, ORANGE
from napari_doublemodel.ui.widgets.parts import tip

_HEIGHT_PX = 104
_MARGIN_PX = 34
_HALF_DETECTOR_PX = 27
_MOST_TICKS = 72
# The axis stays between these shares of the way to the detector, so that the labels have room.
_AXIS_SHARES = (0.2, 0.8)


class Sketch(QWidget):
    """It follows the geometry's fields. Only the axis's place between source and detector is to scale."""

    def __init__(self) -> None:
        super().__init__()
        self.geometry_shown: Geometry | None = None
        self._ink = QColor("gray")
        self.setFixedHeight(_HEIGHT_PX)
        tip(self, "The scanner from above. Each green mark is the direction of a view. The widths are not to scale.")

    def show_geometry(self, geometry: Geometry | None) -> None:
        """None stands for a geometry that is not known yet."""
        self.geometry_shown = geometry
        self.update()

    def set_ink(self, ink: QColor) -> None:
        self._ink = ink
        self.update()

    @property
    def axis_share(self) -> float:
        """How far the axis is on the way from the source to the detector."""
        geometry = self.geometry_shown
        if geometry is None or not (geometry.pitch_mm and geometry.source_origin_mm and geometry.source_detector_mm):
            return 0.55
        return float(np.clip(geometry.source_origin_mm / geometry.source_detector_mm, *_AXIS_SHARES))

    @property
    def caption(self) -> str:
        """The lengths, as far as they are known."""
        geometry = self.geometry_shown
        if geometry is None:
            return "The geometry is not known yet."
        if geometry.source_origin_mm is None or geometry.source_detector_mm is None:
            return "The rays are parallel."
        if geometry.pitch_mm is None:
            half_fan_deg = math.degrees(math.atan(geometry.n_bins / 2 / geometry.source_detector_mm))
            return f"Half the fan is {half_fan_deg:.3g}°. The lengths are not known."
        return f"{geometry.source_origin_mm:.4g} mm to the axis, {geometry.source_detector_mm:.4g} mm to the detector"

    def paintEvent(self, event: QPaintEvent | None) -> None:
        geometry = self.geometry_shown
        is_parallel = geometry is not None and geometry.beam == "parallel"
        line_px = self.fontMetrics().height()
        level = self.height() / 2
        source = QPointF(_MARGIN_PX, level)
        detector_x = self.width() - _MARGIN_PX
        axis = QPointF(source.x() + self.axis_share * (detector_x - source.x()), level)
        shift = 0.0 if geometry is None else 2 * _HALF_DETECTOR_PX * geometry.offset_px / geometry.n_bins
        top, bottom = (QPointF(detector_x, level + shift + end * _HALF_DETECTOR_PX) for end in (-1, 1))

        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setOpacity(0.5 if geometry is None else 1)
        beam = QColor(ORANGE)
        beam.setAlpha(60)
        starts = [QPointF(source.x(), end.y()) for end in (bottom, top)] if is_parallel else [source]
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(beam)
        painter.drawPolygon(QPolygonF([*starts, top, bottom]))
        painter.setPen(QPen(self._ink, 1, Qt.PenStyle.DotLine))
        painter.drawLine(source, QPointF(detector_x, level))
        painter.setPen(QPen(QColor(ORANGE), 8, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
        painter.drawLine(starts[0], starts[-1] + QPointF(0, 0.01))
        painter.setPen(QPen(self._ink, 4))
        painter.drawLine(top, bottom)
        self._paint_object(painter, axis, 0.75 * _HALF_DETECTOR_PX * (1 if is_parallel else self.axis_share))

        painter.setOpacity(1)
        painter.setPen(self._ink)
        for x, name in ((source.x(), "source"), (axis.x(), "object"), (detector_x, "detector")):
            painter.drawText(QRectF(x - 50, 0, 100, line_px), Qt.AlignmentFlag.AlignCenter, name)
        foot = QRectF(0, self.height() - line_px, self.width(), line_px)
        painter.drawText(foot, Qt.AlignmentFlag.AlignCenter, self.caption)
        painter.end()

    def _paint_object(self, painter: QPainter, axis: QPointF, radius: float) -> None:
        """With a mark around it for the direction that each view looks from."""
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(BLUE))
        painter.drawEllipse(axis, radius, radius)
        if self.geometry_shown is None:
            return
        angles_rad = np.deg2rad(self.geometry_shown.angles_deg)
        painter.setPen(QPen(QColor(GREEN), 1.2))
        for angle_rad in angles_rad[:: math.ceil(len(angles_rad) / _MOST_TICKS)].tolist():
            outward = QPointF(-math.cos(angle_rad), math.sin(angle_rad))
            painter.drawLine(axis + outward * (radius + 4), axis + outward * (radius + 10))
